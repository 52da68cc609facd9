"""Some users' lists under one set of prices after another, without scoring the users each time."""

from typing import NamedTuple

import numpy as np
from numba import prange

from recbole_hetrofair.reranking.caps import Caps
from recbole_hetrofair.runtime.compiling import kernel
from recbole_hetrofair.runtime.threads import kernel_threads

_BLOCK = 64
_DEPTH_PER_CAPPED_PLACE = 5
_USERS_THAT_SHOW_THE_SCALE = 200


@kernel(inline="always")
def insert(best: np.ndarray, columns: np.ndarray, value: float, column: int) -> None:
    """Insert a value and its column into a list that is sorted best first. The last entry drops out."""
    place = len(best) - 1
    while place > 0 and value > best[place - 1]:
        best[place] = best[place - 1]
        columns[place] = columns[place - 1]
        place -= 1
    best[place] = value
    columns[place] = column


class _CapArrays(NamedTuple):
    """`Caps` as a kernel takes them."""

    starts: np.ndarray
    groups_by_item: np.ndarray
    limits: np.ndarray


@kernel(inline="always")
def _fits(item: int, caps: _CapArrays, counts: np.ndarray) -> bool:
    fits = item > 0
    for entry in range(caps.starts[item], caps.starts[item + 1]):
        group = caps.groups_by_item[entry]
        fits = fits and counts[group] < caps.limits[group]
    return fits


@kernel(inline="always")
def _count(item: int, caps: _CapArrays, counts: np.ndarray, change: int) -> None:
    for entry in range(caps.starts[item], caps.starts[item + 1]):
        counts[caps.groups_by_item[entry]] += change


@kernel
def _walk(ranking: np.ndarray, caps: _CapArrays, counts: np.ndarray, listed: np.ndarray, length: int) -> int:
    """Append to a list of this `length` the items of the ranking that fit, and return its new length."""
    for item in ranking:
        if length < len(listed) and _fits(item, caps, counts):
            _count(item, caps, counts, 1)
            listed[length] = item
            length += 1
    return length


@kernel
def _apply_caps(
    rankings: np.ndarray, caps: _CapArrays, whole_rows: np.ndarray, prices: np.ndarray, lists: np.ndarray
) -> None:
    """Fill `lists` by a walk down the longer `rankings`, and from `whole_rows`, if there are any, where those end."""
    counts = np.zeros(len(caps.limits), np.int64)
    for user in range(len(rankings)):
        listed = lists[user]
        ranking = rankings[user]
        length = _walk(ranking, caps, counts, listed, 0)
        while len(whole_rows) and length < len(listed) and ranking[-1] > 0:
            ranking[:] = 0
            best = np.full(len(ranking), -np.inf, np.float32)
            for item in range(len(prices)):
                value = whole_rows[user, item] - prices[item]
                if value > best[-1] and _fits(item, caps, counts) and item not in listed:
                    insert(best, ranking, value, item)
            length = _walk(ranking, caps, counts, listed, length)
        for item in listed[:length]:
            _count(item, caps, counts, -1)


@kernel(parallel=True)
def _fill_from_rows(scores: np.ndarray, prices: np.ndarray, lists: np.ndarray) -> None:
    """Replace each user's list by the top list under these prices.

    The lowest score in the old list is a floor for the new one, so nearly all of a row is passed over in blocks.
    """
    n_users, n_items = scores.shape
    for user in prange(n_users):
        row = scores[user]
        listed = lists[user]
        floor = np.float32(np.inf)
        for item in listed:
            floor = min(floor, row[item] - prices[item])
        listed[:] = 0
        best = np.full(len(listed), -np.inf, np.float32)
        for start in range(0, n_items, _BLOCK):
            block_scores = row[start : start + _BLOCK]
            block_prices = prices[start : start + _BLOCK]
            contenders = np.int32(0)
            for offset in range(len(block_scores)):  # a vector loop
                contenders = np.int32(contenders + np.int32(block_scores[offset] - block_prices[offset] >= floor))
            for offset in range(len(block_scores) if contenders else 0):
                value = block_scores[offset] - block_prices[offset]
                if value >= floor and value > best[-1]:
                    insert(best, listed, value, start + offset)
            floor = max(floor, best[-1])


class PricedLists:
    # Whether the lists are right under any prices. Otherwise the caller must `draw` again when prices have moved.
    follows_prices = True

    def __init__(self, caps: Caps | None) -> None:
        """The lists keep to the `caps`. Without whole rows, one stays short if its best candidates run out."""
        self._caps = caps
        self._scale: float | None = None
        self._whole_rows = np.zeros((0, 0), np.float32)

    def _uncapped_lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        raise NotImplementedError

    def _unpriced_scores(self) -> np.ndarray:
        """Return users x candidates."""
        raise NotImplementedError

    def draw(self, prices: np.ndarray) -> None:
        """Take the best candidates under these prices, where not all items are kept."""

    def score_scale(self, places: int) -> float:
        """Return a typical difference between a user's best score and that at the end of a list."""
        if self._scale is None:
            best = -np.sort(-self._unpriced_scores()[:_USERS_THAT_SHOW_THE_SCALE], axis=1)[:, :places]
            best = best[best[:, 0] > -np.inf]
            spans = best[:, 0] - best.min(axis=1, where=best > -np.inf, initial=np.inf)
            self._scale = float(spans.mean()) if spans.any() else 1.0
        return self._scale

    def lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        """Return the top lists under these prices, as users x places, with the padding id 0 in an empty place."""
        if self._caps is None:
            return self._uncapped_lists(prices, places)
        rankings = self._uncapped_lists(prices, _DEPTH_PER_CAPPED_PLACE * places)
        lists = np.zeros((len(rankings), places), np.int32)
        caps = _CapArrays(self._caps.starts, self._caps.groups_by_item, np.array(self._caps.limits, np.int64))
        _apply_caps(rankings, caps, self._whole_rows, prices, lists)
        return lists


class WholeRows(PricedLists):
    """For users whose scores of all items fit into memory. The padding's score must be -inf."""

    def __init__(self, scores: np.ndarray, caps: Caps | None = None) -> None:
        super().__init__(caps)
        self._whole_rows = scores
        self._last_lists = np.zeros((0, 0), np.int32)

    def _unpriced_scores(self) -> np.ndarray:
        return self._whole_rows

    def _uncapped_lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        if self._last_lists.shape != (len(self._whole_rows), places):
            self._last_lists = np.zeros((len(self._whole_rows), places), np.int32)
        kernel_threads()
        _fill_from_rows(self._whole_rows, prices, self._last_lists)
        return self._last_lists.copy()
