"""Top lists and ranks from sparse item-to-item weights, without a dense row. They equal those of the blend."""

from typing import NamedTuple

import numpy as np
from numba import prange

from recbole_hetrofair.graph.order_statistics import kth_largest
from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE, SparseRows, floor_scores
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.top_lists import offer
from recbole_hetrofair.runtime.compiling import kernel
from recbole_hetrofair.runtime.threads import kernel_threads

_MET, _KNOWN = 1, 2
_USERS_PER_TURN = 16


class _Catalogue(NamedTuple):
    # The weights, as three arrays: a parallel loop takes no tuple within a tuple.
    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    factors: np.ndarray
    discounts: np.ndarray  # empty without prices
    places: int
    popularity: np.ndarray
    floor: np.ndarray
    by_popularity: np.ndarray
    more_popular: np.ndarray  # for each item, how many are
    as_popular: np.ndarray


@kernel
def _score(
    catalogue: _Catalogue, histories: SparseRows, user: int, sums: np.ndarray, state: np.ndarray, met: np.ndarray
) -> int:
    """Add up the user's scores, and list the items met. Known items are marked beforehand, and so never listed."""
    starts, targets, weights, count = catalogue.starts, catalogue.targets, catalogue.weights, 0
    for edge in range(histories.indptr[user], histories.indptr[user + 1]):
        source, share = histories.indices[edge], histories.data[edge]
        for entry in range(starts[source], starts[source + 1]):
            item = np.uint32(targets[np.uint64(entry)])
            met[count] = item
            count += state[item] == 0
            state[item] |= _MET
            sums[item] += share * weights[np.uint64(entry)]
    return count


@kernel
def _price(catalogue: _Catalogue, items: np.ndarray, values: np.ndarray) -> np.float32:
    """Turn the positive scores into relevance plus discount, and return their factor."""
    places = catalogue.places
    least, total, taken = kth_largest(values, places), 0.0, 0
    for value in values:
        if value > least:
            total, taken = total + value, taken + 1
    total += (places - taken) * np.float64(least)
    if total <= places * LEAST_EVIDENCE:
        return np.float32(1)
    factor = np.float32(places / total)
    for place in range(len(items)):
        values[place] = values[place] * factor + catalogue.discounts[items[place]]
    return factor


@kernel
def _drop_known(items: np.ndarray, values: np.ndarray, state: np.ndarray) -> int:
    kept = 0
    for place in range(len(items)):
        items[kept], values[kept] = items[place], values[place]
        kept += state[items[kept]] != _KNOWN
    return kept


@kernel
def _count(values: np.ndarray, value: float) -> tuple[int, int]:
    above, level = np.int32(0), np.int32(0)
    for place in range(len(values)):
        above = np.int32(above + np.int32(values[place] > value))
        level = np.int32(level + np.int32(values[place] == value))
    return int(above), int(level)


@kernel
def _rank_user(
    catalogue: _Catalogue,
    histories: SparseRows,
    user: int,
    known: np.ndarray,
    held: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    top: np.ndarray,
    best: np.ndarray,
    ranks: np.ndarray,
) -> None:
    sums, state, met, items, values = scratch
    popularity, end = catalogue.popularity, len(sums)
    trained_on = histories.indices[histories.indptr[user] : histories.indptr[user + 1]]
    state[0] = _KNOWN
    state[trained_on] = _KNOWN
    count = _score(catalogue, histories, user, sums, state, met)
    # Evidence for an item goes to the front of the arrays, and evidence against it to the back.
    positive, negative = 0, end
    for item in met[:count]:
        value = sums[item] * catalogue.factors[item]
        if value > LEAST_EVIDENCE:
            items[positive], values[positive] = item, value
            positive += 1
        elif value < -LEAST_EVIDENCE:
            negative -= 1
            items[negative], values[negative] = item, value
        else:
            state[item] = 0
    if len(catalogue.discounts):
        values[negative:] *= _price(catalogue, items[:positive], values[:positive])
    # As in a dense row, validation items count toward the scale of the scores, and are left out only now.
    state[trained_on] = 0
    state[known] = _KNOWN
    if len(known) > len(trained_on):
        positive = _drop_known(items[:positive], values[:positive], state)
        negative = end - _drop_known(items[negative:][::-1], values[negative:][::-1], state)

    least = kth_largest(values[:positive], len(top))
    for place in range(positive):
        if values[place] >= least:
            offer(best, top, popularity, values[place], items[place])
    filled = positive
    for item in catalogue.by_popularity:
        if filled >= len(top):
            break
        if state[item] == 0:
            top[filled], best[filled] = item, catalogue.floor[item]
            filled += 1
    if filled < len(top):
        for place in range(negative, end):
            offer(best, top, popularity, values[place], items[place])

    if len(held):
        for place in range(positive):
            sums[items[place]] = values[place]
        for place in range(negative, end):
            sums[items[place]] = values[place]
        passed = np.concatenate((popularity[items[:positive]], popularity[items[negative:]], popularity[known]))
        for place, item in enumerate(held):
            if state[item] == 0:
                above, level = _count(passed, popularity[item])
                above, level = positive + catalogue.more_popular[item] - above, catalogue.as_popular[item] - level
            elif sums[item] > 0:
                above, level = _count(values[:positive], sums[item])
            else:
                above, level = _count(values[negative:], sums[item])
                above += negative - 1 - len(known)
            ranks[place] = above + (level + 1) / 2
    for item in met[:count]:
        sums[item], state[item] = 0, 0
    state[known], sums[trained_on] = 0, 0


