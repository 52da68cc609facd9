"""A batch of users as the terms see it."""

import numpy as np

from recbole_hetrofair.reranking.candidates import Candidates
from recbole_hetrofair.reranking.item_weights import SparseRows, recency_weights, rows_sent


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
            popularity: Of all items.
            model_scores: users x items, from the trained model. A blend overwrites them.
            counts: For each entry of `ranks`, how often the user had it. Only where lists may repeat a history.
            users: Their numbers in the training graph, for EASE.
        """
        self.ranks = ranks
        self.n_items = len(popularity)
        self.model_scores = model_scores
        self.counts = counts
        self.users = users
        if counts is None:
            self.candidates = Candidates(ranks.indptr, ranks.indices, popularity)
        else:
            self.candidates = Candidates(np.zeros_like(ranks.indptr), ranks.indices[:0], popularity)
        self._shortened: dict[int, SparseRows] = {}
        self._sent: dict[tuple[str, int | None], SparseRows] = {}

    def __len__(self) -> int:
        return self.ranks.n_rows

    def _latest(self, count: int | None) -> SparseRows:
        if count is None or len(self.ranks.data) <= count:
            return self.ranks
        if count not in self._shortened:
            self._shortened[count] = self.ranks.where(self.ranks.data <= count)
        return self._shortened[count]

    def weighed(self, recency_power: float, latest_items: int | None = None) -> SparseRows:
        """The histories or their latest items, with the n-th latest counting n ** -recency_power."""
        ranks = self._latest(latest_items)
        return SparseRows(ranks.indptr, ranks.indices, recency_weights(ranks.data, recency_power))

    def rows_sent(self, name: str, weights: SparseRows, latest_items: int | None = None) -> SparseRows:
        """A matrix's row for each of those items. Terms that share a matrix share this work."""
        if (name, latest_items) not in self._sent:
            self._sent[name, latest_items] = rows_sent(weights, self._latest(latest_items).indices, self.n_items)
        return self._sent[name, latest_items]


def ranked(histories: list[np.ndarray]) -> SparseRows:
    """From histories that list their oldest item first."""
    if len(histories) == 1:  # a request, for which the steps below take a tenth of the time
        length = len(histories[0])
        return SparseRows(np.array([0, length]), histories[0], np.arange(length, 0, -1))
    starts = np.cumsum([0, *map(len, histories)])
    ends = starts[1:].repeat(starts[1:] - starts[:-1])
    return SparseRows(starts, np.concatenate(histories), ends - np.arange(starts[-1]))
