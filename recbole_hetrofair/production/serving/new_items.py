"""New items, which have no interactions yet. Each borrows from its text neighbours, the items with a like text:

    a_ij              = K_ij ** 2 over the nearest known items i, scaled to a sum of 1
    v_ui              = x_ui + borrow * max(LocalRidge(u, i), 0)
    suitability(u, j) = sqrt(sum over i of a_ij * v_ui / |v_u|)

A known item is one with interactions. K is the cosine similarity of two texts, and x_ui is 1 if user u has item i.

A log cannot teach how much to show new items, so their share is a setting. Every list has them at the rate that meets
it, in the order of their values, which are suitabilities less prices. The share thus holds for whichever users come.
A user's j-th new item has (j - phase) / rate known items ahead of it, where the phase in [0, 1) follows from the
history. Known items keep their scores. New items are numbered after the known ones.
"""

import numpy as np

from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE, history_scores, summed_by_user
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.selection import best_unordered
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.core.reranking.terms.base import Arrays, TermSettings

# Where suitabilities tie, a little of each user's own noise spreads the items. One price for all users could not.
_NOISE = 1e-3
# Its multiples, modulo 1, spread evenly. That gives noise which is the same at every request.
_INVERSE_GOLDEN_RATIO = 0.6180339887498949
# How far a history of only new items lifts the known items with like texts, in spans from the median score to the best.
_LIFT = 2.0
# How far the lowest new item lies below the last threshold, and, in spans of the scores, below the last known item.
_MARGIN = 1e-3
# New items are placed at their rate this far down a list, so that the share holds for lists of any usual length.
_RANKS_PLACED = 50


def _phase_sums(histories: SparseRows) -> np.ndarray:
    """Return a number for each history. Modulo 1, they spread evenly."""
    entry_phases = histories.indices * _INVERSE_GOLDEN_RATIO % 1
    return np.bincount(histories.row_of_entries, weights=entry_phases, minlength=histories.n_rows)


