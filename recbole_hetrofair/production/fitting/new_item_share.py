"""Meeting a share of the exposure for new items: how densely they stand in a list, and prices that spread them."""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.pools import Pool
from recbole_hetrofair.core.reranking.prices import place_weights

_PRICE_ROUNDS = 20
_BISECTIONS = 30
_HIGHEST_RATE = 100.0
_PHASES = (np.arange(200) + 0.5) / 200
# Price strengths, in units of a typical user's best suitability. The first that spreads the share enough is taken.
_STRENGTHS = (0.02, 0.05, 0.1, 0.2, 0.4)
# The share is spread enough when the most exposed new items, the leaders, take at most this part of it.
_N_LEADERS = 10
_MOST_FOR_THE_LEADERS = 1 / 3
# With few new items, any ten of them must take much. The leaders may always take this many times an even part.
_LEADERS_ALLOWANCE = 1.2
# Keeps the logarithm finite for an item without exposure.
_EXPOSURE_OFFSET = 0.1
POOL_SIZE = 150


class Placement(NamedTuple):
    prices: np.ndarray
    rate: float  # new items for each other item of a list


def _shares_by_rank(rate: float, n_items: int, places: int) -> np.ndarray:
    """Return the share of a list's exposure that a user's best new item has, the second best, and so on."""
    ranks = np.arange(min(n_items, places))
    others_ahead = np.floor((ranks + 1 - _PHASES[:, None]) / rate).astype(np.int64)
    weights = np.append(place_weights(places), 0)
    return weights[np.minimum(others_ahead + ranks, places)].mean(axis=0) / weights.sum()


def _rate_for(share: float, n_items: int, places: int) -> float:
    low, high = 0.0, _HIGHEST_RATE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _shares_by_rank(middle, n_items, places).sum() < share:
            low = middle
        else:
            high = middle
    return high


def _exposure(pool: Pool, prices: np.ndarray, shares_by_rank: np.ndarray) -> np.ndarray:
    """Return each new item's exposure under these prices, at a mean of 1."""
    order = np.argsort(prices[pool.items] - pool.relevance, axis=1)[:, : len(shares_by_rank)]
    listed = np.take_along_axis(pool.items, order, axis=1)
    exposure = np.bincount(listed.ravel(), np.tile(shares_by_rank[: listed.shape[1]], len(listed)), len(prices))
    return exposure / exposure.mean()


def _prices_at(exposure: np.ndarray, strength: float) -> np.ndarray:
    return (strength * np.log(exposure + _EXPOSURE_OFFSET)).astype(np.float32)


def _find_prices(pool: Pool, n_items: int, shares_by_rank: np.ndarray, strength: float) -> np.ndarray:
    """Return the new items' prices at this strength, by the Frank-Wolfe steps that prices.py describes."""
    exposure = np.ones(n_items)
    for step in range(_PRICE_ROUNDS):
        latest_exposure = _exposure(pool, _prices_at(exposure, strength), shares_by_rank)
        exposure += 2 / (step + 3) * (latest_exposure - exposure)
    return _prices_at(exposure, strength)


def place_new_items(pool: Pool, n_items: int, share: float, places: int) -> Placement:
    """Return the rate and the prices that give the `n_items` new items this share, spread among them.

    `pool` holds some users' best new items, with their suitabilities.
    """
    if not share:
        return Placement(prices=np.zeros(n_items, np.float32), rate=0.0)
    rate = _rate_for(share, n_items, places)
    shares_by_rank = _shares_by_rank(rate, n_items, places)
    if not shares_by_rank.any():  # a share too small to show among the phases
        return Placement(prices=np.zeros(n_items, np.float32), rate=rate)
    most_for_the_leaders = max(_MOST_FOR_THE_LEADERS, _LEADERS_ALLOWANCE * _N_LEADERS / n_items)
    for strength in _STRENGTHS:
        prices = _find_prices(pool, n_items, shares_by_rank, strength)
        exposure = _exposure(pool, prices, shares_by_rank)
        if np.sort(exposure)[-_N_LEADERS:].sum() <= most_for_the_leaders * exposure.sum():
            break
    return Placement(prices, rate)
