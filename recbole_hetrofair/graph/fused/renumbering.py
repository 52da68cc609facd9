"""The same graph under node numbers that suit the edge kernels."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numba import njit, prange
from torch.autograd.function import once_differentiable

from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.graph.fused.layout import NodeBuffers, as_array, buffers_of, pad_features, trim_features
from recbole_hetrofair.graph.fused.simd import LANES, load, store
from recbole_hetrofair.threads import kernel_threads


class Renumbered(NamedTuple):
    graph: BipartiteGraph
    old: np.ndarray  # by new number
    new: np.ndarray  # by old number

    def rows(self, h: torch.Tensor) -> torch.Tensor:
        """A table of all nodes in the new order."""
        return trim_features(_Reorder.apply(pad_features(h), self), h.shape[1])

    def nodes(self, nodes: torch.Tensor | None) -> torch.Tensor:
        """The new numbers of these nodes, or of all."""
        return torch.from_numpy(self.new if nodes is None else self.new[as_array(nodes.long())])


def _dealt(degree: np.ndarray, bands: int) -> np.ndarray:
    """Nodes by falling degree, dealt to the bands in turn: the bands are alike, and busy rows lie together."""
    order = np.argsort(-degree, kind="stable")
    return np.concatenate([order[band::bands] for band in range(bands)])


def _renumber(graph: BipartiteGraph, bands: int) -> Renumbered:
    old = np.concatenate([_dealt(graph.user_degree, bands), _dealt(graph.item_degree, bands) + graph.n_users])
    new, (users, items) = np.argsort(old), graph.edges()
    return Renumbered(BipartiteGraph(new[users], new[items] - graph.n_users, graph.n_users, graph.n_items), old, new)


def renumbered(graph: BipartiteGraph) -> Renumbered:
    bands = kernel_threads()
    return graph.derived(("renumbered", bands), lambda: _renumber(graph, bands))


@njit(cache=True, parallel=True)
def _copy_rows(source: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    width = out.shape[1]
    for row in prange(len(order)):
        for f in range(0, width, LANES):
            store(out, row * width + f, load(source, order[row] * width + f))


def _take(rows: torch.Tensor, order: np.ndarray, buffers: NodeBuffers) -> torch.Tensor:
    out = buffers.empty(rows.shape[1])
    _copy_rows(as_array(rows), order, out)
    return torch.from_numpy(out)


class _Reorder(torch.autograd.Function):
    """`index_select` by a permutation, into reused buffers, and without a scatter in the backward pass."""

    @staticmethod
    def forward(ctx: Any, rows: torch.Tensor, numbering: Renumbered) -> torch.Tensor:
        ctx.numbering = numbering
        return _take(rows, numbering.old, buffers_of(numbering.graph))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _take(grad, ctx.numbering.new, buffers_of(ctx.numbering.graph)), None
