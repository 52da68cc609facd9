"""HetroFair's layer as one loop over edges in each direction of autograd.

An edge multiplies both of its messages by c = n / delta * (1 + exp(-gate(s * W))), which is n / w.
Only `s` is kept per edge; the backward pass computes c again. Where the gate is closed, c is 2 n / delta.
"""

import numpy as np
import torch
from numba import prange

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.decay import (
    Gate,
    cubic,
    empty_table,
    evaluate,
    fill,
    gate_of,
    locate,
    open_features_first,
)
from recbole_hetrofair.core.graph.fused.layout import LOOKAHEAD, Tiles, as_array, begin_row, buffers_of, tiles_of
from recbole_hetrofair.core.graph.fused.renumbering import renumbered
from recbole_hetrofair.core.graph.fused.simd import LANES, add_product, load, prefetch, splat, store, total
from recbole_hetrofair.core.graph.fused.stack import Layer, layer_mean
from recbole_hetrofair.core.runtime.compiling import kernel

_BLOCK = 256


@kernel
def _wanted_edges(tiles: Tiles, start: int, stop: int, wanted: np.ndarray, chosen: np.ndarray) -> int:
    """List the edges that touch a wanted node, so that the loops over them do not branch."""
    count = 0
    for edge in range(start, stop):
        chosen[count] = edge
        count += wanted[tiles.users[edge]] | wanted[tiles.items[edge]]
    chosen[count : count + LOOKAHEAD] = stop
    return count


@kernel
def _forward_tile(
    tiles: Tiles,
    tile: int,
    h: np.ndarray,
    gate: Gate,
    inverse_delta: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
    begun: np.ndarray,
) -> None:
    users, items, norms, rates, width = tiles.users, tiles.items, tiles.norms, gate.rates, h.shape[1]
    chosen = np.empty(_BLOCK + LOOKAHEAD, np.int64)
    (table, held), open_widths, bins_per_score = empty_table(width), gate.open_widths, gate.bins_per_score
    for start in range(tiles.starts[tile], tiles.starts[tile + 1], _BLOCK):
        count = _wanted_edges(tiles, start, min(start + _BLOCK, tiles.starts[tile + 1]), wanted, chosen)
        dot = splat(0)
        u, i = users[chosen[0]] * width, items[chosen[0]] * width
        for f in range(0, width, LANES):
            dot += load(h, u + f) * load(h, i + f)
        for position in range(count):
            edge, following, ahead = chosen[position], chosen[position + 1], chosen[position + LOOKAHEAD]
            user, item = np.uint32(users[edge]), np.uint32(items[edge])
            if not begun[user]:
                begin_row(out, begun, user)
            if not begun[item]:
                begin_row(out, begun, item)
            score = scores[edge] = total(dot)
            side, number, slot, offset = locate(score, bins_per_score)
            if held[slot] != number:
                fill(table, held, slot, number, rates, side)
            open_width, first_rate, row = open_widths[side], side * width, slot * width
            norm = norms[edge] * inverse_delta
            scale, rest, dot = splat(norm), cubic(norm, offset), splat(0)
            u, i = user * width, item * width
            next_u, next_i = users[following] * width, items[following] * width
            far_u, far_i = users[ahead] * width, items[ahead] * width
            # The next edge's score is summed here, so that its table lookup need not wait for it.
            for f in range(0, width, LANES):
                prefetch(h, far_u + f)
                prefetch(h, far_i + f)
                dot += load(h, next_u + f) * load(h, next_i + f)
            for f in range(0, open_width, LANES):
                prefetch(out, far_u + f)
                prefetch(out, far_i + f)
                c = load(table, row + f) * evaluate(rest, load(rates, first_rate + f)) + scale
                h_u, h_i = load(h, u + f), load(h, i + f)
                add_product(out, u + f, c, h_i)
                add_product(out, i + f, c, h_u)
            c = scale + scale
            for f in range(open_width, width, LANES):
                prefetch(out, far_u + f)
                prefetch(out, far_i + f)
                h_u, h_i = load(h, u + f), load(h, i + f)
                add_product(out, u + f, c, h_i)
                add_product(out, i + f, c, h_u)


