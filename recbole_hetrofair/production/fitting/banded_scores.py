"""Ranking a sample of users again and again while prices change, without scoring them again.

Prices move popular and rare items in opposite directions, so a user's best items overall do not last as candidates. The
items are therefore cut into bands by their typical score, each twice as large as the one before, and a user's best
items are kept in every band, in order. A list then reads only the start of each band: it stops where even the band's
lowest price could not bring an item in.

Where a band is kept whole, as all are for few users or items, the lists are exact. An item that was not kept counts
with its typical score, which for a sparse model is nearly always its real one. Such a stand-in may be an item of the
user's history, so guarantees are measured on the served lists afterwards.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numba import prange

from recbole_hetrofair.core.reranking.prices import PricedLists
from recbole_hetrofair.core.reranking.selection import best_unordered
from recbole_hetrofair.core.reranking.top_lists import insert
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads
from recbole_hetrofair.production.serving.caps import Caps

_FIRST_BAND = 64
# Each user keeps this many items of a band, or more while all users together keep no more than the second number.
LEAST_KEPT = 256
KEPT_BY_ALL_USERS = 1_000_000
# Under caps, a user's best items that still fit are looked for this many at a time, for each place of the list.
_DEPTH_PER_CAPPED_PLACE = 2
# Of the items that were not kept, a list looks at no more than this many.
_MOST_FILL_INS = 1000
_USERS_PER_TASK = 64


class _Kept(NamedTuple):
    """Users x kept items, band after band, and within a band from the best down."""

    items: np.ndarray
    scores: np.ndarray
    band_starts: np.ndarray  # the column at which each band starts, and then the end
    band_of_item: np.ndarray
    typical_scores: np.ndarray  # of each item


class _Prices(NamedTuple):
    of_item: np.ndarray
    lowest_in_band: np.ndarray
    fill_ins: np.ndarray  # the items of the bands that are not kept whole, by typical score less price, best first


class _CapArrays(NamedTuple):
    """`Caps` as a kernel takes them."""

    starts: np.ndarray
    groups_by_item: np.ndarray
    limits: np.ndarray


@kernel(inline="always")
def _fits(item: int, caps: _CapArrays, counts: np.ndarray) -> bool:
    fits = True
    for entry in range(caps.starts[item], caps.starts[item + 1]):
        group = caps.groups_by_item[entry]
        fits = fits and counts[group] < caps.limits[group]
    return fits


@kernel(inline="always")
def _count(item: int, caps: _CapArrays, counts: np.ndarray, change: int) -> None:
    for entry in range(caps.starts[item], caps.starts[item + 1]):
        counts[caps.groups_by_item[entry]] += change


@kernel
def _rank(
    kept: _Kept,
    user: int,
    prices: _Prices,
    caps: _CapArrays,
    counts: np.ndarray,
    listed: np.ndarray,
    floor: float,
    values: np.ndarray,
    ranking: np.ndarray,
) -> None:
    """Fill `ranking` with the user's best items that fit the caps and are not `listed`, and `values` with their scores.

    No item below `floor` is looked at. An empty place has the value -inf.
    """
    items = kept.items[user]
    scores = kept.scores[user]
    values[:] = -np.inf
    for band in range(len(prices.lowest_in_band)):
        lowest_price = prices.lowest_in_band[band]
        for column in range(np.uint32(kept.band_starts[band]), np.uint32(kept.band_starts[band + 1])):
            if scores[column] - lowest_price <= floor:
                break
            item = np.uint32(items[column])
            value = scores[column] - prices.of_item[item]
            if value > floor and (not len(listed) or (_fits(item, caps, counts) and item not in listed)):
                insert(values, ranking, value, item)
                floor = max(floor, values[-1])
    for item in prices.fill_ins:
        value = kept.typical_scores[item] - prices.of_item[item]
        if value <= floor:
            break
        # With a typical score above the band's last, the item was either kept or is worse than usual for this user.
        is_beyond_kept = kept.typical_scores[item] <= scores[kept.band_starts[kept.band_of_item[item] + 1] - 1]
        if is_beyond_kept and _fits(item, caps, counts) and item not in listed and item not in ranking:
            insert(values, ranking, value, item)
            floor = max(floor, values[-1])


@kernel(parallel=True)
def _fill_lists(
    kept: _Kept, prices: _Prices, caps: _CapArrays, last_items: np.ndarray, last_scores: np.ndarray, lists: np.ndarray
) -> None:
    """`last_items` are each user's best items under the prices before, and `last_scores` theirs. Both are updated.

    The worst of them under the new prices is a floor for the new ranking, which saves most of the reading.
    """
    n_users, depth = last_items.shape
    for task in prange((n_users + _USERS_PER_TASK - 1) // _USERS_PER_TASK):
        counts = np.zeros(len(caps.limits), np.int64)
        values = np.empty(depth, np.float32)
        ranking = np.empty(depth, np.int32)
        for user in range(task * _USERS_PER_TASK, min((task + 1) * _USERS_PER_TASK, n_users)):
            floor = np.float32(np.inf)
            for place in range(depth):
                floor = min(floor, last_scores[user, place] - prices.of_item[last_items[user, place]])
            floor -= np.float32(1e-4) * (1 + abs(floor))  # so that rounding loses none of them
            listed = lists[user]
            length = 0
            while length < len(listed):
                ranking[:] = 0
                _rank(kept, user, prices, caps, counts, listed[:length], floor, values, ranking)
                if not length:
                    for place in range(depth):
                        last_items[user, place] = ranking[place]
                        last_scores[user, place] = values[place] + prices.of_item[ranking[place]]
                for item in ranking:
                    if item > 0 and length < len(listed) and _fits(item, caps, counts):
                        _count(item, caps, counts, 1)
                        listed[length] = item
                        length += 1
                if ranking[-1] == 0:  # no item is left
                    break
                floor = np.float32(-np.inf)
            for item in listed[:length]:
                _count(item, caps, counts, -1)


def _bands(typical_scores: np.ndarray, favoured: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the items of each band. The items of a `favoured` set get bands of their own, the smallest set first."""
    by_score = np.argsort(-typical_scores, kind="stable").astype(np.int32)
    is_left = np.ones(len(by_score), bool)
    bands = []
    for is_member in (*sorted(favoured, key=np.count_nonzero), is_left):
        members = by_score[(is_member & is_left)[by_score]]
        is_left[members] = False
        cuts = _FIRST_BAND * 2 ** np.arange(len(members).bit_length())
        bands += [band for band in np.split(members, cuts) if len(band)]
    return bands


