"""The tables that come beside a log or a request: histories, lists of items, and columns about items."""

import functools
import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.flags import naming_own_flags
from recbole_hetrofair.core.common.spreadsheets import unguarded
from recbole_hetrofair.core.data import histories
from recbole_hetrofair.core.data.dislikes import DislikeRule, rule_in
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.log_reading import check_events, read_log
from recbole_hetrofair.core.data.nested_cells import as_cell, cell_text
from recbole_hetrofair.core.data.options import HistoryOptions
from recbole_hetrofair.core.data.people_columns import refuse_if_about_people
from recbole_hetrofair.core.data.readers import cells, columns
from recbole_hetrofair.core.data.readers.columns import MissingColumn, NoItemColumn
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.readers.reading import Table, read_tables, rereadable
from recbole_hetrofair.core.data.readers.source import Origin, Records

logger = logging.getLogger(__name__)

ONE_USER = "visitor"
# These hold for every table of a command, unless it has its own. The others describe one file.
_SHARED_OPTIONS = {"encoding", "id_spaces", "skip_bad_rows", "max_unpacked_gb"}
_RECBOLE_TYPE = re.compile(r":(token|float)(_seq)?$")
_RULES = {"rating": "min_rating", "event": "events"}
_ABOUT_AN_ITEM = re.compile(r"(?i).*(title|name|year|url|uri|quantity|price|genres?|category)")


@dataclass(frozen=True)
class SideTable:
    """A table with flags of its own: where `side` is items, its sheet is --items_sheet."""

    side: str
    table: Table
    options: ReadOptions

    @classmethod
    def of(cls, side: str, table: Table, shared: ReadOptions, own: Mapping[str, Any]) -> "SideTable":
        return cls(side, table, ReadOptions.read({**shared.model_dump(include=_SHARED_OPTIONS), **own}))

    def read_items(self, skip_rows_without_id: bool = False) -> "ItemTable":
        """A shop's export has rows without an id for further images and for drafts. By default they are an error."""
        errors = []
        with naming_own_flags(self.side), rereadable(self.table) as table:
            # A table of items may call its key just id.
            for column in [self.options.item_column] if self.options.item_column else [None, "id"]:
                options = self.options.model_copy(update={"item_column": column})
                try:
                    return _read_items(table, options, skip_rows_without_id)
                except NoItemColumn as error:
                    errors.append(error)
            raise errors[0]


class ItemTable(NamedTuple):
    """`rows` holds each row's item, and then its cells for `names`. A cell is text, or a list or record of cells."""

    names: list[str]
    rows: list[list[Any]]
    spaced_lists: Collection[str] = ()  # RecBole's token_seq columns, whose values have spaces between
    is_csv: bool = False

    def unguarded(self, user_column: str | None = None) -> "ItemTable":
        """Return a list of items, which may be our own output, without the apostrophes that guard its ids in CSV."""
        if not self.is_csv:
            return self
        user_places = columns.matches(self.names, "user", user_column) or columns.matches(self.names, "user", None)
        places = [0, *(1 + place for place in user_places)]
        rows = [row.copy() for row in self.rows]
        id_columns = unguarded(*([cell_text(row[place]) for row in rows] for place in places))
        for place, ids in zip(places, id_columns, strict=True):
            for row, text in zip(rows, ids, strict=True):
                row[place] = text
        return self._replace(rows=rows)

    def users(self, name: str, flag: str | None, id_spaces: str | None) -> list[str | None]:
        """Return each row's user in a file of --deny, or None where a row has none."""
        # The flag is for all files of --deny, of which some may have a usual name.
        places = columns.matches(self.names, "user", flag) or columns.matches(self.names, "user", None)
        if len(places) > 1 or (flag is not None and not places):
            raise HetroFairError(
                f"Which column of {name} has the users? Choose among {some(self.names)} with --deny_user_column."
            )
        if not places:
            refuse_if_about_people(self.names, f"If it holds the users of {name}, name it with --deny_user_column.")
            return [None] * len(self.rows)
        ids = (cell_text(row[1 + places[0]]) for row in self.rows)
        return [(user.strip() if id_spaces == "trim" else user) if user.strip() else None for user in ids]

    def by_item(self) -> dict[str, list[str]]:
        """Return each item's cells as text. Of a repeated item, the first row counts."""
        return {row[0]: list(map(cell_text, row[1:])) for row in reversed(self.rows)}


