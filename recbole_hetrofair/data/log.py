"""A user's interaction log, as integer columns."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.data.collecting import LogPart, collect_columns, collect_rows
from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.reading import Table, read_tables
from recbole_hetrofair.data.readers.source import Account

logger = logging.getLogger(__name__)

# An id with this share of all rows, and this many times a typical user's, is rarely one person.
_CROWD_SHARE, _CROWD_FACTOR = 0.1, 20
_FLAG_THAT_USES = {
    "rating": "every row counts, whatever its value. Add --min_rating=R{column} to keep only those of at least R",
    "event": "every kind of row counts. Add --events=KIND,KIND{column} to keep only some",
}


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
    other_events: Counter[str] = field(default_factory=Counter)  # rows by kind, of the kinds that do not count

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
        )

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


def _joined_column(logs: Sequence[Log], name: str) -> np.ndarray | None:
    parts = [getattr(log, name) for log in logs if len(log.users)]
    if all(part is None for part in parts):
        return None
    if any(part is None for part in parts):
        logger.warning("Only some of the files have %s, so none are kept.", name)
        return None
    return np.concatenate(parts)


def joined(logs: Sequence[Log]) -> Log:
    if len(logs) == 1:
        return logs[0]
    user_ids, users = _renumbered([log.user_ids for log in logs], [log.users for log in logs])
    item_ids, items = _renumbered([log.item_ids for log in logs], [log.items for log in logs])
    accounts = [account for log in logs for account in log.accounts]
    ratings, times = _joined_column(logs, "ratings"), _joined_column(logs, "times")
    other_events = sum((log.other_events for log in logs), Counter[str]())
    return Log(user_ids, item_ids, users, items, ratings, times, accounts, other_events)


def _log_of(part: LogPart, options: ReadOptions) -> Log:
    counted = {kind.casefold() for kind in options.events or ()}
    other_events = Counter({kind: rows for kind, rows in part.event_kinds.items() if kind.casefold() not in counted})
    return Log(
        part.user_ids, part.item_ids, part.users, part.items, part.ratings, part.times, [part.account], other_events
    )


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


def _warn_of_absent_values(parts: Sequence[LogPart], options: ReadOptions) -> None:
    kinds = {kind for part in parts for kind in part.event_kinds}
    spellings = {kind.casefold() for kind in kinds}
    if absent := [kind for kind in options.events or () if kind.casefold() not in spellings]:
        logger.warning("No row is of the kind %s. The log has %s.", some(absent), some(sorted(kinds), 12))
    excluded = {user for part in parts for user in part.excluded_users}
    if absent := [user for user in options.exclude_users or () if user not in excluded]:
        logger.info("No row has the user %s, whom --exclude_users names.", some(absent))


def _warn_of_unused_columns(log: Log) -> None:
    unused = {role: name for account in log.accounts for role, name in account.unused.items()}
    for role, name in unused.items():
        is_found_by_name = columns.matches([name], role, None)
        advice = _FLAG_THAT_USES[role].format(column="" if is_found_by_name else f" --{role}_column={name}")
        logger.warning("The column %r is not used, so %s.", name, advice)


def warn_of_shared_id(log: Log) -> None:
    rows = np.bincount(log.users)
    busiest = int(rows.argmax())
    share = rows[busiest] / len(log.users)
    if share > _CROWD_SHARE and rows[busiest] > _CROWD_FACTOR * np.median(rows):
        user = log.user_ids[busiest]
        logger.warning(
            f"The user %r has {share:.0%}% of the rows. If that id stands for guests or a robot, leave it out with "
            "--exclude_users=%s",
            *(user, user),
        )


def read_log(table: Table, options: ReadOptions, with_ratings: bool = False, with_times: bool | None = False) -> Log:
    """With `with_times=None`, times are kept if the log has them and they are beyond doubt."""
    roles = ["user", "item"]
    if with_ratings:
        roles.append("rating")
    if options.events:
        roles.append("event")
    if with_times is not False:
        roles.append("time" if with_times else columns.OPTIONAL_TIME)
    parts = list(read_tables(table, roles, options, collect_rows, collect_columns))
    if not any(len(part.users) for part in parts):
        raise _refuse_empty(parts)
    log = joined([_log_of(part, options) for part in parts])
    _warn_of_absent_values(parts, options)
    _warn_of_unused_columns(log)
    return log
