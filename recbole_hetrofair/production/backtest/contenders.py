"""What a backtest can judge: anything that learns from past interactions and gives lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.production.backtest.snapshot import InteractionRules, Snapshot

Lists = Sequence[Sequence[str]]


class Audience(Enum):
    """Who or what a list is for."""

    RETURNING_USERS = auto()
    VISITORS = auto()
    # These lists rest on given items, and on no user.
    BASKETS = auto()
    ALIKE_ITEMS = auto()
    NEXT_ITEMS = auto()


@dataclass(frozen=True, eq=False)
class Past:
    """The interactions before a window, in order of time. It holds nothing of any later interaction, not even an id."""

    log: Log
    rules: InteractionRules

    @cached_property
    def snapshot(self) -> Snapshot:
        """The interactions that count under the rules, with users and items numbered."""
        return Snapshot.of(self.log, np.arange(len(self.log.users), dtype=np.int32), self.rules)

    def table(self) -> pd.DataFrame:
        """All interactions, with the columns user_id and item_id, and timestamp and rating where the log has them."""
        columns = {
            "user_id": np.array(self.log.user_ids, object)[self.log.users],
            "item_id": np.array(self.log.item_ids, object)[self.log.items],
            "timestamp": self.log.times,
            "rating": self.log.ratings,
        }
        return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


class Contender(Protocol):
    def fit(self, past: Past) -> None:
        """Learn from these interactions. It is called for one window after another, in order of time."""

    def lists(self, users: Sequence[str], k: int) -> Lists:
        """Return at most k item ids for each user, the best first. A user whom the past lacks is a visitor."""


@runtime_checkable
class RanksAllItems(Protocol):
    """A contender that has this also gets PRU and PRI, which look beyond the top lists."""

    def lists_and_ranks(self, users: Sequence[str], k: int, items: Lists) -> tuple[Lists, np.ndarray]:
        """Return the `lists`, and in one array the rank of each user's `items` among all that the user could get.

        The best rank is 1, and tied items share their mean.
        """


@runtime_checkable
class ListsWithItems(Protocol):
    """A contender that has this can also be judged on baskets and on the lists beside one item."""

    def lists_with(self, audience: Audience, given_items: Lists, k: int) -> Lists:
        """Return at most k other item ids for each basket, or for each list of one item."""
