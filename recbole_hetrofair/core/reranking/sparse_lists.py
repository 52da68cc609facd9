"""Top lists and ranks from sparse item-to-item weights, without a dense row. They equal those of the blend."""

from typing import NamedTuple

import numpy as np
from numba import prange

from recbole_hetrofair.core.graph.order_statistics import kth_largest
from recbole_hetrofair.core.reranking.candidates import Pool
from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE, floor_scores
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.top_lists import mean_rank, mean_rank_in_shared_order, offer
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

# An item's state while one user is ranked.
_NO_EVIDENCE = 0
_REACHED = 1  # by a weight from the user's history
_KNOWN = 2  # the user has it, so it is never listed
_USERS_PER_TURN = 16


class _Catalogue(NamedTuple):
    # The weights, as three arrays: a parallel loop takes no tuple within a tuple.
    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    factors: np.ndarray  # on each item's score
    discounts: np.ndarray  # empty without prices
    places: int
    popularity: np.ndarray
    floor: np.ndarray  # each item's score without evidence
    sorted_popularity: np.ndarray  # ascending, and without the padding
    by_popularity: np.ndarray


@kernel
def _add_up_scores(
    catalogue: _Catalogue, histories: SparseRows, user: int, sums: np.ndarray, state: np.ndarray, reached: np.ndarray
) -> int:
    """Add the user's scores to `sums`, list the items that they reach in `reached`, and return how many those are.

    Items that are marked as known beforehand are not listed.
    """
    starts = catalogue.starts
    targets = catalogue.targets
    weights = catalogue.weights
    n_reached = 0
    for edge in range(histories.indptr[user], histories.indptr[user + 1]):
        source = histories.indices[edge]
        source_weight = histories.data[edge]
        for entry in range(starts[source], starts[source + 1]):
            item = np.uint32(targets[np.uint64(entry)])
            # To save a branch, every item is written, and the count moves on only for a new one.
            reached[n_reached] = item
            n_reached += state[item] == _NO_EVIDENCE
            state[item] |= _REACHED
            sums[item] += source_weight * weights[np.uint64(entry)]
    return n_reached


@kernel
def _apply_prices(catalogue: _Catalogue, items: np.ndarray, values: np.ndarray) -> np.float32:
    """Scale the positive scores so that the best have a mean of 1, add the discounts, and return the scale factor."""
    places = catalogue.places
    last_listed = kth_largest(values, places)
    total = 0.0
    n_above = 0
    for value in values:
        if value > last_listed:
            total += value
            n_above += 1
    total += (places - n_above) * np.float64(last_listed)
    if total <= places * LEAST_EVIDENCE:
        return np.float32(1)
    factor = np.float32(places / total)
    for place in range(len(items)):
        values[place] = values[place] * factor + catalogue.discounts[items[place]]
    return factor


@kernel
def _drop_known(items: np.ndarray, values: np.ndarray, state: np.ndarray) -> int:
    """Move the items that are not known, and their values, to the front. Return how many they are."""
    n_kept = 0
    for place in range(len(items)):
        items[n_kept], values[n_kept] = items[place], values[place]
        n_kept += state[items[n_kept]] != _KNOWN
    return n_kept


