"""A file of item ids, one a line, with or without a header."""

import re
from collections.abc import Sequence

from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.source import Records, Source

_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def is_bare_list(filled: Sequence[str]) -> bool:
    """No line has a separator outside quotation marks, but for one at its end."""
    return not any(re.search("[,;\t]", _QUOTED.sub("x", line).strip().rstrip(",;")) for line in filled)


def read_bare_list(source: Source) -> Records:
    flag = source.options.item_column
    for place, (number, text) in enumerate(source.numbered_lines()):
        text = text.rstrip(",;")
        item = quoted[1].replace('""', '"') if (quoted := _QUOTED.fullmatch(text)) else text
        if place == 0 and (columns.matches([item], "item", flag) or item.lower() == "id"):
            source.pass_over("header")
        elif item:
            yield number, (item,)
