"""How a table of items is laid out. It may have no header, as in MovieLens and MIND, or be a bare list of ids."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from recbole_hetrofair.core.common.errors import some
from recbole_hetrofair.core.data.readers import columns, layouts
from recbole_hetrofair.core.data.readers.layouts import Layout
from recbole_hetrofair.core.data.readers.options import Column
from recbole_hetrofair.core.data.readers.source import Records, Source

# Titles and lists hold commas and bars, so those separate only where the others do not fit as well.
_BY_PREFERENCE = ("\t", "::", ";", ",", "|")
_USUAL_NAME = re.compile(r"(?i)(\w+[ _])?(id|sku|handle|title|name|description|category|price|brand|tags)")
_DIGIT = re.compile(r"\d")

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


def _rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """The rows that are filled. A quoted cell may span lines."""
    if len(separator) > 1 or separator == "\t":  # among these, a quotation mark is often just text
        return [layouts.cells_of(line, separator) for line in lines if line.strip()]
    return [row for row in csv.reader(lines, delimiter=separator) if "".join(row).strip()]


def _separator_and_width(source: Source, sample: Sequence[str]) -> tuple[str, int]:
    """The separator that gives the largest share of rows one width."""
    allowed = layouts.separators_to_try(source)
    fits = {}
    for separator in allowed if len(allowed) == 1 else _BY_PREFERENCE:
        rows = _rows(sample, separator)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = widths.most_common(1)[0] if widths else (1, 0)
        fits[separator, width] = count / max(len(rows), 1)
    return max(fits, key=fits.__getitem__)


def _is_like_an_id(cell: str, ids: Sequence[str]) -> bool:
    return bool(_DIGIT.search(cell)) and layouts.shape_of(cell) in map(layouts.shape_of, ids)


def _is_header(first: list[str], body: list[list[str]], id_place: int) -> bool | None:
    """Whether the first row is a header; None if nothing tells."""
    if first == [str(place) for place in range(len(first))]:  # as pandas names columns
        return True
    ids = [row[id_place] for row in body]
    if _is_like_an_id(first[id_place], ids):
        return False
    has_numbered_names = len(set(map(layouts.shape_of, first))) == 1 and all(map(_DIGIT.search, first))  # Column1
    is_above_codes = not _DIGIT.search(first[id_place]) and 2 * sum(map(bool, map(_DIGIT.search, ids))) > len(ids)
    if has_numbered_names or is_above_codes:
        return True
    for place, cell in enumerate(first):
        below = [row[place] for row in body]
        is_above_numbers = bool(below) and all(text[:1].isdigit() for text in below) and cell[:1].isalpha()
        if is_above_numbers or (_USUAL_NAME.fullmatch(cell) and cell not in below):
            return True
    return None


def _guessed_layout(source: Source, sample: Sequence[str], id_place: int) -> tuple[Layout, bool]:
    """Return the likeliest layout, and whether it is certain about the header."""
    separator, width = _separator_and_width(source, sample)
    titles = layouts.leading_titles(sample, separator, width)
    # The first line of a row that spans several may look like a title.
    from_the_top = layouts.layout_at(separator, sample, 0)
    if from_the_top.header_breaks and len(from_the_top.names) == width:
        titles = 0
    with_header = layouts.layout_at(separator, sample, titles)
    first = with_header.names
    has_header = source.options.header
    if has_header is None and 0 <= id_place < len(first):
        below = _rows(sample[titles + with_header.header_lines :], separator)
        has_header = _is_header(first, [row for row in below if len(row) == len(first)], id_place)
    if has_header:
        return with_header, True
    names = [f"column {place}" for place in range(1, len(first) + 1)]
    return layouts.layout_at(separator, sample, titles, names), has_header is not None


def _no_item_column(source: Source, sample: Sequence[str], guessed: Layout, is_sure: bool) -> columns.NoItemColumn:
    first = [cell[:40] for cell in layouts.layout_at(guessed.separator, sample, guessed.titles).names]
    listed = some(first, columns.COLUMNS_IN_A_MESSAGE)
    if is_sure and not guessed.has_header:
        return columns.NoItemColumn(
            f"{source.name} has no header: its first row is {listed}. Give the position of the ids, as in "
            "--item_column=1"
        )
    flag = source.options.item_column
    named = f" named {flag!r}" if flag else ""
    return columns.NoItemColumn(
        f"{source.name} has no item column{named} among {listed}. Choose one with --item_column."
    )


def _is_really_a_row(header: Layout, guessed: Layout, sample: Sequence[str], id_place: int) -> bool:
    """A row passes for a header if one of its cells is a word such as video or book."""
    cells = layouts.cells_of(sample[header.titles], guessed.separator)
    if any(map(_USUAL_NAME.fullmatch, header.names)) or len(cells) != len(guessed.names):
        return False
    if guessed.titles < header.titles and any(map(_USUAL_NAME.fullmatch, guessed.names)):
        return True
    others = _rows([*sample[: header.titles], *sample[header.titles + 1 :]], guessed.separator)
    ids = [row[id_place] for row in others if len(row) == len(cells) > id_place >= 0]
    return bool(ids) and _is_like_an_id(cells[id_place], ids)


def item_table_layout(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Layout:
    position = columns.position(source.options.item_column)
    id_place = 0 if position is None else position
    header = layouts.find_header(source, sample, roles)
    guessed, is_sure = _guessed_layout(source, sample, id_place)
    if header is not None and not _is_really_a_row(header, guessed, sample, id_place):
        return header
    if position is None:
        raise _no_item_column(source, sample, guessed, is_sure)
    if not is_sure:
        source.warnings.append(
            f"{source.name}: the first row is read as an item. If it is a header, say so, as in --catalog_header=true."
        )
    return guessed
