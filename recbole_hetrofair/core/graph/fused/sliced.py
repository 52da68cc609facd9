"""The linear layer mean, one cache line of features at a time.

Features do not mix in a linear layer, so a slice of them can go through all layers while it stays in the cache.
With the walk W = D^-1 A and P the mean of its powers 0..K, no edge needs a weight:

    forward = D^r P D^-r        backward = D^(1-r) P D^(r-1)
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numba import prange
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.layout import NodeBuffers, as_array, buffers_of, pad_features, trim_features
from recbole_hetrofair.core.graph.fused.simd import LANES, add_product, load, splat, store
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

_GROUP = 4
# Beyond this a slice leaves the cache too, and reading whole rows is faster.
_MOST_NODES = 80_000


class _Walk(NamedTuple):
    """Nodes by falling degree, in groups whose neighbours are interleaved and padded with a place that holds zeros."""

    places: np.ndarray  # by node
    starts: np.ndarray  # by group
    sources: np.ndarray  # offsets into a slice
    degrees: np.ndarray  # by place, as is the next
    shares: np.ndarray


def _lay_out(graph: BipartiteGraph) -> _Walk:
    order = np.lexsort((-graph.degree, np.arange(graph.n_nodes) >= graph.n_users))
    both = graph.adjacency()[order][:, order].sorted_indices()
    degrees = np.pad(graph.degree[order], (0, _GROUP - graph.n_nodes % _GROUP))
    starts = np.concatenate([[0], np.cumsum(_GROUP * degrees.reshape(-1, _GROUP).max(axis=1))])
    sources = np.full(starts[-1], graph.n_nodes * LANES, np.uint32)
    receivers = np.repeat(np.arange(len(degrees)), degrees)
    turns = np.arange(both.nnz) - both.indptr[receivers]
    sources[starts[receivers // _GROUP] + _GROUP * turns + receivers % _GROUP] = both.indices * LANES
    return _Walk(np.argsort(order), starts, sources, degrees, (1 / np.maximum(degrees, 1)).astype(np.float32))


@kernel
def _step(walk: _Walk, x: np.ndarray, out: np.ndarray) -> None:
    starts, sources, shares = walk.starts, walk.sources, walk.shares
    for group in range(len(starts) - 1):
        a, b, c, d = splat(0), splat(0), splat(0), splat(0)
        for entry in range(starts[group], starts[group + 1], _GROUP):
            a += load(x, sources[np.uint64(entry)])
            b += load(x, sources[np.uint64(entry + 1)])
            c += load(x, sources[np.uint64(entry + 2)])
            d += load(x, sources[np.uint64(entry + 3)])
        place = group * _GROUP
        store(out, place * LANES, splat(shares[place]) * a)
        store(out, (place + 1) * LANES, splat(shares[place + 1]) * b)
        store(out, (place + 2) * LANES, splat(shares[place + 2]) * c)
        store(out, (place + 3) * LANES, splat(shares[place + 3]) * d)


@kernel(inline="always")
def _entries(walk: _Walk, place: int) -> Any:
    first = walk.starts[place // _GROUP] + place % _GROUP
    return range(first, first + _GROUP * walk.degrees[place], _GROUP)


@kernel
def _forward_slice(
    walk: _Walk,
    h0: np.ndarray,
    f: int,
    before: np.ndarray,
    n_layers: int,
    wanted: np.ndarray,
    after: np.ndarray,
    x: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    width, places, sources = h0.shape[1], walk.places, walk.sources
    x[len(h0) :] = 0
    for node in range(len(h0)):
        store(x, places[node] * LANES, splat(before[node]) * load(h0, node * width + f))
    for row, place in enumerate(wanted):
        store(out, row * width + f, splat(after[row]) * load(x, place * LANES))
    for _ in range(n_layers - 1):
        _step(walk, x, spare)
        x, spare = spare, x
        for row, place in enumerate(wanted):
            add_product(out, row * width + f, splat(after[row]), load(x, place * LANES))
    for row, place in enumerate(wanted):
        summed = splat(0)
        for entry in _entries(walk, place):
            summed += load(x, sources[np.uint64(entry)])
        add_product(out, row * width + f, splat(after[row] * walk.shares[place]), summed)


@kernel
def _backward_slice(
    walk: _Walk,
    rows: np.ndarray,
    f: int,
    before: np.ndarray,
    n_layers: int,
    wanted: np.ndarray,
    after: np.ndarray,
    x: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Horner's rule. Its first step starts from the few wanted nodes, so they send instead of all receiving."""
    width, places, sources, shares = rows.shape[1], walk.places, walk.sources, walk.shares
    x[:] = 0
    for row, place in enumerate(wanted):
        sent = splat(before[row]) * load(rows, row * width + f)
        for entry in _entries(walk, place):
            target = sources[np.uint64(entry)]
            add_product(x, target, splat(shares[target // np.uint32(LANES)]), sent)
    for layer in range(n_layers):
        if layer:
            _step(walk, x, spare)
            x, spare = spare, x
        for row, place in enumerate(wanted):
            add_product(x, place * LANES, splat(before[row]), load(rows, row * width + f))
    for node in range(len(out)):
        store(out, node * width + f, splat(after[node]) * load(x, places[node] * LANES))


@kernel(parallel=True)
def _each_slice(
    backward: bool,
    walk: _Walk,
    rows: np.ndarray,
    before: np.ndarray,
    n_layers: int,
    wanted: np.ndarray,
    after: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    threads, slices = len(room), rows.shape[1] // LANES
    for thread in prange(threads):
        x, spare = room[thread, 0], room[thread, 1]
        # Neighbouring slices, since threads that write neighbouring cache lines slow each other.
        for number in range(slices * np.int64(thread) // threads, slices * (np.int64(thread) + 1) // threads):
            if backward:
                _backward_slice(walk, rows, number * LANES, before, n_layers, wanted, after, x, spare, out)
            else:
                _forward_slice(walk, rows, number * LANES, before, n_layers, wanted, after, x, spare, out)


def _apply(graph: BipartiteGraph, rows: Tensor, n_layers: int, r: float, nodes: np.ndarray, backward: bool) -> Tensor:
    walk, threads = graph.derived("walk", lambda: _lay_out(graph)), kernel_threads()
    power = 1 - r if backward else r
    before, after = graph.derived(
        ("walk scales", power, n_layers),
        lambda: np.array([graph.degree_power(-power), graph.degree_power(power) / (n_layers + 1)], np.float32),
    )
    before, after = (before[nodes], after) if backward else (before, after[nodes])
    room = graph.derived("walk room", lambda: NodeBuffers(len(walk.degrees))).empty(2 * threads * LANES)
    out = buffers_of(graph).empty_rows(rows.shape[1], len(after))
    slices = room.reshape(threads, 2, -1, LANES)
    _each_slice(backward, walk, as_array(rows), before, n_layers, walk.places[nodes], after, slices, out)
    return torch.from_numpy(out)


class _LinearMean(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, h0: Tensor, graph: BipartiteGraph, n_layers: int, r: float, nodes: np.ndarray) -> Tensor:
        ctx.state = graph, n_layers, r, nodes
        return _apply(graph, h0, n_layers, r, nodes, backward=False)

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        graph, n_layers, r, nodes = ctx.state
        return _apply(graph, grad, n_layers, r, nodes, backward=True), None, None, None, None


def suits(graph: BipartiteGraph, size: int, n_layers: int) -> bool:
    """Whether the slices fit the cache, and there is one for each thread."""
    return n_layers > 0 and graph.n_nodes <= _MOST_NODES and size > LANES * (kernel_threads() - 1)


def linear_mean(graph: BipartiteGraph, h0: Tensor, n_layers: int, r: float, nodes: Tensor | None) -> Tensor:
    if nodes is None:
        mean = _LinearMean.apply(pad_features(h0), graph, n_layers, r, np.arange(graph.n_nodes))
    else:
        distinct, rows = np.unique(as_array(nodes.long()), return_inverse=True)
        mean = _LinearMean.apply(pad_features(h0), graph, n_layers, r, distinct).index_select(0, torch.from_numpy(rows))
    return trim_features(mean, h0.shape[1])
