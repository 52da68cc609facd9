"""From a path or a pipe to the plain files in it, through folders, compression and archives.

Everything is streamed, and nothing is ever written to a path that an archive names.
"""

import bz2
import fnmatch
import functools
import gzip
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data.readers.options import ReadOptions

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ALWAYS_ALLOWED_BYTES = 256 * 2**20
MAX_EXPANSION = 200
_MAX_LAYERS = 3
_MAX_MEMBERS = 100_000
_CHUNK = 1 << 20
# By default zstd refuses a file made with --long=28 or more.
_ANY_ZSTD_WINDOW = {zstd.DecompressionParameter.window_log_max: 31}
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": functools.partial(zstd.open, options=_ANY_ZSTD_WINDOW),
}
# zipfile raises RuntimeError for a password, and NotImplementedError, which is one, for an unknown method.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = re.compile(r"(readme|licen[cs]e|copying|citation)\b.*|.*\.(md|pdf|html?)|thumbs\.db|_success", re.I)
# Such a table keeps files that its log has removed, so its files are not its rows.
_TABLE_LOGS = {
    "Delta Lake": re.compile(r"(^|/)_delta_log/"),
    "Iceberg": re.compile(r"(^|/)metadata/[^/]*\.metadata\.json(\.gz)?$"),
    "Hudi": re.compile(r"(^|/)\.hoodie/"),
}

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Part:
    """One file's bytes. They can be opened more than once."""

    name: str
    size: int
    opener: Opener
    # The columns that a partitioned folder keeps in its paths, as in day=2024-01-01/part-0.parquet.
    partition: dict[str, str] = field(default_factory=dict)
    is_member: bool = False  # of a folder or an archive
    is_npz: bool = False

    @classmethod
    def of(cls, path: Path, partition: dict[str, str] | None = None) -> "Part":
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise HetroFairError(f"{path} {problem}. Give the path of a file.")
        return cls(str(path), path.stat().st_size, lambda: path.open("rb"), partition or {}, partition is not None)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except (*_DAMAGE, OSError) as error:
            if getattr(error, "errno", None):
                raise HetroFairError(f"Cannot read {self.name}: {getattr(error, 'strerror', error)}.") from error
            raise damaged(self.name) from error

    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(512)


def damaged(name: str) -> HetroFairError:
    return HetroFairError(f"{name} is truncated, damaged or locked by a password. Get a whole, plain copy.")


def _is_data(relative: PurePosixPath | Path) -> bool:
    hidden = any(step.startswith((".", "_")) and step != ".." and "=" not in step for step in relative.parts)
    return not hidden and not _NOT_DATA.fullmatch(relative.name)


def _partition(relative: PurePosixPath | Path) -> dict[str, str]:
    pairs = (map(unquote, step.split("=", 1)) for step in relative.parent.parts if "=" in step)
    return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def _is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ")


def _refuse_managed_table(container: str, names: Sequence[str]) -> None:
    for kind, pattern in _TABLE_LOGS.items():
        if any(map(pattern.search, names)):
            raise HetroFairError(
                f"{container} belongs to a table of {kind}, whose files include rows that were deleted or replaced. "
                "Export the table to Parquet or CSV, and give that."
            )


def _is_chosen(name: str, pattern: str | None) -> bool:
    if pattern is None:
        return _is_data(PurePosixPath(name))
    return name == pattern or any(fnmatch.fnmatchcase(name, each) for each in (pattern, f"*/{pattern}"))


def _matching(container: str, names: list[str], pattern: str | None) -> list[str]:
    _refuse_managed_table(container, names)
    chosen = [name for name in names if _is_chosen(name, pattern)]
    if not chosen:
        wanted = f"that fits --member={pattern}" if pattern else "of data"
        raise HetroFairError(f"{container} holds no file {wanted}. It has: {some(names, 12) or 'nothing'}.")
    return chosen


def _names_in(folder: Path) -> list[str]:
    """Return the relative names of all files below it. Links are followed, and each folder is entered once."""
    names, entered = [], set[Path]()
    for parent, subfolders, files in os.walk(folder, followlinks=True, onerror=_refuse_unreadable):
        subfolders.sort()
        if (real := Path(parent).resolve()) in entered:
            subfolders.clear()
            continue
        entered.add(real)
        names += [Path(parent, file).relative_to(folder).as_posix() for file in files]
    return sorted(names)


def _refuse_unreadable(error: OSError) -> None:
    if Path(error.filename).name != "lost+found":
        raise HetroFairError(f"Cannot read {error.filename}: {error.strerror}. Its rows would be left out.")


def files_in(folder: Path, member: str | None) -> list[Path]:
    """Return the files that would be read from a folder."""
    return [folder / name for name in _names_in(folder) if _is_chosen(name, member)]


def _folder_parts(folder: Path, member: str | None) -> list[Part]:
    # The folder may be a partition of a managed table, or its data/.
    above = folder.absolute()
    while "=" in above.name or above.name == "data":
        above = above.parent
        logs = (path for log in ("_delta_log", "metadata", ".hoodie") for path in above.glob(f"{log}/*"))
        _refuse_managed_table(str(folder), [path.relative_to(above).as_posix() for path in logs])
    chosen = _matching(str(folder), _names_in(folder), member)
    return [Part.of(folder / name, _partition(Path(name))) for name in chosen]


