"""Opening a user's file: gzip, Unicode marks, line ends, limits and progress."""

import codecs
import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from tqdm import tqdm

from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.errors import HetroFairError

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
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\x1f\x8b": "gzipped twice",
}


class Origin:
    """Where rows come from, and what happens to a broken one."""

    unit = "row"

    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name, self.options, self.skipped = name, options, 0
        # Ids with spaces around them and no quotes: padding, or part of the id?
        self.padded_ids: set[str] = set()
        self.separator: str | None = None

    def error(self, line: int, message: str) -> HetroFairError:
        return HetroFairError(f"{self.name}, {self.unit} {line}: {message}")

    def broken(self, line: int, reason: str) -> None:
        if not self.options.skip_bad_rows:
            raise self.error(line, f"{reason}. Repair it, or drop such rows with --skip_bad_rows.")
        self.skipped += 1


class Source(Origin):
    unit = "line"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path), options)
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise HetroFairError(f"{path} {problem}. Give the path of a file.")
        self.path = path
        with self.open() as (stream, _):
            self.start = stream.read(512)
        for magic, kind in _OTHER_FORMATS.items():
            if self.start.startswith(magic):
                raise HetroFairError(f"{path} is {kind}. Unpack it or save it as CSV; gzip is read as it is.")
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
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The content, and the file under it."""
        try:
            with self.path.open("rb") as raw:
                yield (gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw), raw  # type: ignore[misc]
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise HetroFairError(f"{self.name} is a truncated or damaged gzip file. Get a whole copy.") from error
        except OSError as error:
            raise HetroFairError(f"Cannot read {self.name}: {error.strerror or error}.") from error

    def lines(self, progress: bool = True) -> Iterator[str]:
        """Bytes that do not decode become lone surrogates: they matter only in a column that is kept."""
        size, number = self.path.stat().st_size, 0
        bar = tqdm(desc=self.path.name, total=size, unit="B", unit_scale=True, delay=2, disable=not progress)
        with self.open() as (stream, raw), bar, io.TextIOWrapper(stream, self.encoding, "surrogateescape", "") as text:
            try:
                while line := text.readline(MAX_LINE + 1):
                    number += 1
                    if len(line) > MAX_LINE:
                        raise self.error(number, f"longer than {MAX_LINE} characters. Put one record on each line.")
                    if not number % _LINES_PER_UPDATE:
                        bar.update(raw.tell() - bar.n)
                    yield line
            except UnicodeError as error:
                raise HetroFairError(
                    f"{self.name} is not valid {self.encoding} after line {number}. Name its encoding with --encoding."
                ) from error
            bar.update(size - bar.n)

    def sample(self) -> list[str]:
        """The first lines, for detection."""
        lines, length = [], 0
        for line in itertools.islice(self.lines(progress=False), _SAMPLE_LINES):
            lines.append(line)
            if (length := length + len(line)) > MAX_LINE:
                break
        return lines
