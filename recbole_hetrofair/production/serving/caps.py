"""Caps on how many items of one list may share a value, such as a brand."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from recbole_hetrofair.core.reranking.selection import top_lists

# A first look at this many items for each place usually fills a list.
_ITEMS_PER_PLACE = 3


class Caps:
    def __init__(self, groups: Sequence[np.ndarray], limits: Sequence[int], n_items: int) -> None:
        """A list may hold at most `limits[g]` of the items `groups[g]`. An item may be in any number of groups."""
        self._groups = groups
        self.limits = list(limits)
        members = np.concatenate([np.zeros(0, np.int32), *groups])
        group_of_member = np.repeat(np.arange(len(groups), dtype=np.int32), [len(group) for group in groups])
        # Each item's groups, as the rows of a CSR matrix.
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(members, minlength=n_items))])
        self.groups_by_item = group_of_member[np.argsort(members, kind="stable")]

    @cached_property
    def _as_lists(self) -> tuple[list[int], list[int]]:
        """A request walks through a few dozen items, for which Python's lists are quicker than arrays."""
        return self.starts.tolist(), self.groups_by_item.tolist()

    def _walk(self, items: np.ndarray, k: int, listed: list[int], counts: dict[int, int]) -> None:
        """Append to `listed` those of these items that fit, in order, until it has k. `counts` is kept up to date."""
        starts, groups_by_item = self._as_lists
        for item in items.tolist():
            groups = groups_by_item[starts[item] : starts[item + 1]]
            if any(counts.get(group, 0) == self.limits[group] for group in groups):
                continue
            for group in groups:
                counts[group] = counts.get(group, 0) + 1
            listed.append(item)
            if len(listed) == k:
                return

    def walked(self, ranking: np.ndarray, k: int) -> list[int]:
        """Return the first k items of a ranking that fit, or as many as it has."""
        listed: list[int] = []
        self._walk(ranking, k, listed, counts={})
        return listed

    def _list(self, scores: np.ndarray, best: np.ndarray, k: int, popularity: np.ndarray) -> list[int]:
        """Walk down one row of scores, whose `best` items are known, until the list is full or no item is left."""
        listed: list[int] = []
        counts: dict[int, int] = {}
        self._walk(best, k, listed, counts)
        while len(listed) < k and len(best):
            scores = scores.copy()
            scores[best] = -np.inf
            for group, count in counts.items():
                if count == self.limits[group]:
                    scores[self._groups[group]] = -np.inf
            items, values = top_lists(scores[None], min(2 * len(best), len(scores)), popularity)
            best = items[values > -np.inf]
            self._walk(best, k, listed, counts)
        return listed

    def top_lists(self, scores: np.ndarray, k: int, popularity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `selection.top_lists`, but an item that would exceed a cap is passed over."""
        best, best_scores = top_lists(scores, min(_ITEMS_PER_PLACE * k, scores.shape[1]), popularity)
        items = np.zeros((len(scores), k), np.intp)
        values = np.full((len(scores), k), -np.inf, scores.dtype)
        for row, own_scores in enumerate(scores):
            listed = self._list(own_scores, best[row][best_scores[row] > -np.inf], k, popularity)
            items[row, : len(listed)] = listed
            values[row, : len(listed)] = own_scores[listed]
        return items, values
