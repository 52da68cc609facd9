"""The same graph under node numbers that suit the edge kernels."""

from typing import NamedTuple

import numpy as np
import torch
from numba import prange
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.layout import LOOKAHEAD, NodeBuffers, as_array, buffers_of
from recbole_hetrofair.core.graph.fused.simd import LANES, prefetch
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads


class Renumbered(NamedTuple):
    graph: BipartiteGraph
    old: np.ndarray  # by new number
    new: np.ndarray  # by old number

    def table(self, h: torch.Tensor, features: np.ndarray) -> torch.Tensor:
        """The rows of all nodes in the new order, and their columns in the order of `features`."""
        return _Reorder.apply(h, self, features)

    def original_columns(self, rows: torch.Tensor, features: np.ndarray) -> torch.Tensor:
        return _PermuteColumns.apply(rows, np.argsort(features), buffers_of(self.graph))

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


@kernel
def _copy_row(source: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for column in range(len(columns)):
        out[column] = source[columns[column]]


@kernel(parallel=True)
def _copy(source: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    width = len(columns)
    for row in prange(len(rows)):
        # Reads within a row jump about, so the processor would not fetch it ahead by itself.
        ahead = rows[np.minimum(np.int64(row) + LOOKAHEAD, len(rows) - 1)]
        for f in range(0, width, LANES):
            prefetch(source, ahead * width + f)
        _copy_row(source[rows[row]], columns, out[row])


def _take(table: torch.Tensor, rows: np.ndarray, columns: np.ndarray, buffers: NodeBuffers) -> torch.Tensor:
    out = buffers.empty_rows(len(columns), len(rows))
    # Unsigned indices spare Numba its test for negative ones.
    _copy(as_array(table), rows, columns.astype(np.uint32), out)
    return torch.from_numpy(out)


class _Reorder(torch.autograd.Function):
    """Permutes rows and columns in one pass, into reused buffers, and without a scatter in the backward pass."""

    @staticmethod
    def forward(ctx: Context, table: torch.Tensor, numbering: Renumbered, features: np.ndarray) -> torch.Tensor:
        ctx.state = numbering, features
        return _take(table, numbering.old, features, buffers_of(numbering.graph))

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        numbering, features = ctx.state
        return _take(grad, numbering.new, np.argsort(features), buffers_of(numbering.graph)), None, None


class _PermuteColumns(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, rows: torch.Tensor, columns: np.ndarray, buffers: NodeBuffers) -> torch.Tensor:
        ctx.state = columns, buffers
        return _take(rows, np.arange(len(rows)), columns, buffers)

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        columns, buffers = ctx.state
        return _take(grad, np.arange(len(grad)), np.argsort(columns), buffers), None, None
