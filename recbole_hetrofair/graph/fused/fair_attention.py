"""HetroFair's layer as one loop over edges in each direction of autograd.

An edge multiplies both of its messages by c = n / delta * (1 + exp(-gate(s * W))), which is n / w.
Only `s` is kept per edge; the backward pass computes c again.
"""

import math

import numpy as np
from numba import njit, prange

from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.graph.fused.layout import LOOKAHEAD, Tiles, buffers_of, tiles_of
from recbole_hetrofair.graph.fused.simd import (
    LANES,
    add_product,
    exp2,
    load,
    prefetch,
    splat,
    store,
    total,
    where_at_most,
)

_MINUS_LOG2_E = np.float32(-math.log2(math.e))
_BLOCK = 256


@njit(cache=True)
def _wanted_edges(tiles: Tiles, start: int, stop: int, wanted: np.ndarray, chosen: np.ndarray) -> int:
    """List the edges that touch a wanted node, so that the loops over them do not branch."""
    count = 0
    for edge in range(start, stop):
        chosen[count] = edge
        count += wanted[tiles.users[edge]] | wanted[tiles.items[edge]]
    chosen[count : count + LOOKAHEAD] = stop
    return count


@njit(cache=True)
def _forward_tile(
    tiles: Tiles,
    tile: int,
    h: np.ndarray,
    weight: np.ndarray,
    delta: float,
    ceiling: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
) -> None:
    users, items, norms, width = tiles.users, tiles.items, tiles.norms, h.shape[1]
    chosen = np.empty(_BLOCK + LOOKAHEAD, np.int64)
    limit, inverse_delta = splat(ceiling), np.float32(1 / delta)
    for start in range(tiles.starts[tile], tiles.starts[tile + 1], _BLOCK):
        count = _wanted_edges(tiles, start, min(start + _BLOCK, tiles.starts[tile + 1]), wanted, chosen)
        dot = splat(0)
        u, i = users[chosen[0]] * width, items[chosen[0]] * width
        for f in range(0, width, LANES):
            dot += load(h, u + f) * load(h, i + f)
        for position in range(count):
            edge, following, ahead = chosen[position], chosen[position + 1], chosen[position + LOOKAHEAD]
            score = scores[edge] = total(dot)
            u, i = users[edge] * width, items[edge] * width
            next_u, next_i = users[following] * width, items[following] * width
            far_u, far_i = users[ahead] * width, items[ahead] * width
            slope, scale, dot = splat(score * _MINUS_LOG2_E), splat(norms[edge] * inverse_delta), splat(0)
            for f in range(0, width, LANES):
                prefetch(h, far_u + f)
                prefetch(h, far_i + f)
                prefetch(out, far_u + f)
                prefetch(out, far_i + f)
                # The next edge's score is summed here, under the latency of the exponential.
                dot += load(h, next_u + f) * load(h, next_i + f)
                c = scale * exp2(slope * load(weight, f), limit) + scale
                add_product(out, u + f, c, load(h, i + f))
                add_product(out, i + f, c, load(h, u + f))


