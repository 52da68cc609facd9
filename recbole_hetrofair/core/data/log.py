"""A user's interaction log, as integer columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from recbole_hetrofair.core.data.dislikes import DislikeRule
from recbole_hetrofair.core.data.readers.source import Account

UNDATED = "no usable time"
LOW_RATING = "seen and not liked: a rating below"
DISLIKE_EVENT = "seen and not liked: an event that names a dislike or a removal"


@dataclass
class Log:
    """`users` and `items` are positions in the id lists."""

    user_ids: list[str]
    item_ids: list[str]
    users: np.ndarray
    items: np.ndarray
    ratings: np.ndarray | None
    times: np.ndarray | None
    accounts: list[Account]
    event_kinds: Counter[str] = field(default_factory=Counter)  # interactions by kind, where --events chose among them
    other_events: Counter[str] = field(default_factory=Counter)  # the same, of the kinds that do not count
    excluded_users: set[str] = field(default_factory=set)  # those of --exclude_users that had interactions
    # By reason, a mask of the interactions that are not learned from, and only keep an item out of a user's lists.
    set_aside: dict[str, np.ndarray] = field(default_factory=dict)
    dislike_rule: DislikeRule | None = None  # the one that it was read with

    def subset(self, rows: np.ndarray) -> "Log":
        """These interactions in this order, with only the ids that they have."""
        users, user_codes = pd.factorize(self.users[rows])
        items, item_codes = pd.factorize(self.items[rows])
        return Log(
            user_ids=[self.user_ids[code] for code in user_codes.tolist()],
            item_ids=[self.item_ids[code] for code in item_codes.tolist()],
            users=users.astype(np.int32),
            items=items.astype(np.int32),
            ratings=None if self.ratings is None else self.ratings[rows],
            times=None if self.times is None else self.times[rows],
            accounts=[],
            set_aside={reason: mask[rows] for reason, mask in self.set_aside.items()},
        )

    def with_undated_rows_counting(self) -> "Log":
        """For a use that does not rest on times. Such interactions are the oldest."""
        return replace(self, set_aside={reason: mask for reason, mask in self.set_aside.items() if reason != UNDATED})

    @property
    def rows_set_aside(self) -> dict[str, int]:
        return {reason: int(np.count_nonzero(mask)) for reason, mask in self.set_aside.items() if mask.any()}

    @property
    def skipped(self) -> int:
        return sum(account.passed_over[kind] for account in self.accounts for kind in account.first_broken)

    @property
    def lines_read(self) -> int:
        return sum(account.read for account in self.accounts)

    @property
    def passed_over(self) -> Counter[str]:
        """The lines that gave no interaction, by reason."""
        return sum((account.passed_over for account in self.accounts), Counter[str]())


def _renumbered(id_lists: Sequence[list[str]], codes: Sequence[np.ndarray]) -> tuple[list[str], np.ndarray]:
    numbers: dict[str, int] = {}
    tables = [np.array([numbers.setdefault(text, len(numbers)) for text in ids], np.int32) for ids in id_lists]
    return list(numbers), np.concatenate([table[own] for table, own in zip(tables, codes, strict=True)])


def _joined_column(logs: Sequence[Log], parts: Sequence[np.ndarray | None], missing: object) -> np.ndarray:
    """`missing` fills the interactions of the logs whose part is None."""
    filled = (np.full(len(log.users), missing) if part is None else part for log, part in zip(logs, parts, strict=True))
    return np.concatenate(list(filled))


def _joined_numbers(logs: Sequence[Log], parts: Sequence[np.ndarray | None]) -> np.ndarray | None:
    return None if all(part is None for part in parts) else _joined_column(logs, parts, missing=np.nan)


def joined(logs: Sequence[Log]) -> Log:
    """Where only some have ratings or times, those of the others are NaN."""
    if len(logs) == 1:
        return logs[0]
    user_ids, users = _renumbered([log.user_ids for log in logs], [log.users for log in logs])
    item_ids, items = _renumbered([log.item_ids for log in logs], [log.items for log in logs])
    return Log(
        user_ids=user_ids,
        item_ids=item_ids,
        users=users,
        items=items,
        ratings=_joined_numbers(logs, [log.ratings for log in logs]),
        times=_joined_numbers(logs, [log.times for log in logs]),
        accounts=[account for log in logs for account in log.accounts],
        event_kinds=sum((log.event_kinds for log in logs), Counter[str]()),
        other_events=sum((log.other_events for log in logs), Counter[str]()),
        excluded_users={user for log in logs for user in log.excluded_users},
        set_aside={
            reason: _joined_column(logs, [log.set_aside.get(reason) for log in logs], missing=False)
            for reason in dict.fromkeys(reason for log in logs for reason in log.set_aside)
        },
        dislike_rule=logs[0].dislike_rule,
    )
