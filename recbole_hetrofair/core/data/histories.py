"""The one rule for which of a user's interactions make a history, and in what order.

- Interactions are in the order of their times; without times, and among equal ones, in the order of the file.
- An interaction is liked unless it is below the least rating or the log has set it aside, as it does with a dislike.
- An interaction counts if it is liked and so is the user's latest interaction on that item.
- A history holds each item once, at the place of its latest interaction that counts.
- An item whose interactions do not count is no part of the history, and is still never listed to that user.
- The k-core decides only what a model learns from. It takes nothing out of a history.
"""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.splits import last_occurrences, pair_keys, stable_order


class Histories(NamedTuple):
    """Each user's items, oldest first, cut at `starts` as in a CSR matrix."""

    starts: np.ndarray
    items: np.ndarray

    def of(self, user: int) -> np.ndarray:
        return self.items[self.starts[user] : self.starts[user + 1]]


def time_order(log: Log) -> np.ndarray:
    if log.times is None:
        return np.arange(len(log.users), dtype=np.int32)
    return stable_order(log.times).astype(np.int32)


def is_liked(log: Log, rows: np.ndarray, min_rating: float | None) -> np.ndarray:
    liked = np.ones(len(rows), bool) if min_rating is None or log.ratings is None else log.ratings[rows] >= min_rating
    for is_aside in log.set_aside.values():
        liked &= ~is_aside[rows]
    return liked


def is_liked_at_last(log: Log, rows: np.ndarray, min_rating: float | None) -> np.ndarray:
    """For each of these interactions, which are in order, whether the last of them on its pair is liked."""
    liked = is_liked(log, rows, min_rating)
    if liked.all():
        return liked
    keys = pair_keys(log.users[rows], log.items[rows])
    order = stable_order(keys)
    ends = np.flatnonzero(np.diff(keys[order], append=-1))
    liked[order] = np.repeat(liked[order[ends]], np.diff(ends, prepend=-1))
    return liked


def counts_as_history(log: Log, rows: np.ndarray, min_rating: float | None) -> np.ndarray:
    """A mask of these interactions, which are in order."""
    return is_liked(log, rows, min_rating) & is_liked_at_last(log, rows, min_rating)


def latest_rows(users: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Return the place of each pair's latest interaction, grouped by user. The arguments are in order of time."""
    latest = np.flatnonzero(last_occurrences(pair_keys(users, items)))
    return latest[stable_order(users[latest])]


def by_user(users: np.ndarray, items: np.ndarray, n_users: int) -> Histories:
    """Build histories from interactions that are sorted by user."""
    starts = np.zeros(n_users + 1, np.int64)
    np.cumsum(np.bincount(users, minlength=n_users), out=starts[1:])
    return Histories(starts, items.astype(np.int32))
