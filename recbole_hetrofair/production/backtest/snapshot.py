"""What a model can learn from some interactions of a log. No other interaction has any effect on it.

A user or an item goes by three names. Its id is the text in the log, and its code is its place in the log's list of
ids. Its number is its place in a snapshot, and counts from 1, since 0 is padding.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data import histories, splits
from recbole_hetrofair.core.data.filtering import k_core
from recbole_hetrofair.core.data.histories import Histories
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.timeline import Timeline

# In the count of a user's interactions with an item, each loses half its weight over this share of the log.
_COUNT_HALF_LIFE = 1 / 3


class InteractionRules(NamedTuple):
    """Which interactions of a log a model learns from, and whether repeated ones with an item count."""

    min_rating: float | None = None
    k_core: int = 0
    repeats: bool = False


class Numbering(NamedTuple):
    """Translates between a log's codes and a snapshot's numbers."""

    codes: np.ndarray  # the log's code of number 1, 2, ...
    numbers: np.ndarray  # by the log's code; 0 for one that is left out

    @classmethod
    def of(cls, codes: np.ndarray, n_codes: int) -> "Numbering":
        """Number these codes in the order in which they first occur."""
        never = len(codes)
        first_places = np.full(n_codes, never)
        np.minimum.at(first_places, codes, np.arange(len(codes)))
        distinct = codes[np.sort(first_places[first_places < never])]
        numbers = np.zeros(n_codes, np.int32)
        numbers[distinct] = np.arange(1, len(distinct) + 1)
        return cls(codes=distinct, numbers=numbers)

    @property
    def size(self) -> int:
        """How many numbers there are, with the padding."""
        return len(self.codes) + 1

    def ids(self, ids_by_code: list[str]) -> list[str]:
        return [ids_by_code[code] for code in self.codes.tolist()]


def numbers_among(ids: Sequence[str], others: Sequence[str]) -> np.ndarray:
    """Return an array that turns a number among `ids` into the same id's number among `others`.

    Both count from 1. The padding, and an id that `others` lacks, become 0.
    """
    places = pd.Index(others, object).get_indexer(pd.Index(ids, object))  # -1 for a missing one
    return np.concatenate([[0], places + 1])


class NoInteractionsLeft(HetroFairError):
    """The filters leave no interaction to learn from."""


def _edge_rows(log: Log, counted: np.ndarray, rules: InteractionRules) -> np.ndarray:
    """Return the row numbers of the graph's edges: the first of each pair of user and item, within the k-core."""
    if not len(counted):
        raise NoInteractionsLeft("No row says that its item was liked. Lower --min_rating, or choose other --events.")
    rows = counted[splits.first_occurrences(splits.pair_keys(log.users[counted], log.items[counted]))]
    if rules.k_core > 1:
        rows = rows[k_core(log.users[rows], log.items[rows], rules.k_core)]
    if not len(rows):
        raise NoInteractionsLeft(f"No rows are left after the step '{rules.k_core}-core'. Lower --k_core.")
    return rows


def _fading_counts(rows: Timeline, latest: np.ndarray) -> np.ndarray:
    """Return how often the pair of each `latest` interaction occurs, with older ones counting for less."""
    _, pair_of_row = np.unique(splits.pair_keys(rows.users, rows.items), return_inverse=True)
    counts = np.bincount(pair_of_row, weights=np.exp2(-rows.ages() / _COUNT_HALF_LIFE))
    return counts[pair_of_row[latest]].astype(np.float32)


