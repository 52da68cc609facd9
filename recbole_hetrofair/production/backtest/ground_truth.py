"""The items that users interacted with in a window, and where a contender's lists hit them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.production.backtest.contenders import Lists
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.backtest.windows import Pairs


@dataclass(frozen=True)
class WindowRanking(Ranking):
    """A ranking that also knows of items that the past lacks, and that therefore have no number.

    They count in accuracy, as part of the long tail, but not in exposure.
    """

    unnumbered_counts: np.ndarray  # how many of them each user interacted with
    unnumbered_places: np.ndarray  # users x k: where a list holds one
    unnumbered_hits: np.ndarray  # users x k: where it holds one that the user interacted with

    def hits(self, group: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        hits, counts = super().hits(group)
        # Unnumbered items go with the padding, which is never in the short head.
        has_the_long_tail = group is None or group[0]
        if has_the_long_tail:
            return hits | self.unnumbered_hits, counts + self.unnumbered_counts
        return hits, counts


@dataclass(frozen=True)
class GroundTruth:
    """The items that the judged users interacted with in a window."""

    user_ids: list[str]
    items: SparseRows  # a sorted row for each user: those that the past has and may list, in its numbers
    other_item_ids: list[set[str]]  # for each user: all others
    is_sample: bool  # whether the window has more users than these

    @classmethod
    def of(
        cls, pairs: Pairs, log: Log, snapshot: Snapshot, is_listable: np.ndarray, most_users: int, seed: int
    ) -> "GroundTruth":
        """`pairs` are in the codes of the whole `log`. Of more than `most_users`, a seeded sample is judged."""
        all_users = np.unique(pairs.users)
        judged_users = np.sort(np.random.default_rng(seed).permutation(all_users)[:most_users])
        is_judged = np.isin(pairs.users, judged_users)
        # These have an entry for each pair of a judged user.
        rows = np.searchsorted(judged_users, pairs.users[is_judged])
        item_ids = [log.item_ids[code] for code in pairs.items[is_judged].tolist()]
        items = snapshot.item_numbers(item_ids)
        is_on_listable_item = is_listable[items]

        other_item_ids = [set[str]() for _ in judged_users]
        for pair in np.flatnonzero(~is_on_listable_item).tolist():
            other_item_ids[rows[pair]].add(item_ids[pair])
        order = np.lexsort((items, rows))
        order = order[is_on_listable_item[order]]
        starts = np.searchsorted(rows[order], np.arange(len(judged_users) + 1))
        return cls(
            user_ids=[log.user_ids[code] for code in judged_users.tolist()],
            items=SparseRows(indptr=starts, indices=items[order], data=np.ones(len(order))),
            other_item_ids=other_item_ids,
            is_sample=len(judged_users) < len(all_users),
        )

    @property
    def other_counts(self) -> np.ndarray:
        return np.array([len(items) for items in self.other_item_ids], int)

    def item_ids(self, snapshot: Snapshot) -> Lists:
        """Return `items` as a list of ids for each user."""
        ids = [snapshot.item_ids[number - 1] for number in self.items.indices.tolist()]
        return [ids[start:stop] for start, stop in zip(self.items.indptr[:-1], self.items.indptr[1:], strict=True)]

    def ranking(self, lists: np.ndarray, ranks: np.ndarray | None = None) -> WindowRanking:
        """Judge lists that are given as a users x k array of the past's item numbers."""
        return WindowRanking(
            users=np.arange(len(self.user_ids)),
            top_items=lists.astype(np.int64),
            counts=self.items.lengths,
            items=self.items.indices.astype(np.int64),
            ranks=np.zeros(0) if ranks is None else ranks,
            unnumbered_counts=self.other_counts,
            unnumbered_places=np.zeros(lists.shape, bool),
            unnumbered_hits=np.zeros(lists.shape, bool),
        )

    def ranking_of_ids(self, lists: Lists, k: int, snapshot: Snapshot, ranks: np.ndarray | None) -> WindowRanking:
        """Judge lists of item ids, which may hold items that the past lacks. An item listed twice counts once."""
        if len(lists) != len(self.user_ids):
            raise ValueError(f"A contender gave {len(lists)} lists for {len(self.user_ids)} users.")
        distinct: Sequence[list[str]] = [list(dict.fromkeys(listed))[:k] for listed in lists]
        lengths = np.array([len(listed) for listed in distinct], int)
        is_filled = np.arange(k) < lengths[:, None]
        numbers = np.zeros(is_filled.shape, np.int64)
        numbers[is_filled] = snapshot.item_numbers([item for listed in distinct for item in listed])
        ranking = self.ranking(numbers, ranks)
        ranking.unnumbered_places[:] = is_filled & (numbers == 0)
        for row, place in zip(*np.nonzero(ranking.unnumbered_places), strict=True):
            ranking.unnumbered_hits[row, place] = distinct[row][place] in self.other_item_ids[row]
        return ranking
