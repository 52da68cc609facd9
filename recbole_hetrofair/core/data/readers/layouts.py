"""How a table is laid out: its separator, its titles and its header. A line that may be data is never guessed away."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.source import MAX_LINE, Source

# Stands for a separator of several characters, which the csv module does not take. It is no Unicode character.
STAND_IN = "\uffff"
_SEPARATORS = (",", "\t", ";", "::", "|", " ")
_HEADER_SEARCH_LINES = 50
_MOST_HEADER_LINES = 50
_ROWS_THAT_CONVINCE = 20
_NUMBER = re.compile(r"\s*[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?\s*")
_UNIX_TIME = re.compile(r"\s*(9\d{8}|1\d{9})(\d{3})?\s*")
_AMAZON_COLUMNS = {
    "amazon2014": ["user", "item", "rating", "timestamp"],
    "amazon2018": ["item", "user", "rating", "timestamp"],
}


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    titles: int  # lines of the sample above the header or the first row
    has_header: bool
    padded: bool  # a space follows each separator
    header_breaks: int = 0  # line breaks within the header's quoted names

    @property
    def header_lines(self) -> int:
        return 1 + self.header_breaks if self.has_header else 0


def cells_of(line: str, separator: str, padded: bool = False) -> list[str]:
    if len(separator) > 1:
        cells = cells_of(line.replace(separator, STAND_IN), STAND_IN, padded)
        return [cell.replace(STAND_IN, separator) for cell in cells]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=padded), [])
    except csv.Error:
        return []


def separators_to_try(source: Source) -> Sequence[str]:
    named = source.options.separator or ("\t" if source.options.format == "tsv" else None)
    return [named] if named else _SEPARATORS


def _is_padded(line: str, separator: str) -> bool:
    return separator == " " or all(cell.startswith(" ") for cell in cells_of(line, separator)[1:] if cell)


def _wrapped_header(lines: Sequence[str], separator: str, padded: bool) -> tuple[list[str], int] | None:
    """The names and the number of line breaks, if the first of these lines ends within a quoted name."""
    if len(separator) > 1 or lines[0].count('"') % 2 == 0:
        return None
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=padded, strict=True)
    try:
        names = next(reader)
    except csv.Error:
        return None
    # A stray quotation mark swallows whole rows, which hold as many separators as the header.
    swallows_rows = any(line.count(separator) >= len(names) - 1 for name in names for line in name.splitlines()[1:-1])
    if reader.line_num == 1 or swallows_rows:
        return None
    return [" ".join(name.split()) for name in names], reader.line_num - 1


def layout_at(separator: str, sample: Sequence[str], titles: int, names: list[str] | None = None) -> Layout:
    """Without `names`, the line under the titles is the header."""
    padded = _is_padded(sample[titles], separator)
    if names is not None:
        return Layout(separator, names, titles, has_header=False, padded=padded)
    header = [name.strip() for name in cells_of(sample[titles], separator, padded)]
    breaks = 0
    if wrapped := _wrapped_header(sample[titles : titles + _MOST_HEADER_LINES], separator, padded):
        header, breaks = wrapped
    return Layout(separator, header, titles, has_header=True, padded=padded, header_breaks=breaks)


def shape_of(cell: str) -> str:
    """`u17` and `u3` have one shape."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell.strip()))


def _rows(lines: Sequence[str], layout: Layout) -> list[list[str]]:
    return [cells_of(line, layout.separator, layout.padded) for line in lines if line.strip()]


def first_rows(sample: Sequence[str], layout: Layout) -> list[list[str]]:
    """The sample's rows below the header."""
    return _rows(sample[layout.titles + layout.header_lines :], layout)


def check_titles(source: Source, sample: Sequence[str], layout: Layout, places: Sequence[int]) -> None:
    """A title with something in both id columns could be a row."""
    body = [row for row in first_rows(sample, layout) if len(row) > max(places)]
    shapes = [{shape_of(row[place]) for row in body} for place in places]
    for number, line in enumerate(sample[: layout.titles], 1 + (source.options.skip_lines or 0)):
        row = cells_of(line, layout.separator, layout.padded)
        if len(row) <= max(places) or not all(row[place].strip() for place in places):
            continue
        alike = all(shape_of(row[place]) in seen for place, seen in zip(places, shapes, strict=True))
        if alike and len(row) == len(layout.names):
            above = layout.titles + (source.options.skip_lines or 0)
            raise source.error(
                number,
                f"{line.strip()[:60]!r} looks like data, and stands above the header. Move the header to the top, "
                f"or leave out the lines above it with --skip_lines={above}.",
            )
        source.warnings.append(f"{source.name}, line {number}: {line.strip()[:60]!r} is taken for a title.")