def check_expansion(packed: Part, unpacked_bytes: float, options: ReadOptions) -> None:
    default = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed.size)
    limit = options.max_unpacked_gb * 1e9 if options.max_unpacked_gb else default
    if unpacked_bytes > limit:
        raise HetroFairError(
            f"{packed.name} expands beyond the limit of {limit / 1e9:.2f} GB. If you trust it, raise --max_unpacked_gb."
        )


class _Unpacker:
    def __init__(self, packed: Part, options: ReadOptions, stack: ExitStack) -> None:
        """`stack` removes any temporary file."""
        self._stack = stack
        self._unpacked = [0] * _MAX_LAYERS
        self._packed = packed
        self._options = options

    def _count(self, size: int, layer: int) -> None:
        if layer >= _MAX_LAYERS:
            raise HetroFairError(f"{self._packed.name} is packed more than {_MAX_LAYERS} times over. Unpack it first.")
        self._unpacked[layer] += size
        check_expansion(self._packed, self._unpacked[layer], self._options)

    def _decompressed(self, part: Part, decompress: Callable[..., Any], layer: int) -> Part:
        @contextmanager
        def opener() -> Iterator[IO[bytes]]:
            with part.open() as packed, decompress(packed) as stream:
                yield stream

        # Only counting is far quicker than parsing, so a bomb or a cut-off file is refused at once.
        size, copy = 0, None
        with Part(part.name, 0, opener).open() as stream, ExitStack() as files:
            while chunk := stream.read(_CHUNK):
                self._count(len(chunk), layer)
                if not size and _is_tar(chunk):  # reaching each member would otherwise unpack all before it
                    copy = _temporary_file(self._stack)
                    target = files.enter_context(copy.open("wb"))
                if copy:
                    target.write(chunk)
                size += len(chunk)
        return replace(part, size=size, opener=Part.of(copy).opener if copy else opener)

    def _members(self, part: Part, is_zip: bool) -> dict[str, Part]:
        def member(name: str, size: int, entry: Any) -> Part:
            @contextmanager
            def opener() -> Iterator[Any]:
                with part.open() as packed, _archive(packed, is_zip) as archive:
                    yield archive.open(entry) if is_zip else archive.extractfile(entry)

            return Part(f"{part.name}: {name!a:.200}", size, opener, _partition(PurePosixPath(name)), is_member=True)

        found: dict[str, Part] = {}
        with part.open() as packed, _archive(packed, is_zip) as archive:
            for number, entry in enumerate(archive.infolist() if is_zip else archive):
                name, size = (entry.filename, entry.file_size) if is_zip else (entry.name, entry.size)
                if number > _MAX_MEMBERS or name in found:
                    raise HetroFairError(f"{part.name} holds too many files, or one twice. Unpack it first.")
                if not name.endswith("/") if is_zip else entry.isfile():
                    found[name] = member(name, size, entry)
        return found

    def plain(self, part: Part, layer: int = 0) -> Iterator[Part]:
        start = part.start()
        for magic, decompress in _COMPRESSIONS.items():
            if re.match(magic, start):
                yield from self.plain(self._decompressed(part, decompress, layer), layer + 1)
                return
        is_zip = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if not is_zip and not _is_tar(start):
            yield part
            return
        members = self._members(part, is_zip)
        if is_zip and _WORKBOOK_MEMBERS & members.keys():
            self._count(sum(member.size for member in members.values()), layer)
            yield part
            return
        is_npz = is_zip and bool(members) and all(name.endswith(".npy") for name in members)
        if is_npz and self._options.member not in members:
            self._count(sum(member.size for member in members.values()), layer)
            yield replace(part, is_npz=True)
            return
        names = _matching(part.name, list(members), self._options.member)
        if len(names) > 1 and self._options.member is None and not all(name.endswith(".parquet") for name in names):
            raise HetroFairError(
                f"{part.name} holds several files: {some(names, 12)}. Choose with --member=NAME, or a pattern "
                "such as --member='*.csv'."
            )
        self._count(sum(members[name].size for name in names), layer)
        for name in names:
            yield from self.plain(members[name], layer + 1)


@contextmanager
def _archive(packed: IO[bytes], is_zip: bool) -> Iterator[Any]:
    try:
        with zipfile.ZipFile(packed) if is_zip else tarfile.open(fileobj=packed, mode="r:") as archive:
            yield archive
    except (ValueError, OverflowError, OSError) as error:  # a name or an offset in a damaged directory
        if isinstance(error, HetroFairError):
            raise
        raise EOFError from error


def _temporary_file(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hetrofair-")), "copy")


def is_pipe(path: Path) -> bool:
    return str(path) == "-" or path.is_fifo()


def spooled(path: Path, stack: ExitStack) -> Path:
    """A pipe can be read only once, and a file may need a second reading."""
    if str(path) == "-" and sys.stdin.isatty():
        raise HetroFairError("The name - stands for standard input, and nothing is piped in. Give a file.")
    copy = _temporary_file(stack)
    with copy.open("wb") as target:
        shutil.copyfileobj(sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb")), target)
    return copy


@contextmanager
def plain_parts(path: Path, options: ReadOptions) -> Iterator[list[Part]]:
    with ExitStack() as stack:
        if is_pipe(path):
            packed = [replace(Part.of(spooled(path, stack)), name="standard input" if str(path) == "-" else str(path))]
        elif path.is_dir():
            packed = _folder_parts(path, options.member)
        else:
            packed = [Part.of(path)]
        yield [part for whole in packed for part in _Unpacker(whole, options, stack).plain(whole)]
