"""CSV, TSV and their kin, as spreadsheets save them."""

import csv
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.source import MAX_LINE, Records, Source
from recbole_hetrofair.errors import HetroFairError

_SEPARATORS = ",\t;| "
_HEADER_SEARCH_LINES = 50
_NUMBER = re.compile(r"\s*[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?\s*")
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum):?\s*", re.IGNORECASE)
_AMAZON_COLUMNS = {
    "amazon2014": ["user", "item", "rating", "timestamp"],
    "amazon2018": ["item", "user", "rating", "timestamp"],
}


class QuotesAreText(HetroFairError):
    """Quotation marks do not pair up as CSV's do, which is ordinary in a tab-separated file."""


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    lines_above: int  # title lines and the header
    padded: bool = False  # a space follows each separator


def _cells(line: str, separator: str, padded: bool = False) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=padded), [])
    except csv.Error:
        return []


def _separators(source: Source) -> str:
    return source.options.separator or ("\t" if source.options.format == "tsv" else _SEPARATORS)


def _layout(separator: str, line: str, lines_above: int, names: list[str] | None = None) -> Layout:
    cells = _cells(line, separator)
    padded = separator == " " or all(cell.startswith(" ") for cell in cells[1:] if cell)
    return Layout(separator, names or [name.strip() for name in _cells(line, separator, padded)], lines_above, padded)


def find_header(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Layout | None:
    """The first line that names the first two roles; failing that, the first that names one."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    if source.options.header is False:
        return None
    for needed in (all, any):
        for number, line in enumerate(sample[: _HEADER_SEARCH_LINES if needed is all else 1], 1):
            for separator in _separators(source):
                layout = _layout(separator, line, number)
                named = (columns.matches(layout.names, role, source.options.column(role)) for role in roles[:2])
                # A title in words splits at spaces too, so that needs rows of the same width under it.
                regular = separator != " " or all(
                    len(row.split()) in (0, len(line.split())) for row in sample[number:][:5]
                )
                if len(layout.names) > 1 and regular and needed(named):
                    return layout
    return None


def _amazon_edition(source: Source, rows: list[list[str]]) -> str | None:
    """The two editions without a header differ in the order of the ids, and user ids start with A."""
    if source.options.format in _AMAZON_COLUMNS:
        return source.options.format
    if len(rows[0]) != 4 or not all(map(_NUMBER.fullmatch, rows[0][2:])):
        return None
    first, second = (all(row[place].startswith("A") for row in rows if len(row) == 4) for place in (0, 1))
    return None if first == second else "amazon2014" if first else "amazon2018"


def _starts_with_header(source: Source, rows: list[list[str]]) -> bool:
    if source.options.header is not None:
        return source.options.header
    body = [row for row in rows[1:] if len(row) == len(rows[0])] or rows
    numeric = [place for place in range(len(rows[0])) if all(_NUMBER.fullmatch(row[place]) for row in body)]
    if not numeric:
        raise HetroFairError(f"{source.name}: the first row may be a header or data. Add --header=true or false.")
    return not all(_NUMBER.fullmatch(rows[0][place]) for place in numeric)


def layout_by_position(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Layout:
    """For a table without the usual column names."""
    filled = [line for line in sample if line.strip()]
    separator = next((s for s in _separators(source) if len(_cells(filled[0], s)) > 1), None)
    if separator is None:
        raise HetroFairError(
            f"{source.name} starts with {filled[0].strip()[:40]!r}, and no header names the {roles[0]} and "
            f"{roles[1]} columns. Set --{roles[0]}_column and --{roles[1]}_column, --separator or --format."
        )
    first = _layout(separator, filled[0], 0)
    rows = [_cells(line, separator, first.padded) for line in filled]
    flags = [source.options.column(role) for role in roles[:2]]
    if flags == [None, None] and (edition := _amazon_edition(source, rows)):
        return _layout(separator, filled[0], 0, _AMAZON_COLUMNS[edition])
    if all(columns.position(flag) is not None for flag in flags):
        if _starts_with_header(source, rows):
            return _layout(separator, filled[0], sample.index(filled[0]) + 1)
        return _layout(separator, filled[0], 0, [f"column {place + 1}" for place in range(len(first.names))])
    raise HetroFairError(
        f"{source.name}: no header names the {roles[0]} and {roles[1]} columns; the first row is "
        f"{filled[0].strip()[:80]!r}. Give names or positions with --{roles[0]}_column and --{roles[1]}_column, "
        "or set --format (lightgcn, amazon2014, amazon2018)."
    )


def _remembered(lines: Iterable[str], seen: list[str]) -> Iterator[str]:
    for line in lines:
        seen.append(line)
        yield line


def _rows(source: Source, layout: Layout, quoted: bool, raw: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line it starts on; `raw` holds its lines meanwhile."""
    reader = csv.reader(
        _remembered(itertools.islice(source.lines(), layout.lines_above, None), raw),
        delimiter=layout.separator,
        skipinitialspace=layout.padded,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        strict=True,
    )
    may_be_text, line = layout.separator == "\t" and quoted and source.options.quoting is None, layout.lines_above + 1
    while True:
        try:
            for row in reader:
                if (
                    len(raw) > 1
                    and may_be_text
                    and any("\t" in cell and ("\n" in cell or "\r" in cell) for cell in row)
                ):
                    raise source.error(line, "quotation marks join several lines. Add --quoting=csv or --quoting=none.")
                yield line, row
                line += len(raw)
                raw.clear()
            return
        except csv.Error:
            if may_be_text:
                raise QuotesAreText from None
            reason = "a quotation mark is not closed, or text follows it (--quoting=none reads them as text)"
            if len(raw) > 1:  # skipping would drop the good rows that the open quotation swallowed
                raise source.error(line, f"{reason}.") from None
            source.broken(line, reason)
            line += len(raw)
            raw.clear()


def read_table(source: Source, layout: Layout, roles: Sequence[str], quoted: bool) -> Records:
    source.separator = layout.separator
    pick = operator.itemgetter(*columns.find_all(source, layout.names, roles))
    header, raw = pick(layout.names) if layout.lines_above else None, list[str]()
    width = max((place + 1 for place, name in enumerate(layout.names) if name), default=0)
    width = max(width, *(place + 1 for place in pick(range(len(layout.names)))))
    total: tuple[int, tuple[str, ...]] | None = None
    total_is_id = roles[0] != "user"
    for line, row in _rows(source, layout, quoted, raw):
        if len(row) != width and (len(row) < width or "".join(row[len(layout.names) :]).strip()):
            if "".join(row).strip() and not raw[0].startswith("```"):
                source.broken(line, f"{len(row)} fields where {width} are expected")
            continue
        cells = pick(row)
        first, second = cells[0].strip(), cells[1].strip()
        if len(first) != len(cells[0]) or len(second) != len(cells[1]) or not first:
            if not "".join(row).strip() and not any(f'"{cell}"' in raw[0] for cell in cells[:2] if cell):
                continue
            source.padded_ids.update(
                c for c in cells[:2] if c != c.strip() and '"' + c.replace('"', '""') not in "".join(raw)
            )
        if header and (first, second) == header[:2]:  # exports joined end to end
            continue
        if total:
            yield total
            total, total_is_id = None, True
        if not total_is_id and len(first) < 13 and _TOTAL.fullmatch(first):
            total = line, cells
        else:
            yield line, cells
    if total:
        source.broken(total[0], "the last row looks like a row of totals")
