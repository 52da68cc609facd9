"""Rows that only the whole log shows to be wrong: those of an id that stands for many, and those without a time."""

import logging
import re
import shlex
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data import odd_times
from recbole_hetrofair.core.data.log import UNDATED, Log
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.options import NO_TIMES, ReadOptions
from recbole_hetrofair.core.data.readers.times import time_text

logger = logging.getLogger(__name__)

# An id with this share of all rows, and this many times a typical user's, is rarely one person.
_SHARED_ID_SHARE = 0.1
_SHARED_ID_FACTOR = 20
# A log may have this many undated rows, or this share. With more, its newest rows may be among them.
_FEW_UNDATED_ROWS = 3
_FEW_UNDATED_SHARE = 0.01

# These search all ids at once, joined by NULs, which is far quicker than a look at each. No id holds a NUL.
_ROUNDED = re.compile(r"\0(\d[.,]\d+[Ee]\+\d+)(?=\0)")
_ANY_PLACEHOLDER = "|".join(map(re.escape, sorted(columns.PLACEHOLDERS - {""})))
_PLACEHOLDER = re.compile(rf"(?i)\0(\s*(?:{_ANY_PLACEHOLDER})\s*|\s+)(?=\0)")
_WITH_A_POINT = re.compile(r"\0(\d+\.0)(?=\0)")
_GUEST = re.compile(r"(?i)[0-]+|-1|guest|anon(ymous)?")

# NA or None may be somebody's id. It stands for missing values if it has this many rows, and so many times the median.
_LEAST_PLACEHOLDER_ROWS = 20
_PLACEHOLDER_FACTOR = 3
# The id 0 is often an ordinary one. It stands for guests if it has so many times the median, and the next user's rows.
_GUEST_FACTOR = 20
_GUEST_LEAD = 3
_LEAST_SPLIT_IDS = 3


class _MergedIds(NamedTuple):
    ids: list[str]
    cause: str
    remedy: str


def _joined(ids: Sequence[str]) -> str:
    return "\0" + "\0".join(ids) + "\0"


def _placeholders_among(ids: Sequence[str]) -> list[str]:
    return _PLACEHOLDER.findall(_joined(ids))


def _is_for_guests(ids: Sequence[str], rows: np.ndarray) -> bool:
    """Return whether the id with the most interactions seems to stand for all guests."""
    if len(rows) < 2 or not _GUEST.fullmatch(ids[int(rows.argmax())]):
        return False
    second, first = np.partition(rows, -2)[-2:]
    return bool(first > _GUEST_FACTOR * np.median(rows) and first > _GUEST_LEAD * second)


def _merged_ids(ids: Sequence[str], codes: np.ndarray, role: str) -> Iterator[_MergedIds]:
    """Yield the ids that each stand for several users or items. `codes` has each row's place among the ids."""
    if rounded := _ROUNDED.findall(_joined(ids)):
        cause = f"The {role} ids {some(rounded, 3)} were rounded by a spreadsheet, which merges different {role}s."
        yield _MergedIds(rounded, cause, "Export the log again with the ids as text")
    rows = np.bincount(codes, minlength=len(ids))
    least_rows = max(_LEAST_PLACEHOLDER_ROWS, _PLACEHOLDER_FACTOR * float(np.median(rows)))
    shared_ids = [text for text in _placeholders_among(ids) if rows[ids.index(text)] > least_rows]
    if role == "user" and _is_for_guests(ids, rows):
        shared_ids.append(ids[int(rows.argmax())])
    for text in shared_ids:
        share = rows[ids.index(text)] / len(codes)
        cause = f"The {role} id {text!r} has {share:.0%} of the rows, and seems to stand for all {role}s without an id."
        remedy = f"Add --exclude_users={shlex.quote(text)}" if role == "user" else "Repair those rows"
        yield _MergedIds([text], cause, remedy)


def _split_ids(ids: Sequence[str]) -> list[tuple[str, str]]:
    """Return the pairs that are one id in two spellings, such as 12.0 and 12, unless they are few enough for chance."""
    joined = _joined(ids)
    pairs = [(text, text.removesuffix(".0")) for text in _WITH_A_POINT.findall(joined)]
    if not unicodedata.is_normalized("NFC", joined):
        pairs += [(text, whole) for text in ids if (whole := unicodedata.normalize("NFC", text)) != text]
    known = set(ids) if pairs else set()
    pairs = [pair for pair in pairs if pair[1] in known]
    return pairs if len(pairs) >= _LEAST_SPLIT_IDS else []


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
    if pairs := _split_ids(ids):
        raise HetroFairError(
            f"{len(pairs)} {role}s have two ids each, such as {pairs[0][0]!a} and {pairs[0][1]!a}. Export all rows "
            "alike, with the ids as text. If they really differ, add --keep_odd_ids."
        )
    merged = list(_merged_ids(ids, codes, role))
    if merged and not options.skip_bad_rows:
        raise HetroFairError(
            f"{merged[0].cause} {merged[0].remedy}, or drop such rows with --skip_bad_rows. To take ids as typed, add "
            "--keep_odd_ids."
        )
    if merged:
        is_merged = pd.Index(ids).isin([text for each in merged for text in each.ids])
        log = _without_broken_rows(log, is_merged[codes], f"a {role} id that stands for several")
    if placeholders := _placeholders_among(_ids_and_codes(log, role)[0]):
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
    """Set aside interactions without a usable time. They get the log's first time, so that they are in order."""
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
    if share > _SHARED_ID_SHARE and rows[busiest] > _SHARED_ID_FACTOR * np.median(rows):
        user = log.user_ids[busiest]
        logger.warning(
            f"The user %r has {share:.0%}% of the rows. If that id stands for guests or a robot, leave it out with "
            "--exclude_users=%s",
            *(user, shlex.quote(user)),
        )
