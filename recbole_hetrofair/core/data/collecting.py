"""From one table's cells to a log: row by row with every check, or by the column where all is clean."""

import itertools
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.spreadsheets import unguarded
from recbole_hetrofair.core.data.dislikes import names_a_dislike, rating_in_words
from recbole_hetrofair.core.data.log import DISLIKE_EVENT, Log
from recbole_hetrofair.core.data.readers import cells
from recbole_hetrofair.core.data.readers.columnar import NeedsRowByRowParsing
from recbole_hetrofair.core.data.readers.columns import looks_like_date
from recbole_hetrofair.core.data.readers.source import Origin, Records
from recbole_hetrofair.core.data.readers.table import TOTAL
from recbole_hetrofair.core.data.readers.times import Times, parse_column

_MOST_REMEMBERED_RATINGS = 4096
_OTHER_EVENT = "a kind of event that does not count"
_EXCLUDED_USER = "an excluded user"

_DATE_SAMPLE_SIZE = 200


class _InteractionFilter:
    """--events and --exclude_users, and the values that they met."""

    def __init__(self, origin: Origin) -> None:
        self._wanted = {kind.casefold() for kind in origin.options.events or ()}
        self._unwanted = set(origin.options.exclude_users or ())
        self.event_kinds = Counter[str]()
        self.other_events = Counter[str]()
        self.excluded_users = set[str]()

    def counts_event(self, cell: Any, rows: int = 1) -> bool:
        kind = "" if cells.is_empty(cell) else str(cell).strip()
        self.event_kinds[kind] += rows
        is_wanted = kind.casefold() in self._wanted
        if not is_wanted:
            self.other_events[kind] += rows
        return is_wanted

    def counts_user(self, user: str) -> bool:
        if user in self._unwanted:
            self.excluded_users.add(user)
        return user not in self._unwanted


def _append_time(times: Times, cell: Any, origin: Origin, line: int) -> None:
    """Where no flag asked for times, a bad one does not break its row. The whole log decides whether it may pass."""
    try:
        times.append(cell, line)
    except cells.BadCell as problem:
        if "time" not in origin.optional_roles or origin.options.skip_bad_rows:
            raise
        times.append_missing()
        reason, *value = problem.args
        if not origin.account.first_undated:
            origin.account.first_undated = str(origin.error(line, reason.replace("{}", "".join(value))))


def _note_first_row(origin: Origin, row: Sequence[Any]) -> None:
    origin.account.first_row = {role: str(cell)[:60] for role, cell in zip(origin.account.columns, row, strict=False)}


def _rating(cell: Any, origin: Origin, line: int) -> float:
    try:
        return cells.number(cell, "rating", origin, line)
    except cells.BadCell:
        if "rating" not in origin.optional_roles:
            raise
        return rating_in_words(cell)


def _refuse_padded_duplicates(origin: Origin, ids: Collection[str], role: str) -> None:
    known = set(ids) if origin.padded_ids else set()
    for text in sorted(origin.padded_ids):
        if text in known and text.strip() in known:
            raise HetroFairError(
                f"{origin.name} has the {role} ids {text!r} and {text.strip()!r}, which may be one. "
                "Add --id_spaces=trim or --id_spaces=keep."
            )


def _check_spellings(origin: Origin, ids: list[str], role: str) -> None:
    """Ids stay as typed, so warn of those that look damaged."""
    padded = set[str]()
    if origin.options.id_spaces is None:
        _refuse_padded_duplicates(origin, ids, role)
        padded = origin.padded_ids
    # One search of all ids together is far quicker than a look at each, and mostly finds nothing. No id holds a NUL.
    joined = "\0".join(ids) + "\0"
    unusual = []
    if padded or not joined.isascii() or ".0\0" in joined:
        unusual = [text for text in ids if not text.isascii() or text.endswith(".0") or text in padded]
    notes: dict[str, Callable[[str], object]] = {
        "spaces around it (--id_spaces=trim drops them)": padded.__contains__,
        "a decimal point, as if a spreadsheet took it for a number": lambda text: re.fullmatch(r"\d+\.0", text),
        "accents as separate characters": lambda text: not unicodedata.is_normalized("NFC", text),
    }
    for note, applies in notes.items():
        if example := next(filter(applies, unusual), None):
            origin.warnings.append(f"{origin.name}: the {role} id {example!r} has {note}. It is kept as typed.")
    first = ids[:_DATE_SAMPLE_SIZE]
    if first and all(map(looks_like_date, first)):
        origin.warnings.append(
            f"{origin.name}: the {role} ids, such as {first[0]!r}, are dates. Check --{role}_column."
        )


def _log_of(
    origin: Origin,
    filters: _InteractionFilter,
    user_ids: list[str],
    item_ids: list[str],
    users: ArrayLike,
    items: ArrayLike,
) -> Log:
    """Check the ids, and return the table's log without its optional columns."""
    _check_spellings(origin, user_ids, "user")
    _check_spellings(origin, item_ids, "item")
    # Ids stay as typed, unless this is a CSV file of our own lists.
    if origin.separator is not None and {"rank", "score"}.issubset(origin.names):
        user_ids, item_ids = unguarded(user_ids, item_ids)
    return Log(
        user_ids=user_ids,
        item_ids=item_ids,
        users=np.asarray(users),
        items=np.asarray(items),
        ratings=None,
        times=None,
        accounts=[origin.account],
        event_kinds=filters.event_kinds,
        other_events=filters.other_events,
        excluded_users=filters.excluded_users,
    )


