"""Giving a set of items at least some share of the exposure, by a bonus on their scores.

Bands of popularity, small providers and a user's own shares are all such sets. A bonus is the Lagrange multiplier of
its share: it rises while the share falls short, falls while the share is exceeded, and is never below 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph

# Items are cut into bands at these shares of their ranking by popularity.
BAND_CUTS = (0.01, 0.05, 0.2, 0.5)

# A step is its gain times the miss, in log-odds of the share. Gains and bonuses are in units of the scores' scale.
_FIRST_GAIN = 0.2
_LEAST_GAIN = 0.01
_MOST_GAIN = 4.0
_GROWTH_ON_THE_SAME_SIDE = 1.3
_SHRINKAGE_AFTER_OVERSHOOTING = 0.5
_LARGEST_MISS = 2.0
_LARGEST_BONUS = 50.0
_LEAST_SHARE = 1e-4
_LEAST_SHARE_OF_AN_ITEM = 1e-5
_LEAST_GAIN_OF_AN_ITEM = 1e-3
# One list has few places, so it seldom meets a share exactly. Where a share is a minimum, an excess is the lesser miss.
_COST_OF_FALLING_SHORT = 10
_COST_OF_ITEMS = 0.1  # of their mean miss, which is noisy, beside that of a share
# In log-odds of a share. One item's exposure moves in larger steps than that of a set.
_CLOSE_ENOUGH = 0.005
_CLOSE_ENOUGH_FOR_AN_ITEM = 0.03
# A share counts as met if it falls short by no more than this part of it, and this much more.
_RELATIVE_TOLERANCE = 0.05
_ABSOLUTE_TOLERANCE = 0.002


class Target(NamedTuple):
    name: str
    items: np.ndarray  # a mask
    share: float
    among: np.ndarray | None = None  # a mask of the items whose exposure it is a share of; by default all
    is_of_latest_users: bool = False  # whether it holds in the lists of the latest users, and not in those of all

    def share_in(self, exposure: np.ndarray) -> float:
        total = exposure.sum() if self.among is None else exposure @ self.among
        return float(exposure @ self.items / total) if total else 0.0

    def is_met_by(self, exposure: np.ndarray) -> bool:
        return self.share_in(exposure) >= (1 - _RELATIVE_TOLERANCE) * self.share - _ABSOLUTE_TOLERANCE


def by_popularity(popularity: np.ndarray) -> np.ndarray:
    """Return the items from the most to the least popular, the lower id first among ties. Id 0 is padding."""
    return 1 + np.argsort(-popularity[1:], kind="stable")


def beyond_each_cut(popularity: np.ndarray, is_left_out: np.ndarray | None = None) -> np.ndarray:
    """Return cuts x items: a mask of the items that are less popular than each of `BAND_CUTS`.

    The sets are nested, so a band's bonus is the sum of those of its sets, and never below that of the band before it.
    """
    order = by_popularity(popularity)
    if is_left_out is not None:
        order = order[~is_left_out[order]]
    masks = np.zeros((len(BAND_CUTS), len(popularity)), bool)
    for mask, cut in zip(masks, BAND_CUTS, strict=True):
        mask[order[max(1, int(cut * len(order) + 1e-9)) :]] = True
    return masks


def demand_shares(counts: np.ndarray, items: np.ndarray, n_items: int) -> np.ndarray:
    """Return each item's share of these interactions, with users counting alike. `counts` cuts `items` by user."""
    weights = np.repeat(1 / np.maximum(counts, 1), counts)
    return np.bincount(items, weights, n_items) / max(int(np.count_nonzero(counts)), 1)


def tail_demand_in(graph: BipartiteGraph) -> tuple[float, ...]:
    """Return the share of a graph's interactions that is on the items beyond each cut of the bands."""
    demand = demand_shares(np.diff(graph.matrix.indptr), graph.matrix.indices, graph.n_items)
    return tuple((beyond_each_cut(graph.item_degree) @ demand).tolist())


def _log_odds(shares: np.ndarray) -> np.ndarray:
    shares = np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE)
    return np.log(shares / (1 - shares))


def _next_gains(gains: np.ndarray, misses: np.ndarray, last_misses: np.ndarray, least: float) -> np.ndarray:
    agreement = misses * last_misses
    factors = np.select([agreement > 0, agreement < 0], [_GROWTH_ON_THE_SAME_SIDE, _SHRINKAGE_AFTER_OVERSHOOTING], 1)
    return np.clip(gains * factors, least, _MOST_GAIN)


