"""What stands between the ids of a line that lists a user's items: spaces, commas, or a colon after the user."""

import re
from collections.abc import Sequence

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers.layouts import cells_of, shape_of
from recbole_hetrofair.core.data.readers.options import ListMarks
from recbole_hetrofair.core.data.readers.source import Source

_USER_AND_COLON = re.compile(r"[^\s:,]+\s*:[^:]*")
_COMMA_LIST = re.compile(r"[^\s,]+(\s+[^\s,]+)?(,\s*[^\s,]*)*")
_LINES_THAT_CONVINCE = 3
_USUAL_SHARE = 0.8


def split_list(text: str, marks: ListMarks) -> list[str]:
    if marks == "csv":
        row = [cell.strip() for cell in cells_of(text, ",", padded=True)]
        return row[:1] + [cell for cell in row[1:] if cell] if any(row) else []
    if marks == "colon":
        text = text.replace(":", " ", 1)
    if marks != "spaces":
        text = text.replace(",", " ")
    return text.split()


def _colon_ends_user(source: Source, lines: Sequence[str]) -> bool:
    """In `1:44 49 34`, the user is 1 or 1:44."""
    fitting = list(filter(_USER_AND_COLON.fullmatch, lines))
    if len(fitting) < _USUAL_SHARE * len(lines):
        return False
    training = source.options.training_layout
    if training and training.kind != "matrix":
        return training.kind == "colon"
    first_cells = [line.split()[0] for line in fitting]
    if all(cell.endswith(":") or ":" not in cell for cell in first_cells):
        return True
    rows = [split_list(line, "colon") for line in fitting]
    users = {row[0] for row in rows}
    first_items = {item for row in rows for item in row[1:2]}
    later_items = {item for row in rows for item in row[2:]}
    is_prefix = 2 * len(users) <= len(rows)  # as in shop:17
    is_unlike_items = bool(later_items) and set(map(shape_of, first_items)).isdisjoint(map(shape_of, later_items))
    if is_prefix or is_unlike_items:
        return False
    is_like_items = not first_items.isdisjoint(later_items) or all(map(str.isdigit, users | first_items))
    if is_like_items and len(users) == len(rows) >= _LINES_THAT_CONVINCE and len(set(map(len, rows))) > 1:
        return True
    raise HetroFairError(
        f"{source.name}: in {fitting[0][:40]!r}, the colon may end the user's id or belong to it. For lists of items, "
        "add --format=lightgcn with --separator=: if it ends the id, or with --separator=space if not."
    )


def marks_of(source: Source, sample: Sequence[str]) -> ListMarks:
    named: dict[str | None, ListMarks] = {":": "colon", ",": "csv"}
    if source.options.separator:
        return named.get(source.options.separator, "spaces")
    lines = [text for line in sample if (text := line.strip())]
    if _colon_ends_user(source, lines):
        return "colon"
    training = source.options.training_layout
    if 2 * sum("," in line.split()[0] for line in lines) > len(lines):
        return "csv"
    if training and training.kind == "spaces":
        return "spaces"
    # A comma on only a few lines may belong to an id.
    is_usual = 2 * sum("," in line for line in lines) > len(lines) or bool(training and training.kind == "commas")
    are_numbers = all(re.fullmatch(r"[\d\s,]+", line) for line in lines) and any("," in line for line in lines)
    return "commas" if (is_usual or are_numbers) and all(map(_COMMA_LIST.fullmatch, lines)) else "spaces"
