"""The LightGCN line format: `user item item ...`."""

import re
from collections.abc import Sequence

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.source import Records, Source

_RATING = re.compile(r"-?(\d|10)|-?\d*\.\d+")
_TIME = re.compile(r"\d{9,}|\d{4}-\d\d-\d\d.*")


def _has_rating_or_time(rows: list[list[str]]) -> bool:
    """Whether a column beyond the second holds values of a kind that the items do not have."""
    items = [row[1] for row in rows if len(row) > 1]
    for place in range(2, min(max(map(len, rows)), 8)):
        cells = [row[place] for row in rows if len(row) > place]
        for kind in (_RATING, _TIME) if 2 * len(cells) > len(rows) else ():
            if all(map(kind.fullmatch, cells)) and not all(map(kind.fullmatch, items)):
                return True
    return False


def _could_be_table(rows: list[list[str]]) -> bool:
    widths = set(map(len, rows))
    return (len(widths) == 1 and max(widths) > 2) or _has_rating_or_time(rows)


def _split(sample: Sequence[str]) -> list[list[str]]:
    return [row for line in sample if (row := line.split())]


def looks_like_lightgcn(source: Source, sample: Sequence[str]) -> bool:
    """Rows of equal width could as well be user, item, rating and time, so those need --format."""
    rows = _split(sample)
    widths, distinct = set(map(len, rows)), len({row[0] for row in rows}) == len(rows)
    if _could_be_table(rows):
        return False
    if not all(token.isdigit() for row in rows for token in row):
        plain = not any(mark in line for line in sample for mark in (",", ";", "|", "\t", "::"))
        return plain and len(widths) > 2 and distinct and ".txt" in source.name.lower()
    return max(widths) == 2 or (max(widths) > 2 and distinct)


def read_lightgcn(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Records:
    for role in roles:
        if role not in ("user", "item") and not role.endswith(columns.IF_ANY):
            raise columns.MissingColumn(
                f"{source.name} is in the LightGCN format, which has no {role}. Drop the option that needs one.", role
            )
    rows, remedy = _split(sample), "drop --format and add --user_column=1 --item_column=2"
    if all(columns.matches(rows[0], role, None) for role in roles[:2]):
        raise HetroFairError(
            f"{source.name} starts with a header, which the LightGCN format lacks. For a table, {remedy}."
        )
    if _could_be_table(rows):
        source.warnings.append(
            f"{source.name} looks like a table, and every cell after the first is read as an item. If some are "
            f"ratings or times, {remedy}."
        )
    source.take(roles[:2], ["the first cell of a line", "each further cell"])
    for number, text in source.numbered_lines():
        user, *items = text.split()
        source.pass_over("a user without items", not items)
        source.account.further_rows += max(len(items) - 1, 0)
        for item in items:
            yield number, (user, item)
