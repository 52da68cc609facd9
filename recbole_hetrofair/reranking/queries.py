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
        self._sent: dict[str, SparseRows] = {}

    def __len__(self) -> int:
        return self.ranks.n_rows

    def weighed(self, recency_power: float) -> SparseRows:
        """The histories, with the n-th latest item counting n ** -recency_power."""
        return SparseRows(self.ranks.indptr, self.ranks.indices, recency_weights(self.ranks.data, recency_power))

    def rows_sent(self, name: str, weights: SparseRows) -> SparseRows:
        """A matrix's row for each item of the histories. Terms that share a matrix share this work."""
        if name not in self._sent:
            self._sent[name] = rows_sent(weights, self.ranks.indices, self.n_items)
        return self._sent[name]


def ranked(starts: np.ndarray, items: np.ndarray) -> SparseRows:
    """From histories that list their oldest item first, cut at `starts`."""
    ends = starts[1:].repeat(starts[1:] - starts[:-1])
    return SparseRows(starts, items, ends - np.arange(len(items)))
