"""The sparse product h_v <- receive_v * sum over neighbours x of send_x * h_x."""

import numpy as np
import torch
from numba import prange
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.layout import as_array, buffers_of, pad_features, trim_features
from recbole_hetrofair.core.graph.fused.simd import LANES, load, splat, store
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

_CHUNK = 64


@kernel(parallel=True)
def _product(
    starts: np.ndarray,
    neighbours: np.ndarray,
    receive: np.ndarray,
    send: np.ndarray,
    h: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
    threads: int,
) -> None:
    n_nodes, width = h.shape
    wide = width - width % (4 * LANES)
    for thread in prange(threads):
        # Threads take small chunks in turn, since degrees fall along the node numbers.
        for first in range(np.int64(thread) * _CHUNK, n_nodes, threads * _CHUNK):
            for node in range(first, min(first + _CHUNK, n_nodes)):
                if not wanted[node]:
                    continue
                scale, row = splat(receive[node]), node * width
                # Four sums stay in registers while the neighbours stream past.
                for f in range(0, wide, 4 * LANES):
                    a, b, c, d = splat(0), splat(0), splat(0), splat(0)
                    for edge in range(starts[node], starts[node + 1]):
                        share, source = splat(send[neighbours[edge]]), neighbours[edge] * width + f
                        a += share * load(h, source)
                        b += share * load(h, source + LANES)
                        c += share * load(h, source + 2 * LANES)
                        d += share * load(h, source + 3 * LANES)
                    store(out, row + f, scale * a)
                    store(out, row + f + LANES, scale * b)
                    store(out, row + f + 2 * LANES, scale * c)
                    store(out, row + f + 3 * LANES, scale * d)
                for f in range(wide, width, LANES):
                    rest = splat(0)
                    for edge in range(starts[node], starts[node + 1]):
                        rest += splat(send[neighbours[edge]]) * load(h, neighbours[edge] * width + f)
                    store(out, row + f, scale * rest)


def _adjacency(graph: BipartiteGraph) -> tuple[np.ndarray, np.ndarray]:
    both = graph.adjacency()
    return both.indptr.astype(np.int64), both.indices.astype(np.uint32)


class LinearLayer:
    """Messages weighted by d_v ** (r - 1) * d_x ** -r. The transpose swaps the two factors."""

    def __init__(self, graph: BipartiteGraph, r: float) -> None:
        self._buffers = buffers_of(graph)
        self._adjacency = graph.derived("adjacency", lambda: _adjacency(graph))
        self._receive, self._send = graph.derived(
            ("scales", r), lambda: [graph.degree_power(power).astype(np.float32) for power in (r - 1, -r)]
        )

    def _apply(self, receive: np.ndarray, send: np.ndarray, h: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        out = self._buffers.empty(h.shape[1])
        _product(*self._adjacency, receive, send, h, wanted, out, kernel_threads())
        return out

    def forward(self, h: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return self._apply(self._receive, self._send, h, wanted)

    def backward(self, grad: np.ndarray, wanted: np.ndarray, weight_grad: np.ndarray) -> np.ndarray:
        return self._apply(self._send, self._receive, grad, np.ones_like(wanted))


def _product_at_all_nodes(graph: BipartiteGraph, h: Tensor, receive: Tensor, send: Tensor) -> Tensor:
    rows = as_array(pad_features(h))
    out = buffers_of(graph).empty(rows.shape[1])
    adjacency = graph.derived("adjacency", lambda: _adjacency(graph))
    factors = as_array(receive[:, 0]), as_array(send[:, 0])
    _product(*adjacency, *factors, rows, np.ones(len(rows), np.bool_), out, kernel_threads())
    return trim_features(torch.from_numpy(out), h.shape[1]).contiguous()


class ScaledSum(torch.autograd.Function):
    """The product as a layer by itself, for any two columns of factors."""

    @staticmethod
    def forward(ctx: Context, h: Tensor, graph: BipartiteGraph, receive: Tensor, send: Tensor) -> Tensor:
        ctx.state = graph, receive, send
        return _product_at_all_nodes(graph, h, receive, send)

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        graph, receive, send = ctx.state
        return _product_at_all_nodes(graph, grad, send, receive), None, None, None