class BandedScores(PricedLists):
    def __init__(
        self,
        rows: Iterable[tuple[Sequence[int], np.ndarray]],
        n_users: int,
        typical_scores: np.ndarray,
        caps: Caps | None = None,
        favoured: Sequence[np.ndarray] = (),
    ) -> None:
        """
        Args:
            rows: In chunks, some users' places among all, and their scores of all items. The padding's must be -inf.
            n_users: How many there are in all.
            typical_scores: Each item's score for a usual user.
            caps: What the lists keep to.
            favoured: Masks of the items that may get a bonus together, which could lift them over all others.
        """
        super().__init__()
        self._bands = _bands(typical_scores, favoured)
        most_kept = max(LEAST_KEPT, KEPT_BY_ALL_USERS // max(n_users, 1))
        band_starts = np.cumsum([0, *(min(len(band), most_kept) for band in self._bands)])
        band_of_item = np.empty(len(typical_scores), np.int32)
        for number, band in enumerate(self._bands):
            band_of_item[band] = number
        shape = n_users, band_starts[-1]
        self._kept = _Kept(
            items=np.empty(shape, np.int32),
            scores=np.empty(shape, np.float32),
            band_starts=band_starts,
            band_of_item=band_of_item,
            typical_scores=typical_scores.astype(np.float32),
        )
        for places, scores in rows:
            self._keep_best(places, scores)
        self._fill_ins = np.flatnonzero(np.array([len(band) > most_kept for band in self._bands])[band_of_item])
        self._has_caps = caps is not None
        caps = caps or Caps([], [], len(typical_scores))
        self._caps = _CapArrays(caps.starts, caps.groups_by_item, np.array(caps.limits, np.int64))
        self._last_items = np.zeros((0, 0), np.int32)
        self._last_scores = np.zeros((0, 0), np.float32)

    def _keep_best(self, places: Sequence[int], scores: np.ndarray) -> None:
        kept = self._kept
        for band, start, stop in zip(self._bands, kept.band_starts, kept.band_starts[1:], strict=False):
            columns, values = best_unordered(scores.take(band, axis=1), stop - start)
            order = np.argsort(-values, axis=1)
            kept.items[places, start:stop] = band[np.take_along_axis(columns, order, axis=1)]
            kept.scores[places, start:stop] = np.take_along_axis(values, order, axis=1)

    def _unpriced_scores(self) -> np.ndarray:
        return self._kept.scores

    def _kernel_prices(self, prices: np.ndarray) -> _Prices:
        prices = prices.astype(np.float32, copy=False)
        values = self._kept.typical_scores[self._fill_ins] - prices[self._fill_ins]
        (best,), (best_values,) = best_unordered(values[None], _MOST_FILL_INS)
        fill_ins = self._fill_ins[best[np.argsort(-best_values)]].astype(np.int32)
        return _Prices(prices, np.array([prices[band].min() for band in self._bands]), fill_ins)

    def lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        n_users = len(self._kept.items)
        shape = n_users, places * (_DEPTH_PER_CAPPED_PLACE if self._has_caps else 1)
        if self._last_items.shape != shape:
            self._last_items = np.zeros(shape, np.int32)
            self._last_scores = np.full(shape, -np.inf, np.float32)
        lists = np.zeros((n_users, places), np.int32)
        kernel_threads()
        _fill_lists(self._kept, self._kernel_prices(prices), self._caps, self._last_items, self._last_scores, lists)
        return lists
