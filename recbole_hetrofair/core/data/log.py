"""A user's interaction log, as integer columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.data.collecting import LogPart, collect_columns, collect_rows
from recbole_hetrofair.data.dislikes import DislikeRule, middle_of_scale
from recbole_hetrofair.data.odd_rows import UNDATED, with_undated_rows_aside, without_odd_ids
from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.options import NO_TIMES, ReadOptions
from recbole_hetrofair.data.readers.reading import Table, read_tables
from recbole_hetrofair.data.readers.source import Account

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
    event_kinds: Counter[str] = field(default_factory=Counter)  # rows by kind, where --events chose among them
    other_events: Counter[str] = field(default_factory=Counter)  # the same, of the kinds that do not count
    excluded_users: set[str] = field(default_factory=set)  # those of --exclude_users that had rows
    # By reason, a mask of the rows that nothing is learned from. They only keep their item out of their user's lists.
    set_aside: dict[str, np.ndarray] = field(default_factory=dict)
    dislike_rule: DislikeRule | None = None  # the one that it was read with

    def subset(self, rows: np.ndarray) -> "Log":
        """These rows in this order, with only the ids that they have."""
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
        """For a use that does not rest on times. Such rows are the oldest."""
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
        """The lines that gave no row, by reason."""
        return sum((account.passed_over for account in self.accounts), Counter[str]())


def _renumbered(id_lists: Sequence[list[str]], codes: Sequence[np.ndarray]) -> tuple[list[str], np.ndarray]:
    numbers: dict[str, int] = {}
    tables = [np.array([numbers.setdefault(text, len(numbers)) for text in ids], np.int32) for ids in id_lists]
    return list(numbers), np.concatenate([table[own] for table, own in zip(tables, codes, strict=True)])


def _joined_column(logs: Sequence[Log], parts: Sequence[np.ndarray | None], missing: object) -> np.ndarray:
    """`missing` fills the rows of the logs whose part is None."""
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


def _log_of(part: LogPart, options: ReadOptions) -> Log:
    counted = {kind.casefold() for kind in options.events or ()}
    return Log(
        user_ids=part.user_ids,
        item_ids=part.item_ids,
        users=part.users,
        items=part.items,
        ratings=part.ratings,
        times=part.times,
        accounts=[part.account],
        event_kinds=part.event_kinds,
        other_events=Counter({kind: rows for kind, rows in part.event_kinds.items() if kind.casefold() not in counted}),
        excluded_users=part.excluded_users,
        set_aside={DISLIKE_EVENT: part.is_dislike} if part.is_dislike is not None and part.is_dislike.any() else {},
    )


def _with_low_ratings_aside(log: Log, rule: DislikeRule) -> Log:
    """The ratings have then done their work, and are not kept."""
    if log.ratings is None:
        return replace(log, dislike_rule=rule)
    middle = middle_of_scale(log.ratings) if rule.middle_rating is None else rule.middle_rating
    set_aside = dict(log.set_aside)
    if middle is not None:
        set_aside[f"{LOW_RATING} {middle:g}"] = log.ratings < middle
    return replace(log, ratings=None, set_aside=set_aside, dislike_rule=DislikeRule(middle))


def _refuse_empty(parts: Sequence[LogPart]) -> HetroFairError:
    if not parts:
        return HetroFairError("The list of files is empty. Name at least one.")
    account = parts[0].account
    reasons = "; ".join(f"{count} {reason}" for reason, count in account.passed_over.items())
    remedy = "Check the export."
    if parts[0].event_kinds:
        remedy = f"Choose --events from {some(sorted(parts[0].event_kinds), 12)}."
    elif account.other_ids:
        remedy = account.other_ids
    return HetroFairError(f"{account.name} has no usable rows{': ' if reasons else ''}{reasons}. {remedy}")


def read_log(
    table: Table,
    options: ReadOptions,
    with_ratings: bool = False,
    with_times: bool | None = False,
    dislikes: DislikeRule | None = None,
) -> Log:
    """With `with_times=None`, times are kept if the log has them.

    With `dislikes`, low ratings are set aside unless `with_ratings` leaves them to the caller, and so are events that
    name a dislike unless --events chooses the kinds.
    """
    roles = ["user", "item"]
    for role, is_needed in (("rating", with_ratings), ("event", options.events)):
        if is_needed or dislikes is not None:
            roles.append(role if is_needed else role + columns.IF_ANY)
    if options.time_column == NO_TIMES:
        if with_times:
            raise HetroFairError(f"This needs the log's times. Drop --time_column={NO_TIMES}.")
    elif with_times is not False:
        roles.append("time" if with_times or options.time_column is not None else "time" + columns.IF_ANY)
    parts = list(read_tables(table, roles, options, collect_rows, collect_columns))
    if not any(len(part.users) for part in parts):
        raise _refuse_empty(parts)
    log = joined([_log_of(part, options) for part in parts])
    for role in () if options.keep_odd_ids else ("user", "item"):
        log = without_odd_ids(log, role, options)
    log = with_undated_rows_aside(log, options)
    if dislikes is None or with_ratings:
        return replace(log, dislike_rule=dislikes)
    return _with_low_ratings_aside(log, dislikes)