class NewItems:
    """Scores the new items. With n known items and m new ones, `arrays` holds:

    new.neighbours   K ** 2, as m x (n + m)
    new.lenders      the transpose of new.neighbours
    new.scale        a factor for each new item, so that its K ** 2 sum to 1 and a typical user's best suitability is 1
    new.prices       a price for each new item
    new.rate         the number of new items for each known item of a list
    new.thresholds   optional, in place of the rate: the same `_thresholds` for all users
    """

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        self.arrays = arrays
        self._neighbours = SparseRows.stored(arrays, "new.neighbours")
        self._neighbours_by_item = SparseRows.stored(arrays, "new.lenders")
        self.ridge = LocalRidgeTerm(arrays, settings)
        self._borrow = settings["borrow"]
        self._n_all_items = self._neighbours_by_item.n_rows
        self.count = self._neighbours.n_rows
        self.first = self._n_all_items - self.count  # the number of the first new item
        self._item_phases = (np.arange(self.count) * _INVERSE_GOLDEN_RATIO % 1).astype(np.float32)

    @property
    def n_thresholds(self) -> int:
        return len(self.arrays["new.thresholds"]) if "new.thresholds" in self.arrays else _RANKS_PLACED

    def borrowed(self, ridge_scores: np.ndarray) -> np.ndarray:
        return self._borrow * np.maximum(ridge_scores, 0)

    def _noise(self, histories: SparseRows) -> np.ndarray:
        """Return small numbers, as users x new items, that depend only on the user's history and the item."""
        return _NOISE * ((self._item_phases + _phase_sums(histories)[:, None].astype(np.float32)) % 1)

    def suitabilities(self, queries: Queries, histories: SparseRows) -> np.ndarray:
        """Return how well each new item suits each user, as users x new items.

        `histories` is like `queries.ranks`, but also holds the new items that the users have.
        """
        affinities = np.zeros((len(queries), self._n_all_items), np.float32)
        affinities[:, : self.first] = self.borrowed(self.ridge.scores(queries))
        affinities[histories.row_of_entries, histories.indices] += 1
        rows, items = np.nonzero(affinities > LEAST_EVIDENCE)
        indptr = np.searchsorted(rows, np.arange(len(affinities) + 1))
        return self.suitabilities_from(SparseRows(indptr, items, affinities[rows, items]), histories)

    def suitabilities_from(self, affinities: SparseRows, histories: SparseRows) -> np.ndarray:
        """As `suitabilities`, given v_ui."""
        rows = affinities.row_of_entries
        lengths = np.sqrt(np.bincount(rows, np.square(affinities.data), affinities.n_rows)).astype(np.float32)
        normalised = affinities._replace(data=affinities.data / np.maximum(lengths, 1)[rows])
        suitabilities = np.sqrt(
            history_scores(self._neighbours_by_item, normalised, self.count) * self.arrays["new.scale"]
        )
        suitabilities += self._noise(histories)
        return suitabilities

    def lift_by_new_history(self, scores: np.ndarray, histories: SparseRows) -> None:
        """Raise, in place, the scores of the known items whose text is like that of a history's new items.

        The lift is in proportion to the share of the history that is new.
        """
        new_histories = histories.where(histories.indices >= self.first)
        for row in np.flatnonzero(new_histories.lengths):
            new_history = new_histories.take(np.array([row]))
            neighbours = self._neighbours.take(new_history.indices - self.first)
            equally_weighted = new_history._replace(data=np.ones(len(new_history.data), np.float32))
            similarity = summed_by_user(neighbours, equally_weighted, self._n_all_items)[0, : self.first]
            relative_similarity = similarity / max(similarity.max(), LEAST_EVIDENCE)
            span = (scores[row, 1:].max() - np.median(scores[row, 1:])) or 1.0
            new_share = new_histories.lengths[row] / histories.lengths[row]
            scores[row] += _LIFT * new_share * span * np.sqrt(relative_similarity)

    def _thresholds(self, values: np.ndarray, phase: float) -> np.ndarray:
        """For each of a user's best known items, the value above which a new item goes ahead of it.

        A user with no history has the phase NaN, and nothing to choose new items by.
        """
        if "new.thresholds" in self.arrays:
            return self.arrays["new.thresholds"]
        rate = self.arrays["new.rate"][0]
        if not rate or np.isnan(phase):
            return np.full(_RANKS_PLACED, np.inf)
        counts_ahead = rate * np.arange(1, _RANKS_PLACED + 1) + phase
        n_placed = min(len(values), int(counts_ahead[-1]) + 1)
        best = np.sort(np.partition(values, -n_placed)[-n_placed:])[::-1]
        # The j-th best value is the threshold for a count of j. Two further points cover lower and higher counts.
        counts = np.append(np.arange(n_placed + 1), max(counts_ahead[-1], n_placed) + 1)
        return np.interp(counts_ahead, counts, [best[0] + 1, *best, best[-1] - 1])

    def scores(
        self, best_scores: np.ndarray, lowest_scores: np.ndarray, suitabilities: np.ndarray, histories: SparseRows
    ) -> np.ndarray:
        """Return users x new items: scores that place them among each user's known items.

        Of those, it needs the best scores in descending order, one for each threshold, and the lowest score.
        """
        scores = (suitabilities - self.arrays["new.prices"]).astype(np.float32)
        phases = np.where(histories.lengths > 0, _phase_sums(histories) % 1, np.nan)
        for row, best, lowest, phase in zip(scores, best_scores, lowest_scores, phases, strict=True):
            if length := np.count_nonzero(best > -np.inf):
                row[:] = _as_scores(row, self._thresholds(row, phase)[:length], best[:length], lowest)
        return scores

    def placed(self, scores: np.ndarray, suitabilities: np.ndarray, histories: SparseRows) -> np.ndarray:
        """Return users x all items: the known items' `scores`, and then the new ones'. -inf marks the unlistable."""
        _, best_scores = best_unordered(scores, self.n_thresholds)
        lowest_scores = scores.min(axis=1, where=scores > -np.inf, initial=np.inf)
        return np.hstack([scores, self.scores(-np.sort(-best_scores, axis=1), lowest_scores, suitabilities, histories)])

    def similarities(self, items: np.ndarray, among_known: np.ndarray) -> np.ndarray:
        """Return how alike the items are, as `items` x all items, with -inf where there is no evidence.

        `among_known` holds the similarities to all known items, with a row for each known one of `items`.
        A new item's row holds the cosines of the texts. In a known item's row the cosines are scaled, so that a new
        item with the same text would tie with the most similar known item.
        """
        is_new = items >= self.first
        similarities = np.full((len(items), self._n_all_items), -np.inf, np.float32)
        similarities[~is_new, : self.first] = among_known

        of_new = self._neighbours.take(items[is_new] - self.first)
        new_rows = np.flatnonzero(is_new)[of_new.row_of_entries]
        similarities[new_rows, of_new.indices] = np.sqrt(of_new.data)

        known_to_new = self._neighbours_by_item.take(items[~is_new])
        best = among_known.max(axis=1, initial=-np.inf)
        scales = np.where(best > 0, best, 1)[known_to_new.row_of_entries]
        known_rows = np.flatnonzero(~is_new)[known_to_new.row_of_entries]
        similarities[known_rows, self.first + known_to_new.indices] = np.sqrt(known_to_new.data) * scales
        return similarities

    def contributions(self, query: Queries, history: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Return what each item of one user's history adds to each of `items`, as history x `items`.

        A cell is 0 where both items are known. `query` holds the history without its new items.
        """
        added = np.zeros((len(history), len(items)))
        is_known = history < self.first
        to_new_items = self._neighbours_by_item.take(items)
        for column, item in enumerate(items):
            if item < self.first:
                new_neighbours = to_new_items.take(np.array([column]))
                added[:, column] = _values_at(history - self.first, new_neighbours)
                continue
            neighbours = self._neighbours.take(np.array([item - self.first]))
            added[:, column] = _values_at(history, neighbours)
            known_neighbours = neighbours.where(neighbours.indices < self.first)
            added_to_neighbours = np.maximum(self.ridge.added_by_each(query, known_neighbours.indices), 0)
            through_ridge = added_to_neighbours @ known_neighbours.data
            added[is_known, column] += self._borrow * through_ridge
        return added


def _values_at(columns: np.ndarray, row: SparseRows) -> np.ndarray:
    """Return the values of one sparse row at these columns, with 0 where it has no entry."""
    values = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
    return np.array([values.get(column, 0.0) for column in columns.tolist()])


def _as_scores(values: np.ndarray, thresholds: np.ndarray, top_scores: np.ndarray, lowest_score: float) -> np.ndarray:
    """Return one user's values of the new items on the scale of that user's scores, in unchanged order.

    A value at the r-th threshold gets the r-th of `top_scores`, and values between thresholds are interpolated.
    Both arrays are in descending order. An infinite threshold admits no new item.
    """
    span = (top_scores[0] - lowest_score) or 1.0
    is_open = thresholds < np.inf
    if not is_open.any():  # all new items go below all known ones
        value_range = np.ptp(values) or 1.0
        return lowest_score - span + span * (values - values.max()) / value_range
    thresholds = thresholds[is_open]
    top_scores = top_scores[is_open]
    # Two further points, at the ends, cover the values above the first threshold and below the last.
    value_above = max(values.max(), thresholds[0]) + 1
    value_below = min(values.min(), thresholds[-1]) - _MARGIN
    score_above = top_scores[0] + (span if is_open[0] else 0)
    score_below = lowest_score - _MARGIN * span
    rising_values = [value_below, *thresholds[::-1], value_above]
    rising_scores = [score_below, *top_scores[::-1], score_above]
    return np.interp(values, rising_values, rising_scores)
