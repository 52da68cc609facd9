"""What some rows of a log say, and nothing of its other rows. Users and items are numbered from 1; 0 is padding."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data import histories, splits
from recbole_hetrofair.data.histories import Histories
from recbole_hetrofair.data.k_core import k_core
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.timeline import Timeline

# In the count of a user's rows on an item, a row loses half its weight over this share of the log's rows.
_COUNT_HALF_LIFE = 1 / 3


class RowRules(NamedTuple):
    min_rating: float | None = None
    k_core: int = 0
    repeats: bool = False


class Numbering(NamedTuple):
    codes: np.ndarray  # the log's code of number 1, 2, ...
    numbers: np.ndarray  # by the log's code; 0 for one that is left out

    @classmethod
    def of(cls, codes: np.ndarray, n_codes: int) -> "Numbering":
        """In the order in which they first occur."""
        first = np.full(n_codes, len(codes))
        np.minimum.at(first, codes, np.arange(len(codes)))
        distinct = codes[np.sort(first[first < len(codes)])]
        numbers = np.zeros(n_codes, np.int32)
        numbers[distinct] = np.arange(1, len(distinct) + 1)
        return cls(distinct, numbers)

    @property
    def size(self) -> int:
        """With the padding."""
        return len(self.codes) + 1

    def ids(self, ids_by_code: list[str]) -> list[str]:
        return [ids_by_code[code] for code in self.codes.tolist()]


def numbers_among(ids: Sequence[str], others: Sequence[str]) -> np.ndarray:
    """For the padding and then each of `ids`: its number among the others, which count from 1; or 0."""
    return np.concatenate([[0], pd.Index(others, object).get_indexer(pd.Index(ids, object)) + 1])


class EmptyRows(HetroFairError):
    """The filters leave no row to learn from."""


def _edge_rows(log: Log, counted: np.ndarray, rules: RowRules) -> np.ndarray:
    """The first row of each pair that a model learns from."""
    if not len(counted):
        raise EmptyRows("No rows are left that have the least rating. Lower --min_rating.")
    rows = counted[splits.first_occurrences(splits.pair_keys(log.users[counted], log.items[counted]))]
    if rules.k_core > 1:
        rows = rows[k_core(log.users[rows], log.items[rows], rules.k_core)]
    if not len(rows):
        raise EmptyRows(f"No rows are left after the step '{rules.k_core}-core'. Lower --k_core.")
    return rows


def _fading_counts(rows: Timeline, latest: np.ndarray) -> np.ndarray:
    """For the pair of each of the `latest` rows."""
    _, pair_of_row = np.unique(splits.pair_keys(rows.users, rows.items), return_inverse=True)
    counts = np.bincount(pair_of_row, np.exp2(-rows.ages() / _COUNT_HALF_LIFE))
    return counts[pair_of_row[latest]].astype(np.float32)


@dataclass(frozen=True)
class Snapshot:
    log: Log
    users: Numbering  # those with edges come first
    items: Numbering
    edges: Timeline  # the first row of each pair that a model learns from
    with_repeats: Timeline | None  # all rows that count; only where repeats do
    histories: Histories
    counts: np.ndarray | None  # for each entry of the histories; only with repeats
    barred: Histories  # never listed to the user, and no part of the history
    by_last_row: np.ndarray  # the users with a history, the most recently active first
    dropped_items: np.ndarray  # the codes of those that have rows and no edge

    @classmethod
    def of(
        cls, log: Log, rows: np.ndarray, rules: RowRules, trained_on: tuple[np.ndarray, np.ndarray] | None = None
    ) -> "Snapshot":
        """`rows` are in order of time. `trained_on` has the codes of a trained model's users and items, in order."""
        counts_as_history = histories.counts_as_history(log, rows, rules.min_rating)
        counted = rows[counts_as_history]
        edges = counted[:0] if trained_on else _edge_rows(log, counted, rules)
        first_users, item_codes = trained_on or (log.users[edges], log.items[edges])
        items = Numbering.of(item_codes, len(log.item_ids))
        is_known = items.numbers[log.items[rows]] > 0
        users = Numbering.of(np.concatenate([first_users, log.users[rows[is_known]]]), len(log.user_ids))

        def numbered(some_rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return users.numbers[log.users[some_rows]], items.numbers[log.items[some_rows]]

        def timeline(some_rows: np.ndarray, has_repeats: bool) -> Timeline:
            return Timeline(*numbered(some_rows), None if log.times is None else log.times[some_rows], has_repeats)

        history_rows = timeline(rows[counts_as_history & is_known], has_repeats=True)
        row_users, row_items = history_rows.users, history_rows.items
        latest = histories.latest_rows(row_users, row_items)
        barred = np.unique(splits.pair_keys(*numbered(rows[~counts_as_history & is_known])))
        if len(barred):
            barred = barred[~splits.is_among(barred, splits.pair_keys(row_users[latest], row_items[latest]))]
        return cls(
            log,
            users,
            items,
            edges=timeline(edges, has_repeats=False),
            with_repeats=history_rows if rules.repeats else None,
            histories=histories.by_user(row_users[latest], row_items[latest], users.size),
            counts=_fading_counts(history_rows, latest) if rules.repeats else None,
            barred=histories.by_user(barred >> 32, barred & 0xFFFFFFFF, users.size),
            by_last_row=Numbering.of(row_users[::-1], users.size).codes,
            dropped_items=np.unique(log.items[rows[~is_known]]),
        )

    @property
    def edge_users(self) -> np.ndarray:
        return self.edges.users

    @property
    def edge_items(self) -> np.ndarray:
        return self.edges.items

    @cached_property
    def user_ids(self) -> list[str]:
        return self.users.ids(self.log.user_ids)

    @cached_property
    def popularity(self) -> np.ndarray:
        """Each item's number of users."""
        return np.bincount(self.edge_items, minlength=self.items.size)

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
        """0 for a user whom it lacks."""
        return self._user_index.get_indexer(pd.Index(ids, object)) + 1

    def item_numbers(self, ids: Sequence[str]) -> np.ndarray:
        """0 for an item that it lacks."""
        return self._item_index.get_indexer(pd.Index(ids, object)) + 1

    def is_among(self, item_ids: Collection[str] | None) -> np.ndarray:
        """By number, whether an item is one of these. None stands for all. The padding never is."""
        mask = np.full(self.items.size, item_ids is None)
        if item_ids is not None:
            mask[self.item_numbers(list(item_ids))] = True
        mask[0] = False
        return mask
