"""Where rows come from: a text's encoding and lines, and the account of every line that gives no row."""

import codecs
import io
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers.containers import Part
from recbole_hetrofair.core.data.readers.options import ReadOptions

Records = Iterator[tuple[int, tuple[Any, ...]]]

MAX_LINE = 8 * 2**20
_SAMPLE_LINES = 200
_LINES_PER_UPDATE = 1 << 14
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Account:
    """read + further_rows = the rows given + the sum of passed_over."""

    name: str
    read: int = 0
    further_rows: int = 0  # a line of the LightGCN format holds many
    passed_over: Counter[str] = field(default_factory=Counter)
    first_broken: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    first_row: dict[str, str] = field(default_factory=dict)
    first_undated: str = ""  # what is wrong with the first time that could not be read
    other_ids: str = ""  # advice, where further columns could hold the ids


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
        # Given once the reading has succeeded, since it may start again.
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
        """Where dropping the broken rows would leave none."""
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
        self.encoding = self._detect_encoding()

    def _detect_encoding(self) -> str:
        for mark, encoding in _MARKS:
            if self.start.startswith(mark):
                return encoding
        if self.options.encoding:
            return self.options.encoding
        even, odd = self.start[::2].count(0), self.start[1::2].count(0)
        if max(even, odd) > len(self.start) / 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"

    @contextmanager
    def text(self) -> Iterator[io.TextIOWrapper]:
        """Bytes that do not decode become lone surrogates: they matter only in a column that is kept."""
        with self.part.open() as stream, io.TextIOWrapper(stream, self.encoding, "surrogateescape", "") as text:
            try:
                yield text
            except UnicodeError as error:
                raise HetroFairError(
                    f"{self.name} is not valid {self.encoding}. Name its encoding with --encoding."
                ) from error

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

    def numbered_lines(self, titles: int = 0) -> Iterator[tuple[int, str]]:
        """The lines that hold something, stripped, after --skip_lines and this many more."""
        for number, line in enumerate(self.lines(), 1):
            if not (text := line.strip()):
                self.pass_over("empty")
            elif number <= titles + (self.options.skip_lines or 0):
                self.pass_over("title")
            else:
                yield number, text
