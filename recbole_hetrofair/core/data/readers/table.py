"""The rows of CSV, TSV and their kin, as spreadsheets save them."""

import csv
import itertools
import operator
import re
from collections.abc import Iterator, Sequence

from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.layouts import STAND_IN, Layout, cells_of, check_titles, first_rows
from recbole_hetrofair.core.data.readers.source import Records, Source

TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum):?\s*", re.IGNORECASE)
_ESCAPED = re.compile(r'\\(["\\])')


class OtherQuoting(Exception):
    """Quotation marks do not pair up as CSV's do: they are text, as is ordinary among tabs, or are escaped."""

    def __init__(self, quoting: str) -> None:
        self.quoting = quoting


def _body(source: Source, layout: Layout, quoting: str, raw: list[str]) -> Iterator[str]:
    lines = source.lines()
    for line in itertools.islice(lines, (source.options.skip_lines or 0) + layout.titles):
        source.pass_over("title" if "".join(cells_of(line, layout.separator)).strip() else "empty")
    source.pass_over("header", len(list(itertools.islice(lines, layout.header_lines))))
    if quoting == "backslash":
        lines = (_ESCAPED.sub(lambda match: '""' if match[1] == '"' else "\\", line) for line in lines)
    if len(layout.separator) > 1:
        lines = (line.replace(layout.separator, STAND_IN) for line in lines)
    for line in lines:
        raw.append(line)
        yield line


def _rows(source: Source, layout: Layout, quoting: str, raw: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line it starts on; `raw` holds its lines meanwhile."""
    long_separator, guessing = len(layout.separator) > 1, quoting == "csv" and source.options.quoting is None
    reader = csv.reader(
        _body(source, layout, quoting, raw),
        delimiter=STAND_IN if long_separator else layout.separator,
        skipinitialspace=layout.padded,
        quoting=csv.QUOTE_NONE if quoting == "none" else csv.QUOTE_MINIMAL,
        strict=True,
    )
    may_be_text = guessing and layout.separator in ("\t", "::")
    line = (source.options.skip_lines or 0) + layout.titles + layout.header_lines + 1
    while True:
        try:
            for row in reader:
                if long_separator and '"' in raw[0]:
                    row = [cell.replace(STAND_IN, layout.separator) for cell in row]
                if len(raw) > 1:
                    if may_be_text and any(layout.separator in cell and re.search("[\r\n]", cell) for cell in row):
                        raise source.error(
                            line, "quotation marks join several lines. Add --quoting=csv or --quoting=none."
                        )
                    source.pass_over("inside a quoted cell", len(raw) - 1)
                yield line, row
                line += len(raw)
                raw.clear()
            return
        except csv.Error:
            if guessing and '\\"' in raw[0] and re.search(rf'(^|{re.escape(reader.dialect.delimiter)})"', raw[0]):
                raise OtherQuoting("backslash") from None
            if may_be_text:
                raise OtherQuoting("none") from None
            reason = "a quotation mark is not closed, or text follows it (--quoting=none reads them as text)"
            if len(raw) > 1:  # skipping would drop the good rows that the open quotation swallowed
                raise source.error(line, f"{reason}.") from None
            source.broken(line, reason)
            line += len(raw)
            raw.clear()


def read_table(source: Source, sample: Sequence[str], layout: Layout, roles: Sequence[str], quoting: str) -> Records:
    source.separator, names = layout.separator, layout.names
    places = columns.find_all(source, names, roles, first_rows(sample, layout), layout.has_header)
    check_titles(source, sample, layout, places[:2])
    pick, raw = operator.itemgetter(*places, *places * (len(places) == 1)), list[str]()
    # A header of numbers cannot be told from a row that repeats them.
    header_start = names[places[0]] if layout.has_header and re.search(r"[^\W\d]", "".join(names)) else None
    width = max(max((place for place, name in enumerate(names) if name), default=0), *places) + 1
    total: tuple[int, tuple[str, ...]] | None = None
    total_is_id = roles[0] != "user"
    for line, row in _rows(source, layout, quoting, raw):
        if len(row) != width and (len(row) < width or "".join(row[len(names) :]).strip()):
            if not "".join(row).strip():
                source.pass_over("empty")
            elif re.fullmatch(r"```\w*\s*", raw[0]):
                source.pass_over("title")
            else:
                source.broken(line, f"{len(row)} fields where {width} are expected")
            continue
        cells = pick(row)
        first, second = cells[0].strip(), cells[1].strip()
        if len(first) != len(cells[0]) or len(second) != len(cells[1]) or not first:
            if not "".join(row).strip() and not any(f'"{cell}"' in raw[0] for cell in cells[:2] if cell):
                source.pass_over("empty")
                continue
            source.padded_ids.update(
                c for c in cells[:2] if c != c.strip() and '"' + c.replace('"', '""') not in "".join(raw)
            )
        # Exports joined end to end repeat their header, and its byte-order mark.
        repeats_header = first == header_start or first.startswith("\ufeff")
        if repeats_header and [cell.strip('\ufeff" ') for cell in row[:width]] == names[:width]:
            source.pass_over("header")
            continue
        if total:
            yield total
            total, total_is_id = None, True
        if not total_is_id and len(first) < 13 and TOTAL.fullmatch(first):
            total = line, cells
        else:
            yield line, cells
    if total:
        source.broken(total[0], "the last row looks like a row of totals")
