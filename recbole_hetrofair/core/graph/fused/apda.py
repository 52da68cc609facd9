"""APDA's aggregation as one loop over edges in each direction.

Only the dot product is kept per edge. The dropout mask is drawn again from its key.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from recbole_hetrofair.core.graph import counter_random
from recbole_hetrofair.core.graph.fused.layout import (
    LOOKAHEAD,
    Tiles,
)
from recbole_hetrofair.core.graph.fused.simd import (
    LANES,
    add_product,
    load,
    prefetch,
    splat,
    total,
    uniform,
    where_at_most,
)
from recbole_hetrofair.core.runtime.compiling import kernel

derive = kernel(counter_random.derive)


class EdgeRule(NamedTuple):
    size: int
    temperature: float
    exponential: bool
    keep: float
    key: int


@kernel
def _edge_weight(dot: float, rule: EdgeRule) -> tuple[float, float]:
    """The weight `a`, and its derivative by the dot product."""
    t = (2 - 2 * dot / rule.size) / rule.temperature
    t_slope = -2 / (rule.size * rule.temperature)
    if not rule.exponential:
        return t, t_slope
    grown = math.exp(t)
    weight = 0.5 * grown * math.log1p(grown)
    return weight, (weight + 0.5 * grown * grown / (1 + grown)) * t_slope


@kernel
def _mask_key(key: int, receiver: int, sender: int) -> int:
    return derive(derive(key, receiver), sender)


@kernel
def _forward_tile(
    tiles: Tiles, tile: int, rule: EdgeRule, wanted: np.ndarray, y: np.ndarray, dots: np.ndarray, out: np.ndarray
) -> None:
    users, items, width, keep = tiles.users, tiles.items, y.shape[1], splat(rule.keep)
    for edge in range(tiles.starts[tile], tiles.starts[tile + 1]):
        if not (wanted[users[edge]] or wanted[items[edge]]):
            continue
        u, i = users[edge] * width, items[edge] * width
        far_u, far_i = users[edge + LOOKAHEAD] * width, items[edge + LOOKAHEAD] * width
        dot = splat(0)
        for f in range(0, width, LANES):
            dot += load(y, u + f) * load(y, i + f)
        dots[edge] = total(dot)
        scale = splat(tiles.norms[edge] * _edge_weight(dots[edge], rule)[0] / rule.keep)
        to_user, to_item = _mask_key(rule.key, users[edge], items[edge]), _mask_key(rule.key, items[edge], users[edge])
        for f in range(0, width, LANES):
            prefetch(y, far_u + f)
            prefetch(y, far_i + f)
            prefetch(out, far_u + f)
            prefetch(out, far_i + f)
            add_product(out, u + f, scale, where_at_most(uniform(to_user, f), keep, load(y, i + f)))
            add_product(out, i + f, scale, where_at_most(uniform(to_item, f), keep, load(y, u + f)))


@kernel
def _backward_tile(
    tiles: Tiles,
    tile: int,
    rule: EdgeRule,
    wanted: np.ndarray,
    y: np.ndarray,
    dots: np.ndarray,
    grad: np.ndarray,
    y_grad: np.ndarray,
) -> None:
    users, items, width, keep = tiles.users, tiles.items, y.shape[1], splat(rule.keep)
    for edge in range(tiles.starts[tile], tiles.starts[tile + 1]):
        if not (wanted[users[edge]] or wanted[items[edge]]):
            continue
        u, i = users[edge] * width, items[edge] * width
        far_u, far_i = users[edge + LOOKAHEAD] * width, items[edge + LOOKAHEAD] * width
        weight, slope = _edge_weight(dots[edge], rule)
        norm = tiles.norms[edge] / rule.keep
        to_user, to_item = _mask_key(rule.key, users[edge], items[edge]), _mask_key(rule.key, items[edge], users[edge])
        scale, user_sum, item_sum = splat(norm * weight), splat(0), splat(0)
        for f in range(0, width, LANES):
            prefetch(y, far_u + f)
            prefetch(y, far_i + f)
            prefetch(grad, far_u + f)
            prefetch(grad, far_i + f)
            user_grad = where_at_most(uniform(to_user, f), keep, load(grad, u + f))
            item_grad = where_at_most(uniform(to_item, f), keep, load(grad, i + f))
            user_sum += user_grad * load(y, i + f)
            item_sum += item_grad * load(y, u + f)
            add_product(y_grad, i + f, scale, user_grad)
            add_product(y_grad, u + f, scale, item_grad)
        # The receiver is under a stop-gradient, so each weight's gradient reaches its sender alone.
        via_user, via_item = splat(norm * slope * total(user_sum)), splat(norm * slope * total(item_sum))
        for f in range(0, width, LANES):
            prefetch(y_grad, far_u + f)
            prefetch(y_grad, far_i + f)
            add_product(y_grad, i + f, via_user, load(y, u + f))
            add_product(y_grad, u + f, via_item, load(y, i + f))


@kernel(parallel=True)
def add_messages(
    tiles: Tiles, rule: EdgeRule, wanted: np.ndarray, y: np.ndarray, dots: np.ndarray, out: np.ndarray
) -> None:
    for first in range(0, tiles.bands**2, tiles.bands):
        for thread in prange(tiles.bands):
            _forward_tile(tiles, first + np.int64(thread), rule, wanted, y, dots, out)


@kernel(parallel=True)
def add_gradients(
    tiles: Tiles,
    rule: EdgeRule,
    wanted: np.ndarray,
    y: np.ndarray,
    dots: np.ndarray,
    grad: np.ndarray,
    y_grad: np.ndarray,
) -> None:
    for first in range(0, tiles.bands**2, tiles.bands):
        for thread in prange(tiles.bands):
            _backward_tile(tiles, first + np.int64(thread), rule, wanted, y, dots, grad, y_grad)
