"""Reading every table that a path holds, with the right quoting and encoding."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.data.readers import cells, encodings
from recbole_hetrofair.data.readers.containers import Part, plain_parts
from recbole_hetrofair.data.readers.detect import read_records
from recbole_hetrofair.data.readers.frames import read_frame
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.source import Origin, Records, Source
from recbole_hetrofair.data.readers.table import OtherQuoting
from recbole_hetrofair.data.readers.workbooks import is_workbook, sheet_as_csv

logger = logging.getLogger(__name__)

Table: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike]
Content = TypeVar("Content")


class Texts:
    """Numbers for distinct texts, noting the first that did not decode."""

    def __init__(self, origin: Origin) -> None:
        self.numbers: dict[str, int] = {}
        self.undecoded: tuple[int, str] | None = None
        self._trim = origin.options.id_spaces == "trim"

    def clean(self, value: Any, role: str, line: int) -> str:
        text = cells.id_text(value.strip() if self._trim and isinstance(value, str) else value, role)
        if self.undecoded is None and encodings.is_undecoded(text):
            self.undecoded = line, text
        return text

    def note(self, text: str, line: int) -> None:
        """Let a text that is no id bear on the guess about the encoding."""
        if not text.isascii():
            self.number(text)
            self.undecoded = self.undecoded or ((line, text) if encodings.is_undecoded(text) else None)

    def number(self, text: str) -> int:
        return self.numbers.setdefault(text, len(self.numbers))


def _read_one(
    table: Part | pd.DataFrame,
    roles: Sequence[str],
    options: ReadOptions,
    collect: Callable[[Origin, Records], tuple[Content, list[Texts]]],
) -> Content:
    """Read a table, and again if its end shows that the guess about its quotes or its encoding was wrong."""
    quoting: str = options.quoting or "csv"
    encoding = options.encoding
    if isinstance(table, Part) and is_workbook(table.start()):
        as_written = {"separator": ",", "quoting": "csv", "format": "csv", "encoding": None}
        table, options = sheet_as_csv(table, options.sheet), options.model_copy(update=as_written)
        quoting = "csv"
    while True:
        origin = Source(table, options) if isinstance(table, Part) else Origin("The DataFrame", options)
        try:
            if isinstance(origin, Source):
                origin.encoding = encoding if encoding and origin.encoding == "utf-8" else origin.encoding
                content, kept = collect(origin, read_records(origin, roles, quoting))
            else:
                content, kept = collect(origin, read_frame(origin, table, roles))
        except OtherQuoting as other:
            quoting = other.quoting
            continue
        first = min((column.undecoded for column in kept if column.undecoded), default=None)
        if first is None:
            for warning in origin.warnings:
                logger.warning("%s", warning)
            return content
        texts, current = [text for column in kept for text in column.numbers], getattr(origin, "encoding", "Unicode")
        if encoding or current != "utf-8" or not encodings.is_western(texts):
            raise origin.error(
                first[0],
                f"{first[1][:40]!a} is not valid {current}. Save the file as UTF-8, or name its code page with "
                f"--encoding (perhaps {encodings.guess(texts)}).",
            )
        logger.warning("%s is not UTF-8, and is read as Windows-1252. --encoding names another code page.", origin.name)
        encoding = "cp1252"


def read_tables(
    table: Table,
    roles: Sequence[str],
    options: ReadOptions,
    collect: Callable[[Origin, Records], tuple[Content, list[Texts]]],
) -> Iterator[Content]:
    """Of each file in turn."""
    if isinstance(table, pd.DataFrame):
        yield _read_one(table, roles, options, collect)
        return
    for path in [table] if isinstance(table, str | os.PathLike) else table:
        with plain_parts(Path(path), options) as parts:
            yield from (_read_one(part, roles, options, collect) for part in parts)