class Bonuses:
    """One bonus for each target, moved a step at a time by the exposure that the lists under them gave."""

    def __init__(self) -> None:
        self.targets: list[Target] = []
        self.values = np.zeros(0)
        self._lowest = np.zeros(0)
        self._gains = np.zeros(0)
        self._last_misses = np.zeros(0)

    def add(self, targets: Sequence[Target], lowest: Sequence[float] | None = None) -> None:
        """`lowest` lets a bonus take back one that the scores hold already. With -inf, a share is also a maximum."""
        count = len(targets)
        self.targets = [*self.targets, *targets]
        self.values = np.append(self.values, np.zeros(count))
        self._lowest = np.append(self._lowest, np.zeros(count) if lowest is None else lowest)
        self._gains = np.append(self._gains, np.zeros(count))
        self.restart()

    def restart(self) -> None:
        """Take large steps again, after the scores have changed."""
        self._gains = np.maximum(self._gains, _FIRST_GAIN)
        self._last_misses = np.zeros(len(self.targets))

    def by_name(self) -> dict[str, float]:
        return {target.name: value for target, value in zip(self.targets, self.values.tolist(), strict=True)}

    def of_items(self, n_items: int) -> np.ndarray:
        total = np.zeros(n_items, np.float32)
        for target, value in zip(self.targets, self.values, strict=True):
            total += np.float32(value) * target.items
        return total

    def misses(self, exposure: np.ndarray) -> np.ndarray:
        """Return how far each share falls short, in log-odds. One that is exceeded without a bonus misses nothing."""
        wanted = np.array([target.share for target in self.targets])
        found = np.array([target.share_in(exposure) for target in self.targets])
        misses = _log_odds(wanted) - _log_odds(found)
        return np.where((misses < 0) & (self.values <= self._lowest), 0.0, misses)

    def cost(self, exposure: np.ndarray) -> float:
        misses = self.misses(exposure)
        is_short_of_a_minimum = (misses > 0) & (self._lowest > -np.inf)
        return float(np.abs(misses) @ np.where(is_short_of_a_minimum, _COST_OF_FALLING_SHORT, 1))

    def is_close(self, exposure: np.ndarray) -> bool:
        return bool((np.abs(self.misses(exposure)) < _CLOSE_ENOUGH).all())

    def step(self, exposure: np.ndarray, scale: float) -> None:
        """`scale` is a typical difference between the scores at the top and at the end of a list."""
        misses = np.clip(self.misses(exposure), -_LARGEST_MISS, _LARGEST_MISS)
        self._gains = _next_gains(self._gains, misses, self._last_misses, _LEAST_GAIN)
        largest = _LARGEST_BONUS * scale
        lowest = np.where(self._lowest > -np.inf, self._lowest, -largest)
        self.values = np.clip(self.values + scale * self._gains * misses, lowest, largest)
        self._last_misses = misses


class ItemBonuses:
    """As `Bonuses`, for single items that must each keep their share of the exposure between a least and a most."""

    def __init__(self, items: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
        self._items = items
        self._least = least
        self._most = most
        self._values = np.zeros(len(items))
        self._gains = np.full(len(items), _FIRST_GAIN)
        self._last_misses = np.zeros(len(items))

    def of_items(self, n_items: int) -> np.ndarray:
        return np.bincount(self._items, self._values, n_items).astype(np.float32)

    def misses(self, exposure: np.ndarray) -> np.ndarray:
        """An item is lifted just to its least, or lowered just to its most. Between those it needs no bonus."""
        found = exposure[self._items]
        is_lifted, is_lowered = self._values > 0, self._values < 0
        wanted = np.select([is_lifted, is_lowered], [self._least, self._most], found.clip(self._least, self._most))
        return np.log((wanted + _LEAST_SHARE_OF_AN_ITEM) / (found + _LEAST_SHARE_OF_AN_ITEM))

    def cost(self, exposure: np.ndarray) -> float:
        return _COST_OF_ITEMS * float(np.abs(self.misses(exposure)).mean())

    def is_close(self, exposure: np.ndarray) -> bool:
        return bool((np.abs(self.misses(exposure)) < _CLOSE_ENOUGH_FOR_AN_ITEM).all())

    def step(self, exposure: np.ndarray, scale: float) -> None:
        misses = np.clip(self.misses(exposure), -_LARGEST_MISS, _LARGEST_MISS)
        self._gains = _next_gains(self._gains, misses, self._last_misses, _LEAST_GAIN_OF_AN_ITEM)
        largest = _LARGEST_BONUS * scale
        values = np.clip(self._values + scale * self._gains * misses, -largest, largest)
        self._values = np.where(values * self._values < 0, 0.0, values)  # none changes its sign without stopping at 0
        self._last_misses = misses
