"""Lists and ranks for a contender that gives every item a score."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from recbole_hetrofair.backtest.contenders import Lists, Past
from recbole_hetrofair.data.snapshot import Snapshot
from recbole_hetrofair.reranking.selection import top_lists

_CELLS_PER_BATCH = 1 << 22


def mean_ranks(scores: np.ndarray, items: np.ndarray) -> list[float]:
    """Of these items within one row of scores. The best rank is 1, and ties share their mean."""
    return [np.count_nonzero(scores > own) + (np.count_nonzero(scores == own) + 1) / 2 for own in scores[items]]


class ScoredContender:
    """A subclass gives `scores`. What a user has had is left out as in a model file, and ties go by popularity."""

    snapshot: Snapshot

    def __init__(self, listable_ids: Collection[str] | None = None) -> None:
        """With `listable_ids`, no other item is listed."""
        self._listable_ids = listable_ids

    def fit(self, past: Past) -> None:
        self.snapshot = past.snapshot

    def scores(self, users: np.ndarray) -> np.ndarray:
        """users x items in a new array, both in the snapshot's numbers. User 0 is a visitor."""
        raise NotImplementedError

    def _excluded(self, user: int) -> np.ndarray:
        barred = self.snapshot.barred.of(user)
        if self.snapshot.counts is not None:  # lists may repeat a history
            return barred
        return np.concatenate([self.snapshot.histories.of(user), barred])

    def _batches(self, user_ids: Sequence[str]) -> Iterator[np.ndarray]:
        """The users' scores, in order, with -inf for what may not be listed."""
        users = self.snapshot.user_numbers(user_ids)
        unlisted = np.flatnonzero(~self.snapshot.is_among(self._listable_ids))
        step = max(1, _CELLS_PER_BATCH // self.snapshot.items.size)
        for start in range(0, len(users), step):
            batch = users[start : start + step]
            scores = self.scores(batch)
            scores[:, unlisted] = -np.inf
            for row, user in zip(scores, batch.tolist(), strict=True):
                row[self._excluded(user)] = -np.inf
            yield scores

    def lists(self, users: Sequence[str], k: int) -> Lists:
        item_ids = np.array(["", *self.snapshot.item_ids], object)
        lists = []
        for scores in self._batches(users):
            items, values = top_lists(scores, min(k, len(item_ids)), self.snapshot.popularity)
            lists += [item_ids[row[is_filled]].tolist() for row, is_filled in zip(items, values > -np.inf, strict=True)]
        return lists

    def ranks(self, users: Sequence[str], items: Lists) -> np.ndarray:
        rows = (row for scores in self._batches(users) for row in scores)
        numbers = self.snapshot.item_numbers([item for own in items for item in own])
        by_user = np.split(numbers, np.cumsum([len(own) for own in items])[:-1])
        return np.array([rank for row, own in zip(rows, by_user, strict=True) for rank in mean_ranks(row, own)])
