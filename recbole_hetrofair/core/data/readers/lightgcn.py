"""The LightGCN line format: `user item item ...`, also as `user:item,item,...`."""

import re
from collections import Counter
from collections.abc import Sequence

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.layouts import shape_of
from recbole_hetrofair.core.data.readers.list_marks import marks_of, split_list
from recbole_hetrofair.core.data.readers.options import ListMarks, SharedLayout
from recbole_hetrofair.core.data.readers.source import Records, Source

_NO_ITEM = re.compile(r"-?\d*\.\d+|\d{4}-\d\d-\d\d.*")
_USUAL_SHARE = 0.8


def _could_be_table(rows: list[list[str]]) -> bool:
    widths = set(map(len, rows))
    return (len(widths) == 1 and max(widths) > 2) or columns.has_rating_or_time(rows)


def _split(sample: Sequence[str], marks: ListMarks) -> list[list[str]]:
    return [row for line in sample if (row := split_list(line, marks))]


def _has_other_separators(rows: list[list[str]]) -> bool:
    return any(mark in cell for row in rows for cell in row for mark in (",", ";", "|", "::"))


def looks_like_lightgcn(source: Source, sample: Sequence[str]) -> bool:
    """Rows of equal width could as well be user, item, rating and time, so those need --format."""
    marks = marks_of(source, sample)
    rows = _split(sample, marks)
    widths = set(map(len, rows))
    distinct = len({row[0] for row in rows}) == len(rows)
    if marks == "colon":
        if _could_be_table(rows):
            raise HetroFairError(
                f"{source.name} may list each user's items after a colon. If so, add --format=lightgcn. If some "
                "cells are ratings or times, export a table with a header."
            )
        return True
    if marks == "csv" or not rows or _could_be_table(rows):
        return False
    are_numbers = all(token.isdigit() for row in rows for token in row)
    if marks == "commas":
        return are_numbers and distinct and len(widths) > 2
    if not are_numbers:
        plain = not _has_other_separators(rows) and not any("\t" in line for line in sample)
        return plain and len(widths) > 2 and distinct and ".txt" in source.name.lower()
    return max(widths) == 2 or (max(widths) > 2 and distinct)


def fits_training_lists(source: Source, sample: Sequence[str]) -> bool:
    """Whether a further file of a split can be lists too. A fraction or a date among whole numbers is no item."""
    marks = marks_of(source, sample)
    rows = _split(sample, marks)
    if marks == "csv" and source.options.training_layout != SharedLayout("csv"):
        return not _could_be_table(rows)
    if source.options.format == "lightgcn":
        return True
    return not _has_other_separators(rows) and not columns.has_rating_or_time(rows, kinds=[_NO_ITEM])


def check_not_lists(source: Source, rows: list[list[str]]) -> None:
    """For a table without a header, of which two columns would be taken."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    filled = [row for row in filled if row]
    widths = Counter(map(len, filled))
    if len(widths) < 2 or max(widths.values()) > _USUAL_SHARE * len(filled) or columns.has_rating_or_time(filled):
        return
    has_distinct_users = len({row[0] for row in filled}) == len(filled)
    item_shapes = {shape_of(cell) for row in filled for cell in row[1:2]}
    later_shapes = {shape_of(cell) for row in filled for cell in row[2:]}
    if not has_distinct_users or not later_shapes or not later_shapes <= item_shapes:
        return
    message = (
        f"{source.name} has lines of uneven width, which look like lists of items, and the column flags take one item "
        "of a line at most. To read all, drop those flags and add --format=lightgcn."
    )
    # Such lines would stop the reading anyway, with the advice to drop them.
    if len(set(map(len, rows))) > 1 and not source.options.skip_bad_rows:
        raise HetroFairError(message)
    source.warnings.append(message)


def read_lightgcn(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Records:
    columns.refuse_other_roles(source, roles, ("user", "item"), "is in the LightGCN format")
    marks = marks_of(source, sample)
    rows = _split(sample, marks) or [[]]
    remedy = "drop --format and add --user_column=1 --item_column=2"
    if all(columns.matches(rows[0], role, None) for role in roles[:2]):
        raise HetroFairError(
            f"{source.name} starts with a header, which the LightGCN format lacks. For a table, {remedy}."
        )
    if _could_be_table(rows) and marks != "colon" and source.options.training_layout is None:
        source.warnings.append(
            f"{source.name} looks like a table, and every cell after the first is read as an item. If some are "
            f"ratings or times, {remedy}."
        )
    source.take(roles[:2], ["the first cell of a line", "each further cell"])
    for number, text in source.numbered_lines():
        row = split_list(text, marks)
        if not row:
            source.pass_over("empty")
            continue
        if marks == "colon" and (text.count(":") != 1 or text.partition(":")[0].split() != row[:1]):
            source.broken(number, "{} is not a user, one colon and items", repr(text[:40]))
            continue
        user, *items = row
        source.pass_over("a user without items", not items)
        source.account.further_rows += max(len(items) - 1, 0)
        for item in items:
            yield number, (user, item)
    # Lines of two cells could as well be a table's.
    if source.account.further_rows:
        source.account.layout = SharedLayout(marks)
