"""Writing files so that a reader never sees half of one."""

import errno
import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from recbole_hetrofair.common.errors import HetroFairError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Fail now rather than after the work that the file is to hold."""
    path = Path(path)
    if path.is_dir():
        raise HetroFairError(f"{path} is a folder. Give the name of a file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise HetroFairError(f"Cannot write {path}: {folder} is not a writable folder. Choose another place.")
    return path


def check_apart(output: PathLike, inputs: Iterable[object]) -> None:
    """Inputs that are no paths are passed over."""
    for source in (Path(source) for source in inputs if isinstance(source, str | os.PathLike)):
        if source.exists() and Path(output).exists() and source.samefile(output):
            raise HetroFairError(f"{output} is also an input, and would be lost. Choose another place.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds."""
    path = check_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, f"Cannot write {path}: {os.strerror(error.errno)}. Free some space.") from error
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def slug(text: str) -> str:
    """`text` as a safe part of a file name."""
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:60] or "x"


def digest(value: object) -> str:
    """A short name for plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:10]


def check_version(path: PathLike, found: object, supported: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= supported:
        raise HetroFairError(
            f"{path} has format version {found}, and this release reads up to {supported}. Upgrade recbole-hetrofair."
        )