def _collect_items(origin: Origin, records: Records, roles: Sequence[str], skip_rows_without_id: bool) -> ItemTable:
    rows = []
    lines_without_id = []
    for line, (item, *others) in records:
        if skip_rows_without_id and cells.is_empty(item):
            lines_without_id.append(line)
            continue
        try:
            row = [cells.id_text(item, "item", origin), *map(as_cell, others[: len(origin.other_names)])]
            cells.check_unicode(cell_text(row))
        except cells.BadCell as problem:
            origin.broken(line, *problem.args)
            continue
        rows.append(row)
    if lines_without_id and not rows:
        raise NoItemColumn(f"{origin.name}: its item column is empty. Choose another with --item_column.")
    if lines_without_id:
        origin.warnings.append(
            f"{origin.name}: {len(lines_without_id)} rows have no id, and are left out "
            f"(first at {origin.unit} {lines_without_id[0]})."
        )
    width = 1 + len(origin.other_names)  # JSON objects may bring further keys on later lines
    for kind, line in origin.account.first_broken.items():
        count = origin.account.passed_over[kind]
        origin.warnings.append(f"{origin.name}: {count} rows are left out ({kind}; first at {origin.unit} {line}).")
    rows = [row + [""] * (width - len(row)) for row in rows]
    names = [_RECBOLE_TYPE.sub("", name) for name in origin.other_names]
    spaced_lists = [name.removesuffix(":token_seq") for name in origin.other_names if name.endswith(":token_seq")]
    return ItemTable(names, rows, spaced_lists, is_csv=origin.separator is not None)


def _read_items(table: Table, options: ReadOptions, skip_rows_without_id: bool = False) -> ItemTable:
    collect = functools.partial(_collect_items, skip_rows_without_id=skip_rows_without_id)
    parts = list(read_tables(table, ["item", columns.OTHERS], options, collect))
    if any(part.names != parts[0].names for part in parts):
        raise HetroFairError(f"The files in {table} differ in their columns. Choose one with --member.")
    return parts[0]._replace(rows=[row for part in parts for row in part.rows])


class GivenHistories(NamedTuple):
    """By user: the items of the rows that count, oldest first; and those that are only barred."""

    items: dict[str, list[str]]
    barred: dict[str, list[str]]


def _as_one_users_log(table: Table, options: HistoryOptions) -> pd.DataFrame | None:
    """For an export with no user column. None if any of its columns might be one."""
    try:
        found = _read_items(table, options)
    except HetroFairError:
        return None
    for name in found.names:
        has_role = any(columns.matches([name], role, options.column(role)) for role in ("rating", "time", "event"))
        if re.search("(?i)user|customer", name) or not (has_role or _ABOUT_AN_ITEM.fullmatch(name)):
            return None
    if not found.rows or any(len(row[0].split()) > 1 for row in found.rows if not found.names):
        return None
    return pd.DataFrame(found.rows, columns=["item_id", *found.names]).assign(user_id=ONE_USER)


def _read_history_log(table: Table, options: HistoryOptions, dislikes: DislikeRule | None) -> Log:
    with_ratings = options.min_rating is not None
    try:
        return read_log(table, options, with_ratings, with_times=None, dislikes=dislikes)
    except MissingColumn as error:
        lacks_user = error.role == "user" and options.user_column is None
        frame = _as_one_users_log(table, options) if lacks_user else None
        if frame is None:
            raise
    logger.info("The history has no user column, so it is one person's, named %r.", ONE_USER)
    return read_log(
        frame, options.model_copy(update={"item_column": "item_id"}), with_ratings, with_times=None, dislikes=dislikes
    )


def _histories_of(log: Log, options: HistoryOptions) -> GivenHistories:
    rows = histories.time_order(log)
    counts = histories.counts_as_history(log, rows, options.min_rating)
    given = GivenHistories({user: [] for user in log.user_ids}, {})
    liked_at_last = histories.is_liked_at_last(log, rows, options.min_rating)
    for lists, own in ((given.items, rows[counts]), (given.barred, rows[~liked_at_last])):
        for user, item in zip(log.users[own].tolist(), log.items[own].tolist(), strict=True):
            lists.setdefault(log.user_ids[user], []).append(log.item_ids[item])
    return given


def read_as_fitted(table: Table, given: Mapping[str, Any], fitted: Mapping[str, Any]) -> GivenHistories:
    """Rows count as they did in the model's fit, if the table has the columns for that and no flag says otherwise."""
    inherited = {role: {rule: fitted[rule]} for role, rule in _RULES.items() if rule in fitted and rule not in given}
    for role in _RULES:
        column = fitted.get(f"{role}_column")
        # A position says nothing about another table.
        if column is not None and columns.position(column) is None and f"{role}_column" not in given:
            inherited.setdefault(role, {})[f"{role}_column"] = column
    spelling = {flag: fitted[flag] for flag in ("date_order", "keep_odd_ids") if flag in fitted}
    dislikes = rule_in(fitted)
    if dislikes is not None and dislikes.middle_rating is None:
        dislikes = DislikeRule(middle_rating=-math.inf)  # the fit had no low rating, and a few rows show no scale
    if given.get("history_encoding"):
        given = {**given, "encoding": given["history_encoding"]}
    with naming_own_flags("history", ["encoding"]), rereadable(table) as table:
        while True:
            rules = {key: value for flags in inherited.values() for key, value in flags.items()}
            options = HistoryOptions.read(spelling | rules | dict(given))
            try:
                log = _read_history_log(table, options, dislikes)
                break
            except MissingColumn as error:
                if not inherited.pop(error.role, None):
                    raise
    if "events" in given:
        check_events(log, options.events, may_be_absent=True)
    return _histories_of(log.with_undated_rows_counting(), options)
