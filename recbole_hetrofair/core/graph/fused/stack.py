"""The mean of h(0)..h(K) at chosen nodes, as one autograd function around any layer kernel."""

from typing import Protocol

import numpy as np
import torch
from numba import prange
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.layout import as_array, buffers_of, pad_features, trim_features
from recbole_hetrofair.core.graph.fused.simd import LANES, add_product, load, splat, store
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads


class Layer(Protocol):
    """`wanted` marks the nodes whose output is used; the gradient is zero at all others."""

    def forward(self, h: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> np.ndarray: ...

    def backward(self, grad: np.ndarray, wanted: np.ndarray, weight_grad: np.ndarray) -> np.ndarray: ...


@kernel(parallel=True)
def _gather(out: np.ndarray, h: np.ndarray, nodes: np.ndarray, share: float, add: bool) -> None:
    width = h.shape[1]
    for row in prange(len(nodes)):
        for f in range(0, width, LANES):
            before = load(out, row * width + f) if add else splat(0)
            store(out, row * width + f, before + splat(share) * load(h, nodes[row] * width + f))


@kernel(parallel=True)
def _scatter_add(
    out: np.ndarray, rows: np.ndarray, nodes: np.ndarray, distinct: bool, share: float, threads: int
) -> None:
    """Threads share out the rows if no node repeats, and otherwise the nodes."""
    width, count = out.shape[1], len(nodes)
    for number in prange(threads):
        thread = np.int64(number)
        first, stop = (count * thread // threads, count * (thread + 1) // threads) if distinct else (0, count)
        for row in range(first, stop):
            if distinct or nodes[row] % threads == thread:
                for f in range(0, width, LANES):
                    add_product(out, nodes[row] * width + f, splat(share), load(rows, row * width + f))


class _LayerMean(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Context,
        h0: torch.Tensor,
        weights: torch.Tensor,
        graph: BipartiteGraph,
        layers: list[Layer],
        nodes: np.ndarray,
    ) -> torch.Tensor:
        kernel_threads()
        # Only the last layer can skip nodes: every other one feeds the whole next layer.
        last = np.zeros(graph.n_nodes, np.bool_)
        last[nodes] = True
        wanted = [np.ones_like(last)] * (len(layers) - 1) + [last]
        share = 1 / (len(layers) + 1)
        h, out = as_array(h0), torch.from_numpy(buffers_of(graph).empty_rows(h0.shape[1], len(nodes)))
        _gather(out.numpy(), h, nodes, share, False)
        for layer, weight, mask in zip(layers, as_array(weights), wanted, strict=False):
            h = layer.forward(h, weight, mask)
            _gather(out.numpy(), h, nodes, share, True)
        ctx.save_for_backward(h0, weights)
        ctx.state = graph, layers, nodes, wanted, share
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, out_grad: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        graph, layers, nodes, wanted, share = ctx.state
        h0, weights = ctx.saved_tensors
        threads, rows, weight_grads = kernel_threads(), as_array(out_grad), torch.zeros_like(weights)
        grad, distinct = buffers_of(graph).zeros(h0.shape[1]), np.count_nonzero(wanted[-1]) == len(nodes)
        _scatter_add(grad, rows, nodes, distinct, share, threads)
        for k in reversed(range(len(layers))):
            grad = layers[k].backward(grad, wanted[k], weight_grads[k].numpy())
            _scatter_add(grad, rows, nodes, distinct, share, threads)
        return torch.from_numpy(grad), weight_grads, None, None, None


def layer_mean(
    graph: BipartiteGraph,
    layers: list[Layer],
    h0: torch.Tensor,
    nodes: torch.Tensor | None,
    weights: torch.Tensor | None = None,
) -> torch.Tensor:
    rows = np.arange(graph.n_nodes) if nodes is None else as_array(nodes.long())
    weights = h0.new_zeros(len(layers), 0) if weights is None else pad_features(weights)
    return trim_features(_LayerMean.apply(pad_features(h0), weights, graph, layers, rows), h0.shape[1])