@kernel(parallel=True)
def _rank_users(
    catalogue: _Catalogue,
    histories: SparseRows,
    users: np.ndarray,
    known: SparseRows,
    held: SparseRows,
    threads: int,
    top: np.ndarray,
    best: np.ndarray,
    ranks: np.ndarray,
) -> None:
    n_items = len(catalogue.popularity)
    for thread in prange(threads):
        sums, values, state = np.zeros(n_items, np.float32), np.empty(n_items, np.float32), np.zeros(n_items, np.uint8)
        scratch = sums, state, np.empty(n_items + 1, np.uint32), np.empty(n_items, np.uint32), values
        for first in range(np.int64(thread) * _USERS_PER_TURN, len(users), threads * _USERS_PER_TURN):
            for row in range(first, min(first + _USERS_PER_TURN, len(users))):
                own = known.indices[known.indptr[row] : known.indptr[row + 1]]
                start, stop = held.indptr[row], held.indptr[row + 1]
                asked = held.indices[start:stop]
                _rank_user(
                    catalogue, histories, users[row], own, asked, scratch, top[row], best[row], ranks[start:stop]
                )


class SparseLists:
    def __init__(
        self, weights: SparseRows, histories: SparseRows, popularity: np.ndarray, factors: np.ndarray, places: int
    ) -> None:
        """`histories` has a row for every user, and `factors` multiplies each item's score."""
        ordered = np.sort(popularity[1:])
        less_popular = np.searchsorted(ordered, popularity, "left")
        not_more_popular = np.searchsorted(ordered, popularity, "right")
        self._histories = histories
        self._catalogue = _Catalogue(
            starts=weights.indptr,
            targets=weights.indices,
            weights=weights.data,
            factors=factors,
            discounts=np.zeros(0, np.float32),
            places=places,
            popularity=popularity.astype(np.int32),
            floor=floor_scores(popularity),
            by_popularity=np.argsort(-popularity, kind="stable"),
            more_popular=len(ordered) - not_more_popular,
            as_popular=not_more_popular - less_popular,
        )

    def rank(
        self, users: np.ndarray, known: SparseRows, held: SparseRows, k: int, prices: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Top lists, their scores, and the ranks of the `held` items. `known` and `held` have a row for each user."""
        catalogue = self._catalogue if prices is None else self._catalogue._replace(discounts=prices.max() - prices)
        top, best = np.zeros((len(users), k), np.int32), np.full((len(users), k), -np.inf, np.float32)
        ranks = np.empty(len(held.indices))
        _rank_users(catalogue, self._histories, users, known, held, kernel_threads(), top, best, ranks)
        return top, best, ranks

    def pool(self, users: np.ndarray, known: SparseRows, size: int, prices: np.ndarray) -> Pool:
        nothing = SparseRows(np.zeros_like(known.indptr), known.indices[:0], known.data[:0])
        items, values, _ = self.rank(users, known, nothing, size, prices)
        return Pool(items, np.where(values > LEAST_EVIDENCE, values - (prices.max() - prices)[items], -np.inf))
