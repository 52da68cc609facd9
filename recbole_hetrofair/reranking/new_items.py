"""Items that have no row yet. Each borrows from the items that read like it, whose cosines are K:

    a_ij       = K_ij ** 2 over the nearest items i that have rows, scaled to a sum of 1
    v_ui       = x_ui + borrow * max(LocalRidge(u, i), 0)
    suit(u, j) = sqrt(sum over i of a_ij * v_ui / |v_u|)

A log cannot teach how much to show them, so that is a choice, which `thresholds` meets: a new item goes ahead of the
r-th of a user's other items if its suit, less its price, is above the r-th threshold. Other items keep their scores.
New items are numbered after the others.
"""

import numpy as np

from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE, SparseRows, history_scores, summed_by_user
from recbole_hetrofair.reranking.queries import Queries
from recbole_hetrofair.reranking.selection import best_unordered
from recbole_hetrofair.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.reranking.terms.base import Arrays, TermSettings

# Where suits tie, a little of each user's own noise spreads the items. One price for all users could not.
_NOISE = 1e-3
_GOLDEN = 0.6180339887498949
# How far a history of only new items lifts those that read like them, in spans from the median score to the best.
_LIFT = 2.0


class NewItems:
    """`arrays` has, with n items that have rows and m new ones:

    new.neighbours   m x (n + m), K ** 2
    new.lenders      its transpose
    new.scale        what makes each new item's K ** 2 sum to 1, and a typical user's best suit 1
    new.prices, new.thresholds
    """

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        self.arrays = arrays
        self._neighbours = SparseRows.stored(arrays, "new.neighbours")
        self._lenders = SparseRows.stored(arrays, "new.lenders")
        self._ridge = LocalRidgeTerm(arrays, settings)
        self._borrow = settings["borrow"]
        self.count = self._neighbours.n_rows
        self.first = self._lenders.n_rows - self.count
        self._phases = (np.arange(self.count) * _GOLDEN % 1).astype(np.float32)

    def suits(self, queries: Queries, histories: SparseRows) -> np.ndarray:
        """users x new items. `histories` has ranks as the queries do, and their new items too."""
        lent = np.zeros((len(queries), self._lenders.n_rows), np.float32)
        lent[:, : self.first] = self._borrow * np.maximum(self._ridge.scores(queries), 0)
        lent[histories.row_of_entries, histories.indices] += 1
        lent /= np.maximum(np.linalg.norm(lent, axis=1, keepdims=True), 1)
        rows, items = np.nonzero(lent > LEAST_EVIDENCE)
        lending = SparseRows(np.searchsorted(rows, np.arange(len(lent) + 1)), items, lent[rows, items])
        suits = np.sqrt(history_scores(self._lenders, lending, self.count) * self.arrays["new.scale"])
        offsets = np.bincount(histories.row_of_entries, histories.indices * _GOLDEN % 1, len(lent))
        suits += _NOISE * ((self._phases + offsets[:, None].astype(np.float32)) % 1)
        return suits

    def lift_by_new_history(self, scores: np.ndarray, histories: SparseRows) -> None:
        """Let the new items of the histories speak for the others, in place, as far as they make up each history."""
        fresh = histories.where(histories.indices >= self.first)
        for row in np.flatnonzero(fresh.lengths):
            own = fresh.take(np.array([row]))
            sent = self._neighbours.take(own.indices - self.first)
            alike = summed_by_user(sent, own._replace(data=np.ones(len(own.data), np.float32)), self._lenders.n_rows)
            alike = alike[0, : self.first]
            span = (scores[row, 1:].max() - np.median(scores[row, 1:])) or 1.0
            share = fresh.lengths[row] / histories.lengths[row]
            scores[row] += _LIFT * share * span * np.sqrt(alike / max(alike.max(), LEAST_EVIDENCE))

    def placed(self, scores: np.ndarray, suits: np.ndarray) -> np.ndarray:
        """users x all items: `scores`, where -inf marks what may not be listed, and then the new items'."""
        thresholds = self.arrays["new.thresholds"]
        values = suits - self.arrays["new.prices"]
        best = -np.sort(-best_unordered(scores, len(thresholds))[1], axis=1)
        whole = np.concatenate([scores, values], axis=1)
        for row, own in enumerate(values):
            anchors = best[row][best[row] > -np.inf]
            if len(anchors):
                lowest = scores[row].min(where=scores[row] > -np.inf, initial=np.inf)
                whole[row, self.first :] = _between(own, thresholds[: len(anchors)], anchors, lowest)
        return whole

    def similarities(self, items: np.ndarray, among_known: np.ndarray) -> np.ndarray:
        """These items x all items. `among_known` has a row for each of them that has rows.

        A new item's are its cosines. In another item's row, a new one of the same text would tie with the best.
        """
        is_new = items >= self.first
        whole = np.full((len(items), self._lenders.n_rows), -np.inf, np.float32)
        whole[~is_new, : self.first] = among_known
        of_new = self._neighbours.take(items[is_new] - self.first)
        whole[np.flatnonzero(is_new)[of_new.row_of_entries], of_new.indices] = np.sqrt(of_new.data)
        to_new, best = self._lenders.take(items[~is_new]), among_known.max(axis=1, initial=-np.inf)
        scaled = np.sqrt(to_new.data) * np.where(best > 0, best, 1)[to_new.row_of_entries]
        whole[np.flatnonzero(~is_new)[to_new.row_of_entries], self.first + to_new.indices] = scaled
        return whole

    def contributions(self, query: Queries, history: np.ndarray, items: np.ndarray) -> np.ndarray:
        """For one user: history x these items, wherever either of the two is new. `query` lacks the new ones."""
        added = np.zeros((len(history), len(items)))
        has_rows = history < self.first
        to_known = self._lenders.take(items)
        for column, item in enumerate(items):
            if item < self.first:
                alike = to_known.take(np.array([column]))
                added[:, column] = _values_at(history - self.first, alike)
                continue
            alike = self._neighbours.take(np.array([item - self.first]))
            added[:, column] = _values_at(history, alike)
            alike = alike.where(alike.indices < self.first)
            through_ridge = np.maximum(self._ridge.added_by_each(query, alike.indices), 0) @ alike.data
            added[has_rows, column] += self._borrow * through_ridge
        return added


def _values_at(columns: np.ndarray, row: SparseRows) -> np.ndarray:
    values = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
    return np.array([values.get(column, 0.0) for column in columns.tolist()])


def _between(values: np.ndarray, thresholds: np.ndarray, anchors: np.ndarray, lowest: float) -> np.ndarray:
    """A rising map that takes each threshold to its anchor. Both fall; an infinite threshold admits no new item."""
    span = (anchors[0] - lowest) or 1.0
    is_open = thresholds < np.inf
    if not is_open.any():
        return lowest - span + span * (values - values.max()) / (np.ptp(values) or 1.0)
    thresholds, anchors = thresholds[is_open], anchors[is_open]
    inputs = [max(values.max(), thresholds[0]) + 1, *thresholds, min(values.min(), thresholds[-1]) - 1e-3]
    outputs = [anchors[0] + (span if is_open[0] else 0), *anchors, lowest - 1e-3 * span]
    return np.interp(values, inputs[::-1], outputs[::-1])
