"""A batch of users as the terms see it."""

from functools import cached_property

import numpy as np

from recbole_hetrofair.core.reranking.candidates import Candidates
from recbole_hetrofair.core.reranking.item_weights import recency_weights, rows_sent
from recbole_hetrofair.core.reranking.packed_rows import PackedRows
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows


class Queries:
    def __init__(
        self,
        ranks: SparseRows,
        popularity: np.ndarray,
        model_scores: np.ndarray | None = None,
        counts: np.ndarray | None = None,
        users: np.ndarray | None = None,
    ) -> None:
        """
        Args:
            ranks: A row for each user's history, with 1 for the latest item, 2 for the one before, and so on.
            popularity: Each item's number of users.
            model_scores: users x items, from the trained model. A blend overwrites them.
            counts: For each entry of `ranks`, how often the user had it. Only where lists may repeat a history.
            users: The users' numbers in the training graph, which EASE needs.
        """
        self.ranks = ranks
        self.n_items = len(popularity)
        self.model_scores = model_scores
        self.counts = counts
        self.users = users
        self._popularity = popularity
        self.not_candidates = ranks
        if counts is not None:  # a list may repeat the history
            self.not_candidates = SparseRows(np.zeros_like(ranks.indptr), ranks.indices[:0], ranks.data[:0])
        self._latest_by_count: dict[int, SparseRows] = {}
        self._rows_by_matrix: dict[tuple[str, int | None], SparseRows] = {}

    def __len__(self) -> int:
        return self.ranks.n_rows

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.not_candidates.indptr, self.not_candidates.indices, self._popularity)

    def _latest(self, count: int | None) -> SparseRows:
        """Return the ranks of each history's latest `count` items, or of all items for None."""
        if count is None or len(self.ranks.data) <= count:
            return self.ranks
        if count not in self._latest_by_count:
            self._latest_by_count[count] = self.ranks.where(self.ranks.data <= count)
        return self._latest_by_count[count]

    def weighed(self, recency_power: float, latest_items: int | None = None) -> SparseRows:
        """Return the histories, cut to their latest items, with the weight n ** -recency_power on the n-th latest."""
        ranks = self._latest(latest_items)
        return SparseRows(ranks.indptr, ranks.indices, recency_weights(ranks.data, recency_power))

    def rows_sent(self, name: str, weights: SparseRows | PackedRows, latest_items: int | None = None) -> SparseRows:
        """Return the row of `weights` for each of the histories' latest items.

        The result is kept under the matrix's `name`, so that terms which share a matrix share this work.
        """
        key = name, latest_items
        if key not in self._rows_by_matrix:
            items = self._latest(latest_items).indices
            self._rows_by_matrix[key] = rows_sent(weights, items, self.n_items)
        return self._rows_by_matrix[key]


def ranked(histories: list[np.ndarray]) -> SparseRows:
    """Return a row of ranks for each history, with 1 for its latest item. A history lists its oldest item first."""
    if len(histories) == 1:  # a single request, which would spend a tenth of its time on the general steps below
        length = len(histories[0])
        return SparseRows(np.array([0, length]), histories[0], np.arange(length, 0, -1))
    starts = np.cumsum([0, *map(len, histories)])
    lengths = starts[1:] - starts[:-1]
    ranks = starts[1:].repeat(lengths) - np.arange(starts[-1])
    return SparseRows(starts, np.concatenate(histories), ranks)
