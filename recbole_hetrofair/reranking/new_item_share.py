"""Meeting a share of the exposure for new items: their prices, and the thresholds that place them in lists."""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.prices import place_weights

# Thresholds go this far down a list, so that the share holds for lists of any usual length.
_RANKS = 50
_PRICE_ROUNDS = 20
_BISECTIONS = 16
# In units of a typical user's best suit. The first that spreads the share enough is taken.
_STRENGTHS = (0.02, 0.05, 0.1, 0.2, 0.4)
_LEADERS, _MOST_FOR_THE_LEADERS = 10, 1 / 3
POOL_SIZE = 150


class Placement(NamedTuple):
    prices: np.ndarray
    thresholds: np.ndarray
    share: float  # as met among the sampled users


class _Lists:
    """The new items of some users' lists, under these prices."""

    def __init__(self, pool: Pool, prices: np.ndarray, places: int) -> None:
        values = pool.relevance - prices[pool.items]
        order = np.argsort(-values, axis=1)[:, : max(places, _RANKS)]
        self._values = np.take_along_axis(values, order, 1)
        self._items = np.take_along_axis(pool.items, order, 1)
        self._falling = -np.sort(-self._values, axis=None)
        self._n_items = len(prices)
        self._weights = place_weights(places)

    def thresholds(self, per_rank: float) -> np.ndarray:
        """Those that let a mean of `per_rank` new items ahead of each further item of a list."""
        counts = np.rint(per_rank * len(self._values) * (np.arange(_RANKS) + 0.5)).astype(int)
        below_all = np.float32(self._falling[-1] - 1e-3)
        found = np.append(self._falling, below_all)[np.minimum(counts, len(self._falling))]
        return np.where(counts > 0, found, np.inf).astype(np.float32)

    def exposure(self, thresholds: np.ndarray) -> np.ndarray:
        """Each item's, as a share of all."""
        values = self._values[:, : len(self._weights)]
        others_ahead = np.searchsorted(-thresholds, -values, side="right")
        places = others_ahead + np.arange(values.shape[1])
        is_listed = (places < len(self._weights)) & (others_ahead < _RANKS)
        listed = self._items[:, : values.shape[1]][is_listed]
        return np.bincount(listed, self._weights[places[is_listed]], self._n_items) / (
            len(values) * self._weights.sum()
        )

    def thresholds_for(self, share: float) -> np.ndarray:
        """A user with many new items has no room for them all, so the mean number is found by bisection."""
        low, high = 0.0, 10 * share / (1 - share)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.exposure(self.thresholds(middle)).sum() < share:
                low = middle
            else:
                high = middle
        return self.thresholds(high)


def _prices(pool: Pool, n_items: int, share: float, places: int, strength: float) -> np.ndarray:
    """By the steps of Frank-Wolfe, as for the other items."""
    exposure = np.ones(n_items)
    for step in range(_PRICE_ROUNDS):
        lists = _Lists(pool, (strength * np.log(exposure + 0.1)).astype(np.float32), places)
        found = lists.exposure(lists.thresholds(share / (1 - share)))
        exposure += 2 / (step + 3) * (found / max(found.mean(), 1e-30) - exposure)
    return (strength * np.log(exposure + 0.1)).astype(np.float32)


def place_new_items(pool: Pool, n_items: int, share: float, places: int) -> Placement:
    """`pool` holds some users' best new items, with their suits."""
    if not share:
        return Placement(np.zeros(n_items, np.float32), np.full(_RANKS, np.inf, np.float32), 0.0)
    # With few new items, any ten of them must take much.
    most = max(_MOST_FOR_THE_LEADERS, 1.2 * _LEADERS / n_items)
    for strength in _STRENGTHS:
        prices = _prices(pool, n_items, share, places, strength)
        lists = _Lists(pool, prices, places)
        thresholds = lists.thresholds_for(share)
        exposure = lists.exposure(thresholds)
        if np.sort(exposure)[-_LEADERS:].sum() <= most * exposure.sum():
            break
    return Placement(prices, thresholds, float(exposure.sum()))
