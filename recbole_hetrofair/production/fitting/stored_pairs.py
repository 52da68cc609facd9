"""Comparing the histories in a model file with a newer log."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from recbole_hetrofair.core.data import splits
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.production.backtest.snapshot import numbers_among
from recbole_hetrofair.production.serving.model_file import ModelFileData

# One user, such as a crawler that was erased, adds at most this share of all pairs to what looks cut off.
_MOST_CUT_OFF_OF_ONE_USER = 0.01
# Of a log's recent interactions, at least this share is by users who came earlier.
_LEAST_RETURNING_SHARE = 0.05
_USERS_WHOSE_ORDER_IS_COMPARED = 2000


def logged_pair_keys(log: Log, rows: np.ndarray) -> np.ndarray:
    """Return a key for each row's user and item. Codes are raised by 1, so that 0 is free for an unknown id."""
    return splits.pair_keys(log.users[rows] + 1, log.items[rows] + 1)


@dataclass(frozen=True)
class StoredPairs:
    """The pairs of user and item in a model's histories, user by user and oldest first, and which of them a log has."""

    users: np.ndarray  # in the model's numbers, which follow the order of the users' first interactions
    items: np.ndarray  # in the model's numbers too
    keys: np.ndarray  # as `logged_pair_keys` gives them for the log
    is_in_log: np.ndarray

    @classmethod
    def of(cls, content: ModelFileData, log: Log, rows: np.ndarray, excluded_users: Collection[str]) -> "StoredPairs":
        """Only these `rows` of the log count. Excluded users are meant to be missing, so they are left out."""
        user_ids = content.ids("user_ids")
        history_lengths = np.diff(content.arrays["history.starts"])
        users = np.arange(len(user_ids) + 1).repeat(history_lengths)
        is_expected = ~np.isin(users, numbers_among(list(excluded_users), user_ids))
        users = users[is_expected]
        items = content.arrays["history.items"][is_expected]

        user_in_log = numbers_among(user_ids, log.user_ids)
        item_in_log = numbers_among(content.ids("item_ids"), log.item_ids)
        keys = splits.pair_keys(user_in_log[users], item_in_log[items])
        return cls(users=users, items=items, keys=keys, is_in_log=splits.is_among(keys, logged_pair_keys(log, rows)))

    @property
    def n_lost(self) -> int:
        return int(np.count_nonzero(~self.is_in_log))

    def count_cut_off(self) -> int:
        """Count the lost pairs that were the newest: those that end a history, and those of the users who came last."""
        kept_places = np.flatnonzero(self.is_in_log)
        last_kept_place = np.full(self.users[-1] + 1, -1)  # by user; -1 for one who is gone
        np.maximum.at(last_kept_place, self.users[kept_places], kept_places)
        places = np.arange(len(self.users))
        ends_a_history = (last_kept_place[self.users] >= 0) & (places > last_kept_place[self.users])
        came_last = places > last_kept_place.max()
        # Where the newest users are gone and the others lost next to nothing, a wave of robots was erased.
        are_erased = np.count_nonzero(ends_a_history) < _LEAST_RETURNING_SHARE * np.count_nonzero(came_last)
        is_cut_off = ends_a_history if are_erased else ends_a_history | came_last
        cut_off_by_user = np.bincount(self.users[is_cut_off])
        most_of_one_user = np.ceil(_MOST_CUT_OFF_OF_ONE_USER * len(self.users))
        return int(np.minimum(cut_off_by_user, most_of_one_user).sum())

    def share_reversed(self, log: Log) -> float:
        """Of the neighbouring items in some users' histories, the share that the log's times put in the other order."""
        assert log.times is not None
        user_step = 1 + self.users[-1] // _USERS_WHOSE_ORDER_IS_COMPARED
        is_compared = self.is_in_log & (self.users % user_step == 0)
        keys = self.keys[is_compared]
        their_rows = np.flatnonzero(np.isin(log.users + 1, splits.users_of_keys(keys)))
        times_by_pair = pd.Series(log.times[their_rows]).groupby(logged_pair_keys(log, their_rows))
        first_times = times_by_pair.min()[keys].to_numpy()
        last_times = times_by_pair.max()[keys].to_numpy()
        are_neighbours = np.diff(self.users[is_compared]) == 0
        are_reversed = are_neighbours & (first_times[:-1] > last_times[1:])
        return int(are_reversed.sum()) / max(int(are_neighbours.sum()), 1)
