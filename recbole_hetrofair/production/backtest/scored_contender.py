"""Lists and ranks for a contender that gives every item a score."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from recbole_hetrofair.core.reranking.selection import top_lists
from recbole_hetrofair.core.reranking.top_lists import mean_rank
from recbole_hetrofair.production.backtest.contenders import Lists, Past
from recbole_hetrofair.production.backtest.snapshot import Snapshot

_CELLS_PER_BATCH = 1 << 22


def mean_ranks(scores: np.ndarray, items: np.ndarray) -> list[float]:
    """Return the ranks of these items within one row of scores. The best rank is 1, and ties share their mean."""
    return [mean_rank(scores, score) for score in scores[items]]


class ScoredContender:
    """A subclass gives `scores`. A user's history is left out as in a model file, and ties go by popularity."""

    snapshot: Snapshot

    def __init__(self, listable_ids: Collection[str] | None = None) -> None:
        """With `listable_ids`, no other item is listed."""
        self._listable_ids = listable_ids

    def fit(self, past: Past) -> None:
        self.snapshot = past.snapshot

    def scores(self, users: np.ndarray) -> np.ndarray:
        """Return a new users x items array, with both in the snapshot's numbers. User 0 is a visitor."""
        raise NotImplementedError

    def _batches(self, user_ids: Sequence[str]) -> Iterator[np.ndarray]:
        """Yield the users' scores in batches and in order, with -inf for what may not be listed."""
        users = self.snapshot.user_numbers(user_ids)
        unlisted = np.flatnonzero(~self.snapshot.is_among(self._listable_ids))
        batch_size = max(1, _CELLS_PER_BATCH // self.snapshot.items.size)
        for start in range(0, len(users), batch_size):
            batch = users[start : start + batch_size]
            scores = self.scores(batch)
            scores[:, unlisted] = -np.inf
            for row, user in zip(scores, batch.tolist(), strict=True):
                row[self.snapshot.excluded_for(user)] = -np.inf
            yield scores

    def lists(self, users: Sequence[str], k: int) -> Lists:
        lists, _ = self.lists_and_ranks(users, k, items=[[] for _ in users])
        return lists

    def lists_and_ranks(self, users: Sequence[str], k: int, items: Lists) -> tuple[Lists, np.ndarray]:
        item_ids = np.array(["", *self.snapshot.item_ids], object)
        items_by_user = iter(self.snapshot.item_numbers_of_each(items))
        lists = []
        ranks = []
        for scores in self._batches(users):
            listed, values = top_lists(scores, min(k, len(item_ids)), self.snapshot.popularity)
            for row, own_scores in enumerate(scores):
                lists.append(item_ids[listed[row][values[row] > -np.inf]].tolist())
                ranks += mean_ranks(own_scores, next(items_by_user))
        return lists, np.array(ranks)
