"""Meeting a share of the exposure for new items: their prices, and the thresholds that place them in lists."""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.prices import place_weights

# Thresholds go this far down a list, so that the share holds for lists of any usual length.
_N_THRESHOLDS = 50
_PRICE_ROUNDS = 20
_BISECTIONS = 16
# Price strengths, in units of a typical user's best suitability. The first that spreads the share enough is taken.
_STRENGTHS = (0.02, 0.05, 0.1, 0.2, 0.4)
# The share is spread enough when the most exposed new items, the leaders, take at most this part of it.
_N_LEADERS = 10
_MOST_FOR_THE_LEADERS = 1 / 3
# With few new items, any ten of them must take much. The leaders may always take this many times an even part.
_LEADERS_ALLOWANCE = 1.2
# The bisection goes up to this many times the rate of new items that would meet the share if lists had no end.
_BISECTION_RANGE = 10
# A threshold that admits every new item lies this far below the lowest value.
_MARGIN = 1e-3
# Keeps the logarithm finite for an item without exposure.
_EXPOSURE_OFFSET = 0.1
_LEAST_MEAN_EXPOSURE = 1e-30
POOL_SIZE = 150


class Placement(NamedTuple):
    prices: np.ndarray
    thresholds: np.ndarray
    share: float  # as met among the sampled users


class _RankedNewItems:
    """Some users' best new items, in the order of their values. A value is a suitability less a price."""

    def __init__(self, pool: Pool, prices: np.ndarray, places: int) -> None:
        values = pool.relevance - prices[pool.items]
        order = np.argsort(-values, axis=1)[:, : max(places, _N_THRESHOLDS)]
        self._values = np.take_along_axis(values, order, axis=1)
        self._items = np.take_along_axis(pool.items, order, axis=1)
        self._all_values_descending = -np.sort(-self._values, axis=None)
        self._n_items = len(prices)
        self._place_weights = place_weights(places)

    def thresholds(self, per_rank: float) -> np.ndarray:
        """Return thresholds that let, on average, `per_rank` more new items ahead of each further item of a list."""
        descending = self._all_values_descending
        n_users = len(self._values)
        n_admitted = np.rint(per_rank * n_users * (np.arange(_N_THRESHOLDS) + 0.5)).astype(int)
        below_all = np.float32(descending[-1] - _MARGIN)
        thresholds = np.append(descending, below_all)[np.minimum(n_admitted, len(descending))]
        return np.where(n_admitted > 0, thresholds, np.inf).astype(np.float32)

    def exposure(self, thresholds: np.ndarray) -> np.ndarray:
        """Return each new item's exposure under these thresholds, as a share of all the exposure in the lists."""
        list_length = len(self._place_weights)
        values = self._values[:, :list_length]
        items = self._items[:, :list_length]
        others_ahead = np.searchsorted(-thresholds, -values, side="right")
        new_items_ahead = np.arange(values.shape[1])
        places = others_ahead + new_items_ahead
        is_listed = (places < list_length) & (others_ahead < _N_THRESHOLDS)
        weights = self._place_weights[places[is_listed]]
        exposure = np.bincount(items[is_listed], weights=weights, minlength=self._n_items)
        total_exposure = len(values) * self._place_weights.sum()
        return exposure / total_exposure

    def thresholds_for(self, share: float) -> np.ndarray:
        """Return the thresholds that give the new items this share of the exposure.

        A user with many new items has no room for them all, so their rate per rank is found by bisection.
        """
        low, high = 0.0, _BISECTION_RANGE * share / (1 - share)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.exposure(self.thresholds(middle)).sum() < share:
                low = middle
            else:
                high = middle
        return self.thresholds(high)


def _prices_at(exposure: np.ndarray, strength: float) -> np.ndarray:
    return (strength * np.log(exposure + _EXPOSURE_OFFSET)).astype(np.float32)


def _find_prices(pool: Pool, n_items: int, share: float, places: int, strength: float) -> np.ndarray:
    """Return the new items' prices at this strength, by the Frank-Wolfe steps that prices.py describes."""
    exposure = np.ones(n_items)
    for step in range(_PRICE_ROUNDS):
        ranked = _RankedNewItems(pool, _prices_at(exposure, strength), places)
        shares = ranked.exposure(ranked.thresholds(per_rank=share / (1 - share)))
        latest_exposure = shares / max(shares.mean(), _LEAST_MEAN_EXPOSURE)
        step_size = 2 / (step + 3)
        exposure += step_size * (latest_exposure - exposure)
    return _prices_at(exposure, strength)


def place_new_items(pool: Pool, n_items: int, share: float, places: int) -> Placement:
    """Return the prices and thresholds that give the `n_items` new items this share, spread among them.

    `pool` holds some users' best new items, with their suitabilities.
    """
    if not share:
        admit_none = np.full(_N_THRESHOLDS, np.inf, np.float32)
        return Placement(prices=np.zeros(n_items, np.float32), thresholds=admit_none, share=0.0)
    most_for_the_leaders = max(_MOST_FOR_THE_LEADERS, _LEADERS_ALLOWANCE * _N_LEADERS / n_items)
    for strength in _STRENGTHS:
        prices = _find_prices(pool, n_items, share, places, strength)
        ranked = _RankedNewItems(pool, prices, places)
        thresholds = ranked.thresholds_for(share)
        exposure = ranked.exposure(thresholds)
        exposure_of_leaders = np.sort(exposure)[-_N_LEADERS:].sum()
        if exposure_of_leaders <= most_for_the_leaders * exposure.sum():
            break
    return Placement(prices, thresholds, share=float(exposure.sum()))