@dataclass(frozen=True)
class Snapshot:
    log: Log
    users: Numbering  # those with edges come first
    items: Numbering
    edges: Timeline  # the first interaction of each pair that a model learns from
    with_repeats: Timeline | None  # all interactions that count; only where repeats do
    histories: Histories
    counts: np.ndarray | None  # the number of interactions with each item of the histories; only with repeats
    barred: Histories  # never listed to the user, and no part of the history
    by_recency: np.ndarray  # the users with a history, the most recently active first
    dropped_items: np.ndarray  # the codes of the items that have interactions and no edge

    @classmethod
    def of(
        cls,
        log: Log,
        rows: np.ndarray,
        rules: InteractionRules,
        trained_on: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> "Snapshot":
        """Take a snapshot of these `rows`, which are in order of time.

        `trained_on` is for a model that RecBole has trained already. It has the codes of that model's users and of its
        items, in the model's order. The snapshot then numbers them alike, has no `edges`, and has a `popularity` of 0.
        """
        counts_as_history = histories.counts_as_history(log, rows, rules.min_rating)
        counted_rows = rows[counts_as_history]
        if trained_on is None:
            edge_rows = _edge_rows(log, counted_rows, rules)
            graph_users = log.users[edge_rows]
            graph_items = log.items[edge_rows]
        else:
            edge_rows = counted_rows[:0]
            graph_users, graph_items = trained_on
        items = Numbering.of(graph_items, len(log.item_ids))
        is_on_known_item = items.numbers[log.items[rows]] > 0
        # A user outside the graph still gets a number, for a history or for barred items.
        users = Numbering.of(np.concatenate([graph_users, log.users[rows[is_on_known_item]]]), len(log.user_ids))

        def numbered(some_rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return users.numbers[log.users[some_rows]], items.numbers[log.items[some_rows]]

        def timeline(some_rows: np.ndarray, has_repeats: bool) -> Timeline:
            row_users, row_items = numbered(some_rows)
            times = None if log.times is None else log.times[some_rows]
            return Timeline(users=row_users, items=row_items, times=times, has_repeats=has_repeats)

        history_rows = timeline(rows[counts_as_history & is_on_known_item], has_repeats=True)
        latest = histories.latest_rows(history_rows.users, history_rows.items)
        history_users = history_rows.users[latest]
        history_items = history_rows.items[latest]

        # An interaction that does not count bars its item, unless another puts that item in the user's history.
        uncounted_rows = rows[~counts_as_history & is_on_known_item]
        barred_keys = np.unique(splits.pair_keys(*numbered(uncounted_rows)))
        if len(barred_keys):
            is_in_history = splits.is_among(barred_keys, splits.pair_keys(history_users, history_items))
            barred_keys = barred_keys[~is_in_history]
        return cls(
            log=log,
            users=users,
            items=items,
            edges=timeline(edge_rows, has_repeats=False),
            with_repeats=history_rows if rules.repeats else None,
            histories=histories.by_user(history_users, history_items, users.size),
            counts=_fading_counts(history_rows, latest) if rules.repeats else None,
            barred=histories.by_user(splits.users_of_keys(barred_keys), splits.items_of_keys(barred_keys), users.size),
            by_recency=Numbering.of(history_rows.users[::-1], users.size).codes,
            dropped_items=np.unique(log.items[rows[~is_on_known_item]]),
        )

    @cached_property
    def user_ids(self) -> list[str]:
        return self.users.ids(self.log.user_ids)

    @cached_property
    def popularity(self) -> np.ndarray:
        """Each item's number of users."""
        return np.bincount(self.edges.items, minlength=self.items.size)

    @cached_property
    def item_ids(self) -> list[str]:
        return self.items.ids(self.log.item_ids)

    @cached_property
    def _user_index(self) -> pd.Index:
        return pd.Index(self.user_ids, object)

    @cached_property
    def _item_index(self) -> pd.Index:
        return pd.Index(self.item_ids, object)

    def user_numbers(self, ids: Sequence[str]) -> np.ndarray:
        """Return these users' numbers, with 0 for one whom the snapshot lacks."""
        return self._user_index.get_indexer(pd.Index(ids, object)) + 1

    def item_numbers(self, ids: Sequence[str]) -> np.ndarray:
        """Return these items' numbers, with 0 for one that the snapshot lacks."""
        return self._item_index.get_indexer(pd.Index(ids, object)) + 1

    def item_numbers_of_each(self, lists: Sequence[Sequence[str]]) -> list[np.ndarray]:
        """Return `item_numbers` for each of several lists, in one look-up."""
        numbers = self.item_numbers([item for items in lists for item in items])
        ends = np.cumsum([len(items) for items in lists], dtype=int)
        return np.split(numbers, ends)[:-1]

    def excluded_for(self, user: int) -> np.ndarray:
        """Return the items that this user's list may not hold."""
        barred = self.barred.of(user)
        if self.counts is not None:  # lists may repeat a history
            return barred
        return np.concatenate([self.histories.of(user), barred])

    def is_among(self, item_ids: Collection[str] | None) -> np.ndarray:
        """Return a mask by item number of the items with these ids. None stands for all. The padding is never in it."""
        mask = np.full(self.items.size, item_ids is None)
        if item_ids is not None:
            mask[self.item_numbers(list(item_ids))] = True
        mask[0] = False
        return mask
