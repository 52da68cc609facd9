"""A window of a log, and the interactions in it."""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.data import histories, splits
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.production.backtest.snapshot import InteractionRules


class Window(NamedTuple):
    """Row numbers of a log, in order of time: those that a contender may learn from, and those that it is judged on."""

    past: np.ndarray
    interactions: np.ndarray


class Pairs(NamedTuple):
    """Distinct pairs of user and item in the log's codes, sorted by user."""

    users: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Pairs":
        return cls(users=splits.users_of_keys(keys), items=splits.items_of_keys(keys))

    @property
    def n_users(self) -> int:
        return len(np.unique(self.users))


class WindowEvents(NamedTuple):
    """The interactions in a window, by kind of user."""

    returning: Pairs  # of users with an earlier interaction; unless repeats count, only with items that are new to them
    newcomers: Pairs  # of users without one
    everyone: Pairs  # all pairs of both kinds of user
    interactions: int  # the number of the window's interactions that count under the rules
    on_new_users: int
    on_new_items: int

    @classmethod
    def of(cls, log: Log, window: Window, rules: InteractionRules) -> "WindowEvents":
        rows = window.interactions[histories.counts_as_history(log, window.interactions, rules.min_rating)]
        users = log.users[rows]
        items = log.items[rows]
        keys = splits.pair_keys(users, items)
        past_users = log.users[window.past]
        is_returning = np.isin(users, past_users, kind="table")
        is_on_new_item = ~np.isin(items, log.items[window.past], kind="table")
        returning = np.unique(keys[is_returning])
        if not rules.repeats:
            their_past = window.past[np.isin(past_users, users, kind="table")]
            had_before = splits.pair_keys(log.users[their_past], log.items[their_past])
            returning = returning[~splits.is_among(returning, had_before)]
        return cls(
            returning=Pairs.of(returning),
            newcomers=Pairs.of(np.unique(keys[~is_returning])),
            everyone=Pairs.of(np.unique(keys)),
            interactions=len(rows),
            on_new_users=int(np.count_nonzero(~is_returning)),
            on_new_items=int(np.count_nonzero(is_on_new_item)),
        )