@kernel
def _rank_user(
    catalogue: _Catalogue,
    histories: SparseRows,
    user: int,
    known: np.ndarray,
    held_out: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    top_items: np.ndarray,
    top_scores: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """Write one user's list into `top_items` and `top_scores`, and the ranks of the held-out items into `ranks`."""
    sums, state, reached, items, values = scratch
    popularity = catalogue.popularity
    n_items = len(sums)
    trained_on = histories.indices[histories.indptr[user] : histories.indptr[user + 1]]
    state[0] = _KNOWN
    state[trained_on] = _KNOWN
    n_reached = _add_up_scores(catalogue, histories, user, sums, state, reached)

    # Positive scores go to the front of `items` and `values`, and negative ones to the back.
    n_positive = 0
    first_negative = n_items
    for item in reached[:n_reached]:
        value = sums[item] * catalogue.factors[item]
        if value > LEAST_EVIDENCE:
            items[n_positive], values[n_positive] = item, value
            n_positive += 1
        elif value < -LEAST_EVIDENCE:
            first_negative -= 1
            items[first_negative], values[first_negative] = item, value
        else:
            state[item] = _NO_EVIDENCE
    if len(catalogue.discounts):
        factor = _apply_prices(catalogue, items[:n_positive], values[:n_positive])
        values[first_negative:] *= factor

    # As in a dense row, validation items count toward the scale of the scores, and are left out only now.
    state[trained_on] = _NO_EVIDENCE
    state[known] = _KNOWN
    if len(known) > len(trained_on):
        n_positive = _drop_known(items[:n_positive], values[:n_positive], state)
        n_negative = _drop_known(items[first_negative:][::-1], values[first_negative:][::-1], state)
        first_negative = n_items - n_negative

    # The list takes positive scores first, then items without evidence by popularity, then negative scores.
    last_listed = kth_largest(values[:n_positive], len(top_items))
    for place in range(n_positive):
        if values[place] >= last_listed:
            offer(top_scores, top_items, popularity, values[place], items[place])
    n_filled = n_positive
    for item in catalogue.by_popularity:
        if n_filled >= len(top_items):
            break
        if state[item] == _NO_EVIDENCE:
            top_items[n_filled] = item
            top_scores[n_filled] = catalogue.floor[item]
            n_filled += 1
    if n_filled < len(top_items):
        for place in range(first_negative, n_items):
            offer(top_scores, top_items, popularity, values[place], items[place])

    # Ranks follow the same order.
    if len(held_out):
        for place in range(n_positive):
            sums[items[place]] = values[place]
        for place in range(first_negative, n_items):
            sums[items[place]] = values[place]
        # The popularity of the items that are not ranked by it: those with evidence, and the known ones.
        set_aside = np.concatenate(
            (popularity[items[:n_positive]], popularity[items[first_negative:]], popularity[known])
        )
        n_not_negative = first_negative - 1 - len(known)
        for place, item in enumerate(held_out):
            if state[item] == _NO_EVIDENCE:
                rank = mean_rank_in_shared_order(catalogue.sorted_popularity, set_aside, popularity[item])
                ranks[place] = n_positive + rank
            elif sums[item] > 0:
                ranks[place] = mean_rank(values[:n_positive], sums[item])
            else:
                ranks[place] = n_not_negative + mean_rank(values[first_negative:], sums[item])

    # Leave the scratch arrays clean for the next user.
    for item in reached[:n_reached]:
        sums[item] = 0
        state[item] = _NO_EVIDENCE
    state[known] = _NO_EVIDENCE
    sums[trained_on] = 0


@kernel(parallel=True)
def _rank_users(
    catalogue: _Catalogue,
    histories: SparseRows,
    users: np.ndarray,
    known: SparseRows,
    held_out: SparseRows,
    threads: int,
    top_items: np.ndarray,
    top_scores: np.ndarray,
    ranks: np.ndarray,
) -> None:
    n_items = len(catalogue.popularity)
    for thread in prange(threads):
        sums = np.zeros(n_items, np.float32)
        state = np.zeros(n_items, np.uint8)
        reached = np.empty(n_items + 1, np.uint32)
        items = np.empty(n_items, np.uint32)
        values = np.empty(n_items, np.float32)
        scratch = sums, state, reached, items, values
        for first in range(np.int64(thread) * _USERS_PER_TURN, len(users), threads * _USERS_PER_TURN):
            for row in range(first, min(first + _USERS_PER_TURN, len(users))):
                known_items = known.indices[known.indptr[row] : known.indptr[row + 1]]
                start, stop = held_out.indptr[row], held_out.indptr[row + 1]
                _rank_user(
                    catalogue,
                    histories,
                    users[row],
                    known_items,
                    held_out.indices[start:stop],
                    scratch,
                    top_items[row],
                    top_scores[row],
                    ranks[start:stop],
                )


class SparseLists:
    def __init__(
        self, weights: SparseRows, histories: SparseRows, popularity: np.ndarray, factors: np.ndarray, places: int
    ) -> None:
        """`histories` has a row for every user, and `factors` multiplies each item's score."""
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
            sorted_popularity=np.sort(popularity[1:]).astype(np.int32),
            by_popularity=np.argsort(-popularity, kind="stable"),
        )

    def rank(
        self, users: np.ndarray, known: SparseRows, held_out: SparseRows, k: int, prices: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the users' top k items, their scores, and the ranks of the held-out items.

        `known` and `held_out` have a row for each of `users`. Known items are neither listed nor counted in a rank.
        """
        catalogue = self._catalogue
        if prices is not None:
            catalogue = catalogue._replace(discounts=prices.max() - prices)
        top_items = np.zeros((len(users), k), np.int32)
        top_scores = np.full((len(users), k), -np.inf, np.float32)
        ranks = np.empty(len(held_out.indices))
        _rank_users(catalogue, self._histories, users, known, held_out, kernel_threads(), top_items, top_scores, ranks)
        return top_items, top_scores, ranks

    def pool(self, users: np.ndarray, known: SparseRows, size: int, prices: np.ndarray) -> Pool:
        """Return each user's `size` best candidates under these prices. Items without evidence get -inf."""
        none_held_out = SparseRows(np.zeros_like(known.indptr), known.indices[:0], known.data[:0])
        items, scores, _ = self.rank(users, known, none_held_out, size, prices)
        discounts = prices.max() - prices
        relevance = np.where(scores > LEAST_EVIDENCE, scores - discounts[items], -np.inf)
        return Pool(items, relevance)
