"""How edges and node arrays are laid out for the kernels."""

import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from numba import prange

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.simd import LANES, splat, store
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

# Kernels prefetch the rows of the edge this far ahead; edge arrays are padded to allow it.
LOOKAHEAD = 4
_CACHE_LINE = 64
# A tile's edges go by groups of this many items, the most popular first, so that those rows stay in cache.
_ITEMS_PER_GROUP = 4096


class Tiles(NamedTuple):
    """Edges in bands x bands tiles. Tiles of one round share no node, so threads need no atomics."""

    bands: int
    starts: np.ndarray  # the tile of round r and thread t is starts[r * bands + t] up to the next start
    users: np.ndarray
    items: np.ndarray
    norms: np.ndarray


def _cut(degree: np.ndarray, bands: int) -> np.ndarray:
    """Bands of equal edge count. They are contiguous: interleaved rows make cores fight over cache lines."""
    return (np.cumsum(degree) - degree) * bands // (degree.sum() + 1)


def _build_tiles(graph: BipartiteGraph, bands: int) -> Tiles:
    users, items = graph.edges()
    band = np.concatenate([_cut(graph.user_degree, bands), _cut(graph.item_degree, bands)])
    tile = (band[users] - band[items]) % bands * bands + band[items]
    # A tile holds only its band's share of a group.
    group = np.argsort(np.argsort(-graph.item_degree, kind="stable")) // (_ITEMS_PER_GROUP * bands)
    order = np.lexsort((group[items - graph.n_users], tile))
    starts = np.searchsorted(tile[order], np.arange(bands * bands + 1))
    users, items = (np.pad(nodes[order], (0, LOOKAHEAD)).astype(np.int32) for nodes in (users, items))
    scale = graph.degree_power(-0.5)
    return Tiles(bands, starts, users, items, (scale[users] * scale[items]).astype(np.float32))


def tiles_of(graph: BipartiteGraph) -> Tiles:
    bands = kernel_threads()
    return graph.derived(("tiles", bands), lambda: _build_tiles(graph, bands))


@kernel
def begin_row(rows: np.ndarray, begun: np.ndarray, node: np.uint32) -> None:
    width, begun[node] = rows.shape[1], True
    for f in range(0, width, LANES):
        store(rows, node * width + f, splat(0))


@kernel(parallel=True)
def _clear_others(rows: np.ndarray, begun: np.ndarray) -> None:
    for row in prange(rows.shape[0]):
        if not begun[row]:
            rows[row] = 0


class NodeBuffers:
    """Aligned nodes x width arrays that return here once nothing refers to them.

    Fresh arrays of this size come from the operating system, and their page faults would cost a
    good part of a training step.
    """

    def __init__(self, n_nodes: int) -> None:
        self._n_nodes = n_nodes
        self._free: dict[int, list[np.ndarray]] = defaultdict(list)

    def empty(self, width: int) -> np.ndarray:
        free, count = self._free[width], self._n_nodes * width
        block = free.pop() if free else np.empty(4 * count + _CACHE_LINE, np.uint8)
        # Through a memoryview, every later view keeps `flat` alive rather than `block`.
        flat = np.frombuffer(block.data, np.float32, count, -block.ctypes.data % _CACHE_LINE)
        weakref.finalize(flat, free.append, block)
        return flat.reshape(self._n_nodes, width)

    def empty_rows(self, width: int, rows: int) -> np.ndarray:
        return self.empty(width)[:rows] if rows <= self._n_nodes else np.empty((rows, width), np.float32)

    def zeros(self, width: int) -> np.ndarray:
        rows = self.empty(width)
        _clear_others(rows, np.zeros(self._n_nodes, np.bool_))
        return rows

    @contextmanager
    def lazy_zeros(self, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows that a kernel clears with `begin_row` as it first meets them, and the flags of those that it has met.

        A pass that only clears is bound by memory, so more threads would not shorten it.
        """
        rows, begun = self.empty(width), np.zeros(self._n_nodes, np.bool_)
        yield rows, begun
        _clear_others(rows, begun)


def buffers_of(graph: BipartiteGraph) -> NodeBuffers:
    return graph.derived("buffers", lambda: NodeBuffers(graph.n_nodes))


def pad_features(rows: torch.Tensor) -> torch.Tensor:
    """Zero columns up to a whole number of vectors; they stay zero through every kernel."""
    missing = -rows.shape[1] % LANES
    return torch.nn.functional.pad(rows, (0, missing)) if missing else rows


def trim_features(rows: torch.Tensor, size: int) -> torch.Tensor:
    return rows if rows.shape[1] == size else rows[:, :size]


def as_array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()
