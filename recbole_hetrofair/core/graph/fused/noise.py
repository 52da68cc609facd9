"""The noise of SimGCL and APDA: y = x + length * sign(x) * unit(uniform draws), in one pass over the rows."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.apda import derive
from recbole_hetrofair.core.graph.fused.layout import as_array, buffers_of, pad_features, trim_features
from recbole_hetrofair.core.graph.fused.simd import LANES, load, splat, store, total, uniform, where_at_most
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads


@kernel
def add_noise(x: np.ndarray, y: np.ndarray, node: int, length: float, key: int, real: np.ndarray) -> None:
    """`real` is 1 at the features, and 0 at their padding."""
    width = x.shape[1]
    own_key = derive(key, node)
    zero = splat(0)
    squares = splat(0)
    for f in range(0, width, LANES):
        draws = uniform(own_key, f) * load(real, f)
        store(y, node * width + f, draws)
        squares += draws * draws
    scale = splat(length / max(np.sqrt(total(squares)), 1e-12))
    for f in range(node * width, (node + 1) * width, LANES):
        value = load(x, f)
        step = scale * load(y, f)
        store(y, f, value + where_at_most(zero, value, step) + splat(-1) * where_at_most(value, zero, step))


@kernel(parallel=True)
def _add_to_each_row(x: np.ndarray, y: np.ndarray, length: float, key: int, real: np.ndarray) -> None:
    for node in prange(len(x)):
        add_noise(x, y, np.int64(node), length, key, real)


class WithNoise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, h: Tensor, graph: BipartiteGraph, length: float, key: int) -> Tensor:
        kernel_threads()
        x = as_array(pad_features(h))
        y = buffers_of(graph).empty(x.shape[1])
        _add_to_each_row(x, y, length, key, (np.arange(x.shape[1]) < h.shape[1]).astype(np.float32))
        return trim_features(torch.from_numpy(y), h.shape[1]).contiguous()

    @staticmethod
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        return grad, None, None, None
