"""The graph's rows of neighbours, cut into segments, and the launch of a kernel with a program for each."""

from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.gpu.rows import load_rows, row_constants, store_row

# Both were chosen on an H100, where 2,048 cells took up to twice as long.
SEGMENT_LENGTH = 128
_CELLS_AT_ONCE = 256  # edges x features that a warp holds


class Segments:
    """A node with one segment is written in place. A longer row's segments go to spare rows, which are then added up.

    Attributes:
        table: For each segment, longest first: its node, its start and stop in `neighbours`, and the row it writes.
        long_rows: For each node with several segments: the node, and the start and stop of its spare rows.
    """

    def __init__(self, graph: BipartiteGraph, device: torch.device) -> None:
        def on_device(array: np.ndarray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(array, np.int32)).to(device)

        adjacency = graph.adjacency()
        counts = np.maximum(1, np.ceil(graph.degree / SEGMENT_LENGTH).astype(np.int64))
        nodes = np.repeat(np.arange(graph.n_nodes), counts)
        places_in_row = np.arange(len(nodes)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = adjacency.indptr[nodes] + SEGMENT_LENGTH * places_in_row
        stops = np.minimum(starts + SEGMENT_LENGTH, adjacency.indptr[nodes + 1])
        is_spare = counts[nodes] > 1
        targets = np.where(is_spare, graph.n_nodes + np.cumsum(is_spare) - 1, nodes)
        longest_first = np.argsort(starts - stops, kind="stable")
        self.table = on_device(np.stack([nodes, starts, stops, targets], axis=1)[longest_first])

        long_nodes = np.flatnonzero(counts > 1)
        spare_stops = graph.n_nodes + np.cumsum(counts[long_nodes])
        self.long_rows = on_device(np.stack([long_nodes, spare_stops - counts[long_nodes], spare_stops], axis=1))
        self.neighbours = on_device(adjacency.indices)
        self._n_nodes = graph.n_nodes
        self._n_spare_rows = int(is_spare.sum())

    def __len__(self) -> int:
        return len(self.table)

    def sum_by_node(
        self, kernel: Any, wanted: Tensor | None, rows: Tensor, *arguments: Any, **constants: Any
    ) -> Tensor:
        """Launch `kernel(table, neighbours, wanted, out, rows, *arguments)`, and return each node's sum of `out`.

        `wanted` marks the only nodes at which the layer's output is used. `rows` has a row for each node.
        """
        shape = row_constants(rows.shape[1])
        shape["EDGES"] = max(2, _CELLS_AT_ONCE // shape["WIDTH"])
        out = rows.new_empty(self._n_nodes + self._n_spare_rows, rows.shape[1])
        with torch.cuda.device_of(rows):  # Triton launches on the current GPU
            kernel[(len(self),)](self.table, self.neighbours, wanted, out, rows, *arguments, **constants, **shape)
            if len(self.long_rows):
                _join[(len(self.long_rows),)](self.long_rows, out, **shape)
        return out[: self._n_nodes]


def segments_of(graph: BipartiteGraph, device: torch.device) -> Segments:
    return graph.derived(("segments", device), lambda: Segments(graph, device))


@triton.jit
def own_segment(table: tl.tensor) -> tuple:
    """This program's node, the start and stop of its neighbours, and the row that it writes."""
    entry = table + 4 * tl.program_id(0)
    return tl.load(entry), tl.load(entry + 1), tl.load(entry + 2), tl.load(entry + 3)


@triton.jit
def next_neighbours(neighbours: tl.tensor, at: tl.tensor, stop: tl.tensor, EDGES: tl.constexpr) -> tuple:
    """EDGES nodes, and which of them lie within the segment."""
    edges = at + tl.arange(0, EDGES)
    return tl.load(neighbours + edges, edges < stop, 0), edges < stop


@triton.jit
def _join(long_rows: tl.tensor, out: tl.tensor, SIZE: tl.constexpr, WIDTH: tl.constexpr, EDGES: tl.constexpr) -> None:
    entry = long_rows + 3 * tl.program_id(0)
    at, stop = tl.load(entry + 1), tl.load(entry + 2)
    total = tl.zeros([WIDTH], tl.float32)
    while at < stop:
        rows = at + tl.arange(0, EDGES)
        total += tl.sum(load_rows(out, rows, rows < stop, SIZE, WIDTH), 0)
        at += EDGES
    store_row(out, tl.load(entry), total, SIZE, WIDTH)
