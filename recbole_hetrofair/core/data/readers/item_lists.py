"""A file of item ids, one a line, with or without a header."""

import re
from collections.abc import Sequence

from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.options import Column
from recbole_hetrofair.core.data.readers.source import Records, Source

_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def _is_item_header(cell: str, flag: Column) -> bool:
    return bool(columns.matches([cell], "item", flag)) or cell.strip().lower() == "id"


def is_bare_list(filled: Sequence[str], flag: Column = None) -> bool:
    """No line has a separator outside quotation marks, but for one at its end. `flag` names the item column."""
    lines = [_QUOTED.sub("x", line).strip().rstrip(",;") for line in filled]
    if any(re.search("[,;\t]", line) for line in lines):
        return False
    # An id may hold these, so they separate only under a header or where a column is given by its position.
    for separator in ("::", "|"):
        if lines and all(separator in line for line in lines):
            has_header = any(_is_item_header(cell, flag) for cell in filled[0].split(separator))
            if has_header or columns.position(flag) is not None:
                return False
    return True


def read_bare_list(source: Source) -> Records:
    flag = source.options.item_column
    source.separator = ","  # it is a CSV file of one column
    for place, (number, text) in enumerate(source.numbered_lines()):
        text = text.rstrip(",;")
        item = quoted[1].replace('""', '"') if (quoted := _QUOTED.fullmatch(text)) else text
        if place == 0 and _is_item_header(item, flag):
            source.pass_over("header")
        elif item:
            yield number, (item,)
