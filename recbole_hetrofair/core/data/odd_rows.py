"""Rows that only the whole log shows to be wrong: those of an id that stands for many, and those without a time."""

import logging
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data import odd_ids, odd_times
from recbole_hetrofair.core.data.log import UNDATED, Log
from recbole_hetrofair.core.data.readers.options import NO_TIMES, ReadOptions
from recbole_hetrofair.core.data.readers.times import time_text

logger = logging.getLogger(__name__)

# An id with this share of all rows, and this many times a typical user's, is rarely one person.
_CROWD_SHARE = 0.1
_CROWD_FACTOR = 20
# A log may have this many undated rows, or this share. With more, its newest rows may be among them.
_FEW_UNDATED_ROWS = 3
_FEW_UNDATED_SHARE = 0.01


def _without_broken_rows(log: Log, is_broken: np.ndarray, reason: str) -> Log:
    """For --skip_bad_rows, where only the whole log shows that rows are broken. The first file's account has them."""
    if is_broken.all():
        raise HetroFairError(f"No row is whole: each has {reason}. Export the log again.")
    log.accounts[0].passed_over[f"broken: {reason}"] += int(np.count_nonzero(is_broken))
    return replace(
        log.subset(np.flatnonzero(~is_broken)),
        accounts=log.accounts,
        event_kinds=log.event_kinds,
        other_events=log.other_events,
        excluded_users=log.excluded_users,
    )


def _ids_and_codes(log: Log, role: str) -> tuple[list[str], np.ndarray]:
    return (log.user_ids, log.users) if role == "user" else (log.item_ids, log.items)


def without_odd_ids(log: Log, role: str, options: ReadOptions) -> Log:
    ids, codes = _ids_and_codes(log, role)
    if twins := odd_ids.split_ids(ids):
        raise HetroFairError(
            f"{len(twins)} {role}s have two ids each, such as {twins[0][0]!a} and {twins[0][1]!a}. Export all rows "
            "alike, with the ids as text. If they really differ, add --keep_odd_ids."
        )
    merged = list(odd_ids.merged_ids(ids, codes, role))
    if merged and not options.skip_bad_rows:
        raise HetroFairError(
            f"{merged[0].cause} {merged[0].remedy}, or drop such rows with --skip_bad_rows. To take ids as typed, add "
            "--keep_odd_ids."
        )
    if merged:
        is_merged = pd.Index(ids).isin([text for each in merged for text in each.ids])
        log = _without_broken_rows(log, is_merged[codes], f"a {role} id that stands for several")
    if placeholders := odd_ids.placeholders_among(_ids_and_codes(log, role)[0]):
        logger.warning(
            "The %s ids %s may stand for missing values. They have few rows, and are kept as typed.",
            role,
            some(placeholders, 8),
        )
    return log


def _first_undated(log: Log, row: int) -> str:
    assert log.times is not None
    for account in log.accounts:
        if "time" not in account.columns and account.first_row:
            return f"{account.name} has no time column"
        if account.first_undated:
            return account.first_undated
    time = "a time such as 0" if np.isnan(log.times[row]) else f"the time {time_text(log.times[row])}"
    return f"the row of user {log.user_ids[log.users[row]]!r} on item {log.item_ids[log.items[row]]!r} has {time}"


def with_undated_rows_aside(log: Log, options: ReadOptions) -> Log:
    """They get the log's first time, so that they are in order."""
    if log.times is None or not (is_undated := odd_times.undated_rows(log.times)).any():
        return log
    if options.skip_bad_rows:
        return _without_broken_rows(log, is_undated, UNDATED)
    count = np.count_nonzero(is_undated)
    total = len(is_undated)
    problem = f"{count} of {total} rows have {UNDATED}: {_first_undated(log, int(is_undated.argmax()))}."
    if count > max(_FEW_UNDATED_ROWS, _FEW_UNDATED_SHARE * total) or 2 * count >= total:
        raise HetroFairError(
            f"{problem} Repair them, drop them with --skip_bad_rows, or do without times by --time_column={NO_TIMES}."
        )
    logger.warning("%s Where time counts, nothing is learned from them.", problem)
    times = np.where(is_undated, log.times[~is_undated].min(), log.times)
    return replace(log, times=times, set_aside=log.set_aside | {UNDATED: is_undated})


def warn_of_shared_id(log: Log) -> None:
    rows = np.bincount(log.users)
    busiest = int(rows.argmax())
    share = rows[busiest] / len(log.users)
    if share > _CROWD_SHARE and rows[busiest] > _CROWD_FACTOR * np.median(rows):
        user = log.user_ids[busiest]
        logger.warning(
            f"The user %r has {share:.0%}% of the rows. If that id stands for guests or a robot, leave it out with "
            "--exclude_users=%s",
            *(user, shlex.quote(user)),
        )