@njit(cache=True)
def _backward_tile(
    tiles: Tiles,
    tile: int,
    h: np.ndarray,
    weight: np.ndarray,
    delta: float,
    ceiling: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    grad: np.ndarray,
    h_grad: np.ndarray,
    weight_grad: np.ndarray,
) -> None:
    users, items, norms, width = tiles.users, tiles.items, tiles.norms, h.shape[1]
    chosen = np.empty(_BLOCK + LOOKAHEAD, np.int64)
    decays, block_grad = np.empty(width, np.float32), np.empty(width, np.float32)
    limit, inverse_delta = splat(ceiling), np.float32(1 / delta)
    for start in range(tiles.starts[tile], tiles.starts[tile + 1], _BLOCK):
        block_grad[:] = 0
        count = _wanted_edges(tiles, start, min(start + _BLOCK, tiles.starts[tile + 1]), wanted, chosen)
        for position in range(count):
            edge, ahead = chosen[position], chosen[position + LOOKAHEAD]
            u, i = users[edge] * width, items[edge] * width
            far_u, far_i = users[ahead] * width, items[ahead] * width
            score, norm = scores[edge], norms[edge] * inverse_delta
            slope, to_weight, score_sum = splat(score * _MINUS_LOG2_E), splat(-norm * score), splat(0)
            for f in range(0, width, LANES):
                prefetch(h, far_u + f)
                prefetch(h, far_i + f)
                prefetch(grad, far_u + f)
                prefetch(grad, far_i + f)
                exponent = slope * load(weight, f)
                decay = exp2(exponent, limit)
                store(decays, f, decay)
                c_grad = load(grad, u + f) * load(h, i + f) + load(grad, i + f) * load(h, u + f)
                # ReLU's derivative at 0 is taken as 1, so that a W of zeros can learn.
                gate_grad = where_at_most(exponent, limit, decay * c_grad)
                score_sum += gate_grad * load(weight, f)
                add_product(block_grad, f, gate_grad, to_weight)
            scale, score_grad = splat(norm), splat(-norm * total(score_sum))
            for f in range(0, width, LANES):
                prefetch(h_grad, far_u + f)
                prefetch(h_grad, far_i + f)
                c = scale * load(decays, f) + scale
                to_user = load(h_grad, u + f) + c * load(grad, i + f) + score_grad * load(h, i + f)
                to_item = load(h_grad, i + f) + c * load(grad, u + f) + score_grad * load(h, u + f)
                store(h_grad, u + f, to_user)
                store(h_grad, i + f, to_item)
        # Summed in float64 by block: float32 would lose small terms over millions of edges.
        weight_grad += block_grad


@njit(cache=True, parallel=True)
def _forward(
    tiles: Tiles,
    h: np.ndarray,
    weight: np.ndarray,
    delta: float,
    ceiling: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
) -> None:
    for first in range(0, tiles.bands**2, tiles.bands):
        for thread in prange(tiles.bands):
            _forward_tile(tiles, first + np.int64(thread), h, weight, delta, ceiling, wanted, scores, out)


@njit(cache=True, parallel=True)
def _backward(
    tiles: Tiles,
    h: np.ndarray,
    weight: np.ndarray,
    delta: float,
    ceiling: float,
    wanted: np.ndarray,
    scores: np.ndarray,
    grad: np.ndarray,
    h_grad: np.ndarray,
    weight_grads: np.ndarray,
) -> None:
    for first in range(0, tiles.bands**2, tiles.bands):
        for thread in prange(tiles.bands):
            tile = first + np.int64(thread)
            _backward_tile(tiles, tile, h, weight, delta, ceiling, wanted, scores, grad, h_grad, weight_grads[thread])


class FairAttentionLayer:
    """One layer of one forward pass; it keeps what its backward pass needs."""

    def __init__(self, graph: BipartiteGraph, delta: float, relu: bool) -> None:
        self._tiles, self._buffers, self._delta = tiles_of(graph), buffers_of(graph), float(delta)
        # The gate acts on the base-2 exponent: ReLU caps it at 0, the identity only at overflow.
        self._ceiling = 0.0 if relu else 127.0

    def forward(self, h: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        self._h, self._weight, self._scores = h, weight, np.empty_like(self._tiles.norms)
        out = self._buffers.zeros(h.shape[1])
        _forward(self._tiles, h, weight, self._delta, self._ceiling, wanted, self._scores, out)
        return out

    def backward(self, grad: np.ndarray, wanted: np.ndarray, weight_grad: np.ndarray) -> np.ndarray:
        h_grad, by_thread = self._buffers.zeros(grad.shape[1]), np.zeros((self._tiles.bands, grad.shape[1]))
        inputs = self._tiles, self._h, self._weight, self._delta, self._ceiling, wanted, self._scores
        _backward(*inputs, grad, h_grad, by_thread)
        weight_grad[:] = by_thread.sum(axis=0)
        return h_grad