def collect_rows(origin: Origin, records: Records, roles: Sequence[str]) -> Log:
    """A row's cells are in the order of `roles`, without the optional ones that the table does not have."""
    filters = _InteractionFilter(origin)
    user_codes: dict[str, int] = {}
    item_codes: dict[str, int] = {}
    users = array("i")
    items = array("i")
    ratings = array("d")
    is_dislike = array("b")
    times = Times(origin)
    first = list(itertools.islice(records, 1))  # a reader finds its columns on the way to its first row
    records = itertools.chain(first, records)
    with_ratings = "rating" in origin.account.columns
    has_events = "event" in origin.account.columns
    with_events = "event" in roles
    event_place = 2 + with_ratings
    time_place = event_place + has_events
    # Most rows repeat ids and ratings that have been checked.
    rating_of: dict[str, float] = {}
    # Whether to advise skipping a broken row depends on whether any row is whole.
    broken_start: tuple[Any, ...] | None = None
    for line, row in records:
        if with_events and not filters.counts_event(row[event_place]):
            origin.pass_over(_OTHER_EVENT)
            continue
        user = user_codes.get(row[0]) if type(row[0]) is str else None
        item = item_codes.get(row[1]) if type(row[1]) is str else None
        rating = rating_of.get(row[2]) if with_ratings and type(row[2]) is str else None
        try:
            new_user = cells.id_text(row[0], "user", origin) if user is None else ""
            if new_user and not filters.counts_user(new_user):
                origin.pass_over(_EXCLUDED_USER)
                continue
            new_item = cells.id_text(row[1], "item", origin) if item is None else ""
            if with_ratings and rating is None:
                rating = _rating(row[2], origin, line)
                if type(row[2]) is str and len(rating_of) < _MOST_REMEMBERED_RATINGS:
                    rating_of[row[2]] = rating
            if len(row) > time_place:
                _append_time(times, row[time_place], origin, line)
        except cells.BadCell as problem:
            if users or origin.options.skip_bad_rows:
                origin.broken(line, *problem.args)
            else:
                broken_start = broken_start or (line, *problem.args)
            continue
        if not users:
            if broken_start:
                origin.broken(*broken_start)
            _note_first_row(origin, row)
        users.append(user_codes.setdefault(new_user, len(user_codes)) if user is None else user)
        items.append(item_codes.setdefault(new_item, len(item_codes)) if item is None else item)
        if rating is not None:
            ratings.append(rating)
        if has_events and not with_events:
            is_dislike.append(names_a_dislike(str(row[event_place])))
    if broken_start:
        raise origin.all_broken(*broken_start)
    log = _log_of(origin, filters, list(user_codes), list(item_codes), users, items)
    if with_ratings:
        log.ratings = np.asarray(ratings)
    if any(is_dislike):
        log.set_aside[DISLIKE_EVENT] = np.asarray(is_dislike, bool)
    if "time" in origin.account.columns:
        log.times = times.values()
    return log


def _distinct(column: pa.ChunkedArray) -> tuple[list[Any], np.ndarray]:
    """The distinct values in the order of their first cells, and each cell's place among them."""
    chunks = column.dictionary_encode().chunks
    return chunks[-1].dictionary.to_pylist(), np.concatenate([chunk.indices.to_numpy() for chunk in chunks])


def _clean_ids(column: pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    ids, codes = _distinct(column)
    if pa.types.is_integer(column.type):
        return list(map(str, ids)), codes
    if not isinstance(ids[0], str):
        raise NeedsRowByRowParsing
    joined = "".join(ids)
    is_padded = list(map(str.strip, ids)) != ids
    if is_padded or not all(ids) or max(map(len, ids)) > cells.MAX_ID_LENGTH or "\0" in joined or "\ufeff" in joined:
        raise NeedsRowByRowParsing
    return ids, codes


def _check_users(origin: Origin, column: pa.ChunkedArray, ids: list[str]) -> None:
    """A header may be repeated further down, and the last row may hold totals."""
    if origin.header_cell in ids or TOTAL.fullmatch(str(column[-1].as_py())):
        raise NeedsRowByRowParsing


def collect_columns(origin: Origin, columns: list[pa.ChunkedArray]) -> Log:
    """What `collect_rows` gives for the same table, or NeedsRowByRowParsing."""
    table, filters = pa.table(columns, list(origin.account.columns)), _InteractionFilter(origin)

    def keep(mask: np.ndarray, reason: str) -> pa.Table:
        if not mask.any():
            raise NeedsRowByRowParsing
        origin.pass_over(reason, len(mask) - int(np.count_nonzero(mask)))
        return table.filter(mask)

    user_ids, users = _clean_ids(table["user"])
    _check_users(origin, table["user"], user_ids)
    if origin.options.events:
        kinds, codes = _distinct(table["event"])
        table = keep(np.array(list(map(filters.counts_event, kinds, np.bincount(codes).tolist())))[codes], _OTHER_EVENT)
        user_ids, users = _clean_ids(table["user"])
    if origin.options.exclude_users:
        table = keep(np.array(list(map(filters.counts_user, user_ids)))[users], _EXCLUDED_USER)
        user_ids, users = _clean_ids(table["user"])
    item_ids, items = _clean_ids(table["item"])
    _note_first_row(origin, [column[0].as_py() for column in table.columns])
    log = _log_of(origin, filters, user_ids, item_ids, users, items)
    if "rating" in table.column_names:
        values, codes = _distinct(table["rating"])
        log.ratings = np.array([_rating(value, origin, 0) for value in values])[codes]
    if "event" in table.column_names and not origin.options.events:
        kinds, codes = _distinct(table["event"])
        is_dislike = np.array([names_a_dislike(str(kind)) for kind in kinds])
        if is_dislike.any():
            log.set_aside[DISLIKE_EVENT] = is_dislike[codes]
    if "time" in table.column_names:
        log.times = parse_column(table["time"], origin)
    return log