@kernel
def _backward_tile(
    tiles: Tiles,
    tile: int,
    h: np.ndarray,
    gate: Gate,
    inverse_delta: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    grad: np.ndarray,
    h_grad: np.ndarray,
    begun: np.ndarray,
    side_grad: np.ndarray,
) -> None:
    users, items, norms, rates, width = tiles.users, tiles.items, tiles.norms, gate.rates, h.shape[1]
    chosen = np.empty(_BLOCK + LOOKAHEAD, np.int64)
    (table, held), open_widths, bins_per_score = empty_table(width), gate.open_widths, gate.bins_per_score
    decays, block_grad = np.empty(width, np.float32), np.empty_like(rates)
    for start in range(tiles.starts[tile], tiles.starts[tile + 1], _BLOCK):
        block_grad[:] = 0
        count = _wanted_edges(tiles, start, min(start + _BLOCK, tiles.starts[tile + 1]), wanted, chosen)
        for position in range(count):
            edge, ahead = chosen[position], chosen[position + LOOKAHEAD]
            user, item = np.uint32(users[edge]), np.uint32(items[edge])
            if not begun[user]:
                begin_row(h_grad, begun, user)
            if not begun[item]:
                begin_row(h_grad, begun, item)
            u, i = user * width, item * width
            far_u, far_i = users[ahead] * width, items[ahead] * width
            score, norm = scores[edge], norms[edge] * inverse_delta
            side, number, slot, offset = locate(score, bins_per_score)
            open_width, first_rate, row, scale = open_widths[side], side * width, slot * width, splat(norm)
            if open_width == 0:  # the score has no gradient, so `h` need not be read
                for f in range(0, width, LANES):
                    prefetch(grad, far_u + f)
                    prefetch(grad, far_i + f)
                    prefetch(h_grad, far_u + f)
                    prefetch(h_grad, far_i + f)
                    user_grad, item_grad = load(grad, u + f), load(grad, i + f)
                    add_product(h_grad, u + f, scale + scale, item_grad)
                    add_product(h_grad, i + f, scale + scale, user_grad)
                continue
            if held[slot] != number:
                fill(table, held, slot, number, rates, side)
            rest, to_weight, score_sum = cubic(norm, offset), splat(-score), splat(0)
            for f in range(0, open_width, LANES):
                prefetch(h, far_u + f)
                prefetch(h, far_i + f)
                prefetch(grad, far_u + f)
                prefetch(grad, far_i + f)
                rate = load(rates, first_rate + f)
                decay = load(table, row + f) * evaluate(rest, rate)
                gate_grad = decay * (load(grad, u + f) * load(h, i + f) + load(grad, i + f) * load(h, u + f))
                score_sum += gate_grad * rate
                add_product(block_grad, first_rate + f, gate_grad, to_weight)
                store(decays, f, decay)
            score_grad = splat(-bins_per_score * total(score_sum))
            for f in range(0, width, LANES):
                prefetch(h_grad, far_u + f)
                prefetch(h_grad, far_i + f)
                if f < open_width:
                    c = scale + load(decays, f)
                else:
                    c = scale + scale
                    prefetch(h, far_u + f)
                    prefetch(h, far_i + f)
                    prefetch(grad, far_u + f)
                    prefetch(grad, far_i + f)
                to_user = load(h_grad, u + f) + c * load(grad, i + f) + score_grad * load(h, i + f)
                to_item = load(h_grad, i + f) + c * load(grad, u + f) + score_grad * load(h, u + f)
                store(h_grad, u + f, to_user)
                store(h_grad, i + f, to_item)
        # Summed in float64 by block: float32 would lose small terms over millions of edges.
        side_grad += block_grad


@kernel(parallel=True)
def _forward(
    tiles: Tiles,
    h: np.ndarray,
    gate: Gate,
    inverse_delta: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
    begun: np.ndarray,
) -> None:
    for first in range(0, tiles.bands**2, tiles.bands):
        for thread in prange(tiles.bands):
            _forward_tile(tiles, first + np.int64(thread), h, gate, inverse_delta, wanted, scores, out, begun)


@kernel(parallel=True)
def _backward(
    tiles: Tiles,
    h: np.ndarray,
    gate: Gate,
    inverse_delta: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    grad: np.ndarray,
    h_grad: np.ndarray,
    begun: np.ndarray,
    side_grads: np.ndarray,
) -> None:
    for first in range(0, tiles.bands**2, tiles.bands):
        for thread in prange(tiles.bands):
            tile = first + np.int64(thread)
            _backward_tile(tiles, tile, h, gate, inverse_delta, wanted, scores, grad, h_grad, begun, side_grads[thread])


class FairAttentionLayer:
    """One layer of one forward pass; it keeps what its backward pass needs."""

    def __init__(self, graph: BipartiteGraph, delta: float, relu: bool) -> None:
        self._tiles, self._buffers, self._delta, self._relu = tiles_of(graph), buffers_of(graph), float(delta), relu

    def forward(self, h: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        self._h, self._gate, self._scores = h, gate_of(weight, self._relu), np.empty_like(self._tiles.norms)
        with self._buffers.lazy_zeros(h.shape[1]) as (out, begun):
            _forward(self._tiles, h, self._gate, 1 / self._delta, wanted, self._scores, out, begun)
        return out

    def backward(self, grad: np.ndarray, wanted: np.ndarray, weight_grad: np.ndarray) -> np.ndarray:
        tiles, gate = self._tiles, self._gate
        by_thread = np.zeros((tiles.bands, *gate.rates.shape))
        with self._buffers.lazy_zeros(grad.shape[1]) as (h_grad, begun):
            _backward(tiles, self._h, gate, 1 / self._delta, wanted, self._scores, grad, h_grad, begun, by_thread)
        weight_grad[:] = (by_thread * gate.passes).sum(axis=(0, 1))
        return h_grad


def propagate(
    graph: BipartiteGraph,
    h0: torch.Tensor,
    weights: torch.Tensor,
    delta: float,
    relu: bool,
    nodes: torch.Tensor | None,
    any_order: bool = False,
) -> torch.Tensor:
    """The layer mean. Nodes and features are put in the kernels' order on the way in, and back on the way out."""
    local, features = renumbered(graph), open_features_first(as_array(weights), relu)
    layers: list[Layer] = [FairAttentionLayer(local.graph, delta, relu) for _ in range(len(weights))]
    mean = layer_mean(local.graph, layers, local.table(h0, features), local.nodes(nodes), weights[:, features])
    return mean if any_order else local.original_columns(mean, features)