def find_header(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Layout | None:
    """The first line that names the first two roles; failing that, the first line if it names one."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    if source.options.header is False:
        return None
    by_position = all(columns.position(source.options.column(role)) is not None for role in roles[:2])
    for needed in (all,) if by_position or columns.OTHERS in roles else (all, any):
        for titles in range(min(len(sample), _HEADER_SEARCH_LINES if needed is all else 1)):
            for separator in separators_to_try(source):
                layout, width = layout_at(separator, sample, titles), len(sample[titles].split())
                named = (columns.matches(layout.names, role, source.options.column(role)) for role in roles[:2])
                # A title in words splits at spaces too, so that needs rows of the same width under it.
                regular = separator != " " or all(len(row.split()) in (0, width) for row in sample[titles:][:6])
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


def _starts_with_header(source: Source, rows: list[list[str]], places: Sequence[int]) -> bool:
    if source.options.header is not None:
        return source.options.header
    first, body = rows[0], [row for row in rows[1:] if len(row) == len(rows[0])] or rows[:1]
    numeric = [place for place in range(len(first)) if all(_NUMBER.fullmatch(row[place]) for row in body)]
    numbers = [place for place in numeric if _NUMBER.fullmatch(first[place])]
    words = [place for place in numeric if place not in numbers and not columns.is_placeholder(first[place])]
    recurs = any(first[place] == row[place] for row in body for place in places if place < len(first))
    counts_columns = first == [str(place) for place in range(len(first))]
    if counts_columns and len(numeric) == len(first):
        source.warnings.append(f"{source.name}: the first row is read as data. If it is a header, add --header=true.")
    if not words and (recurs or (numbers and not counts_columns) or len(numbers) == len(first)):
        return False
    convincing = len(body) >= _ROWS_THAT_CONVINCE or set(words) - set(places) or (len(words) > 1 and len(body) > 2)
    if words and convincing and not numbers and not recurs:
        return True
    raise HetroFairError(f"{source.name}: the first row may be a header or data. Add --header=true or false.")


def _commonest_width(sample: Sequence[str], separator: str) -> tuple[int, int]:
    """A number of cells above one, and how many lines have it."""
    widths = Counter(len(cells_of(line.strip("\r\n "), separator, True)) for line in sample)
    return max(((width, lines) for width, lines in widths.items() if width > 1), key=lambda p: p[::-1], default=(0, 0))


def leading_titles(sample: Sequence[str], separator: str, width: int) -> int:
    """Comments, and lines in words that fill fewer cells than a row needs. A cut-off row is no title."""
    rows = [[cell for cell in cells_of(line, separator, True) if cell.strip()] for line in sample]
    starts = {shape_of(row[0]) for row in rows if len(row) == width}
    commented = sum(line.startswith(("#", "%")) for line in sample if line.strip()) < sum(map(bool, rows)) / 2
    for place, (line, row) in enumerate(zip(sample, rows, strict=True)):
        short = len(row) < 2 or len(cells_of(line, separator, True)) != width
        worded = row and short and (len(row) < 2 or shape_of(row[0]) not in starts) and not _NUMBER.fullmatch(row[0])
        if row and not worded and not (commented and line.startswith(("# ", "% "))):
            return place
    return next(place for place, line in enumerate(sample) if line.strip())


def layout_by_position(source: Source, sample: Sequence[str], roles: Sequence[str]) -> Layout:
    """For a table without the usual column names."""
    flags, filled = f"--{roles[0]}_column and --{roles[1]}_column", [line for line in sample if line.strip()]
    widths = {separator: _commonest_width(filled, separator) for separator in separators_to_try(source)}
    # A space also stands within cells, so it separates only where nothing else can.
    separator = max(widths, key=lambda mark: (mark != " " and 2 * widths[mark][1] >= len(filled), widths[mark][1]))
    if not widths[separator][1]:
        raise columns.MissingColumn(
            f"{source.name} starts with {filled[0].strip()[:40]!r}, and no header names the {roles[0]} and "
            f"{roles[1]} columns. If its cells have an unusual separator, name that with --separator."
        )
    titles = leading_titles(sample, separator, widths[separator][0])
    with_header = layout_at(separator, sample, titles)
    rows = _rows(sample[titles:], with_header)
    named = [source.options.column(role) for role in roles[:2]]
    if named == [None, None] and (edition := _amazon_edition(source, rows)):
        return layout_at(separator, sample, titles, _AMAZON_COLUMNS[edition])
    places = [place for place in map(columns.position, named) if place is not None]
    if len(places) == 2:
        if _starts_with_header(source, rows, places):
            return with_header
        return layout_at(separator, sample, titles, [f"column {place + 1}" for place in range(max(len(rows[0]), 1))])
    remedy = f"Give names or positions with {flags}, such as {_likely_columns(rows, roles)}."
    has_distinct_users = len({row[0] for row in rows if row}) == len(rows)
    could_be_even_lists = len(rows[0]) > 2 and has_distinct_users and not columns.has_rating_or_time(rows)
    if len(set(map(len, rows))) > 1 or could_be_even_lists:
        remedy += " If each line lists all of a user's items, add --format=lightgcn instead."
    raise columns.MissingColumn(
        f"{source.name}: no header names the {roles[0]} and {roles[1]} columns; the first row is "
        f"{sample[titles].strip()[:80]!r}. {remedy}"
    )


def _likely_columns(rows: list[list[str]], roles: Sequence[str]) -> str:
    """Flags for the first two columns that hold no times, and for one that does."""
    body = [row for row in rows[1:] if len(row) == len(rows[0])] or rows[:1]
    by_column = list(zip(*body, strict=True))
    times = [
        place
        for place, cells in enumerate(by_column)
        if all(columns.looks_like_date(cell) or _UNIX_TIME.fullmatch(cell) for cell in cells)
    ]
    ids = [place for place in range(len(by_column)) if place not in times]
    if len(ids) < 2:
        ids, times = [0, 1], []
    advice = f"--{roles[0]}_column={ids[0] + 1} --{roles[1]}_column={ids[1] + 1}"
    if times and roles[0] == "user":
        advice += f" --time_column={times[0] + 1}"
    return advice
