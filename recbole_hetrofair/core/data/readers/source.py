"""Where rows come from: a text's lines, and the account of every line that gives no row."""

import codecs
import io
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tqdm import tqdm

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers.containers import Part
from recbole_hetrofair.core.data.readers.options import ReadOptions, SharedLayout

Records = Iterator[tuple[int, tuple[Any, ...]]]

MAX_LINE = 8 * 2**20
_SAMPLE_LINES = 200
_LINES_PER_UPDATE = 1 << 14
_CHUNK = 1 << 16


@dataclass
class Account:
    """What became of each line of a table: read + further_rows = the rows given + the sum of passed_over."""

    name: str
    read: int = 0
    further_rows: int = 0  # a line of the LightGCN format holds many
    passed_over: Counter[str] = field(default_factory=Counter)
    first_broken: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    first_row: dict[str, str] = field(default_factory=dict)
    first_undated: str = ""  # what is wrong with the first time that could not be read
    other_ids: str = ""  # advice, where further columns could hold the ids
    layout: SharedLayout | None = None  # of lists of items, or of a matrix


class Origin:
    """Where rows come from, and what happens to a broken one."""

    unit = "row"

    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name, self.options, self.account = name, options, Account(name)
        # Ids with spaces around them and no quotes: padding, or part of the id?
        self.padded_ids: set[str] = set()
        self.separator: str | None = None
        self.header_cell: str | None = None  # of the first role's column
        self.names: list[str] = []  # of all columns
        self.other_names: list[str] = []
        self.optional_roles: list[str] = []
        # Logged once the reading has succeeded, since it may start again.
        self.warnings: list[str] = []

    def error(self, line: int, message: str) -> HetroFairError:
        return HetroFairError(f"{self.name}, {self.unit} {line}: {message}")

    def pass_over(self, reason: str, lines: int = 1) -> None:
        if lines:
            self.account.passed_over[reason] += lines

    def broken(self, line: int, reason: str, value: str = "") -> None:
        """`value` goes in place of {} in the reason, and rows are counted by the reason without it."""
        if not self.options.skip_bad_rows:
            remedy = "Repair it, or drop such rows with --skip_bad_rows."
            if "id is empty" in reason:
                remedy = f"{remedy} {self.account.other_ids}".strip()
            raise self.error(line, f"{reason.replace('{}', value)}. {remedy}")
        kind = "broken: " + reason.replace(" {}", "")
        self.pass_over(kind)
        self.account.first_broken.setdefault(kind, line)

    def all_broken(self, line: int, reason: str, value: str = "") -> HetroFairError:
        """Return the error for a table in which every row is broken."""
        remedy = self.account.other_ids or "Check the columns that were taken: " + ", ".join(
            f"{role} = {column}" for role, column in self.account.columns.items()
        )
        return self.error(line, f"{reason.replace('{}', value)}, and no row is whole. {remedy}")

    def take(self, roles: Sequence[str], columns: Sequence[str]) -> None:
        self.account.columns = dict(zip(roles, columns, strict=False))


class Source(Origin):
    unit = "line"

    def __init__(self, part: Part | Path, options: ReadOptions) -> None:
        self.part = part if isinstance(part, Part) else Part.of(part)
        super().__init__(self.part.name, options)
        self.start = self.part.start()
        self.encoding = options.encoding or "utf-8-sig"

    def _wrong_encoding(self, evidence: str) -> HetroFairError:
        return HetroFairError(
            f"{self.name} is not {self.options.encoding or 'UTF-8'} text: {evidence}. "
            "Name its encoding, as in --encoding=cp1252, --encoding=utf-16 or --encoding=utf-16-le."
        )

    @contextmanager
    def text(self) -> Iterator[io.TextIOWrapper]:
        if not self.options.is_utf8 and self._would_garble_utf8:
            raise HetroFairError(f"{self.name} is UTF-8 text, and not {self.encoding}. Add --encoding=utf-8.")
        with self.part.open() as stream, io.TextIOWrapper(stream, self.encoding, newline="") as text:
            try:
                # UTF-16 may decode without an error, but then has a NUL on one side of each line end.
                start = text.readline(_CHUNK) + text.read(1)
                if "\0" in start:
                    raise self._wrong_encoding("it holds NUL characters")
                text.seek(0)
                if start.startswith("\ufeff"):  # utf-8 and utf-16-le leave a byte-order mark in the text
                    text.read(1)
                yield text
            except UnicodeDecodeError as error:
                raise self._wrong_encoding(f"it holds {error.object[error.start :][:20]!r}") from error
            except UnicodeError as error:
                raise self._wrong_encoding(str(error)) from error

    @cached_property
    def _would_garble_utf8(self) -> bool:
        """Code pages decode almost any bytes, so a UTF-8 table that inherits the log's would be misread in silence."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        is_garbled = self.encoding.startswith("utf-16") and b"\0" not in self.start
        with self.part.open() as stream:
            try:
                while chunk := stream.read(_CHUNK):
                    is_garbled |= not decoder.decode(chunk).isascii()
            except UnicodeDecodeError:
                return False
        return is_garbled

    def lines(self, progress: bool = True) -> Iterator[str]:
        size, number = self.part.size, 0
        bar = tqdm(
            desc=self.name[-40:], total=size, unit="B", unit_scale=True, delay=2, disable=None if progress else True
        )
        with self.text() as text, bar:
            while line := text.readline(MAX_LINE + 1):
                number += 1
                if len(line) > MAX_LINE:
                    raise self.error(number, f"longer than {MAX_LINE} characters. Put one record on each line.")
                if not number % _LINES_PER_UPDATE:
                    bar.update(text.buffer.tell() - bar.n)  # type: ignore[attr-defined]
                yield line
            bar.update(size - bar.n)
        self.account.read = number

    def sample(self) -> list[str]:
        """The first lines after --skip_lines, for detection."""
        lines, length, first = [], 0, self.options.skip_lines or 0
        for line in itertools.islice(self.lines(progress=False), first, first + _SAMPLE_LINES):
            lines.append(line)
            if (length := length + len(line)) > MAX_LINE:
                break
        return lines

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        """The lines that hold something, stripped, after --skip_lines."""
        for number, line in enumerate(self.lines(), 1):
            if not (text := line.strip()):
                self.pass_over("empty")
            elif number <= (self.options.skip_lines or 0):
                self.pass_over("title")
            else:
                yield number, text
