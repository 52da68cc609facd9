"""A workbook's sheet as CSV text, so that titles, headers and totals are found as in any table."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from recbole_hetrofair.core.common.errors import HetroFairError, some, unknown
from recbole_hetrofair.core.data.readers.containers import Part, damaged

MAX_CELLS = 50_000_000
_ALWAYS_ALLOWED_CELLS, _MOST_CELLS_PER_STORED = 5_000_000, 50
_REPEATS = re.compile(rb'number-(rows|columns)-repeated="(\d{1,12})"')
# A spreadsheet keeps 15 digits. A longer number stays in its exponent form, which is refused as an id.
_EXACT_DIGITS = 1e15
_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})?(\d{1,12})["']""")


def is_workbook(start: bytes) -> bool:
    """Judge by a file's first bytes. Any zip file that is no workbook has been unpacked by now."""
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _check_extent(name: str, content: bytes) -> None:
    """The reader holds a sheet as one rectangle, so a single far cell could take all memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in (member for member in archive.namelist() if member.lower().endswith(".xml")):
            rows, columns, stored = 0, set[bytes](), 0
            sheet = archive.read(member)
            for match in _CELL.finditer(sheet):
                rows = max(rows, int(match[2]))
                columns.add((match[1] or b"A").upper())
                stored += 1
            widths = (sum((letter - 64) * 26**place for place, letter in enumerate(c[::-1])) for c in columns)
            cells = max(rows * max(widths, default=0), _repeated_cells(sheet))
            if cells > MAX_CELLS:
                raise HetroFairError(f"{name} has a sheet of more than {MAX_CELLS} cells. Save it as CSV.")
            if cells > _ALWAYS_ALLOWED_CELLS and cells > _MOST_CELLS_PER_STORED * stored:
                raise HetroFairError(
                    f"{name} has a sheet that spans {cells} cells and holds few. Delete its far cells."
                )


def _repeated_cells(sheet: bytes) -> int:
    """The most cells that one row of an OpenDocument sheet stands for, where a count says that it repeats."""
    most = 0
    for row in sheet.split(b"<table:table-row")[1:]:
        if (last_value := row.rfind(b"office:value-type")) >= 0:
            repeats = _REPEATS.findall(row[: row.find(b">", last_value)])
            height = max((int(count) for kind, count in repeats if kind == b"rows"), default=1)
            most = max(most, height * max(sum(int(count) for kind, count in repeats if kind == b"columns"), 1))
    return most


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (HetroFairError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader's Rust code is no Exception
        raise damaged(name) from error


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell)) if abs(cell) < _EXACT_DIGITS else f"{cell:.14E}"
    return str(cell)


def sheet_as_csv(part: Part, sheet: str | None) -> Part:
    from python_calamine import CalamineWorkbook

    with part.open() as stream:
        content = stream.read()
    with _refusing_damage(part.name):
        if content.startswith(b"PK"):
            _check_extent(part.name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        filled = [sheet] if sheet else [name for name in book.sheet_names if book.get_sheet_by_name(name).start]
        if len(filled) > 1:
            raise HetroFairError(f"{part.name} has several sheets: {some(filled, 12)}. Choose one with --sheet.")
        rows = book.get_sheet_by_name(filled[0]).to_python(skip_empty_area=False) if filled else []
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(
        map(_text, row) if row.count("") < len(row) else () for row in rows
    )
    encoded = text.getvalue().encode("utf-8-sig", "replace")
    return Part(part.name, len(encoded), lambda: io.BytesIO(encoded))
