"""Stored files: their names and versions, and writing them so that a reader never sees half of one."""

import errno
import glob
import hashlib
import json
import os
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.outputs import PathLike as PathLike
from recbole_hetrofair.core.common.outputs import check_writable as check_writable
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits, keep_permissions, restrict

PRIVATE_FILE = 0o600
PRIVATE_FOLDER = 0o700
_ORDINARY_FILE = 0o666
_TOKEN_BYTES = 4


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    """The lock is a file of our own, since our caller may hold one on the folder or the file, as cron jobs do."""
    from filelock import FileLock  # slow to import, and most requests write nothing

    lock = path.with_name(f".{path.name}.writing")
    with FileLock(lock, mode=_ORDINARY_FILE):
        try:
            # Any partial file that is here now was left by a killed process.
            for partial in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 2 * _TOKEN_BYTES}.partial"):
                with suppress(OSError):  # it may be another user's
                    partial.unlink()
            yield
        finally:
            with suppress(OSError):  # a writer that waits for this file notices, and makes a new one
                lock.unlink()


@contextmanager
def replacing(
    path: PathLike, last_check: Callable[[], None] | None = None, limits: ReadLimits = NO_LIMITS
) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds.

    `last_check` may raise to keep the file that is there. Writers of one file take turns.
    A file with users' histories takes the `read_limits` of its sources, and is then no more readable than they are.
    """
    path = check_writable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(_TOKEN_BYTES)}.partial")
    try:
        with _sole_writer(path):
            # The file that is there may be private, so its successor is until it is whole.
            partial.touch(PRIVATE_FILE if path.exists() else _ORDINARY_FILE)
            restrict(partial, limits)
            yield partial
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            if last_check is not None:
                last_check()
            keep_permissions(path, partial)
            restrict(partial, limits)
            partial.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, f"Cannot write {path}: {os.strerror(error.errno)}. Free some space.") from error
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, limits: ReadLimits = NO_LIMITS) -> None:
    with replacing(path, limits=limits) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def slug(text: str) -> str:
    """`text` as a safe part of a file name."""
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:60] or "x"


def digest(value: object) -> str:
    """A short name for plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:10]


def check_version(path: PathLike, found: object, supported: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise HetroFairError(f"{path} names no format version, so it is damaged or not of this kind. Check the path.")
    if found > supported:
        raise HetroFairError(
            f"{path} has format version {found}, and this release reads up to {supported}. Upgrade recbole-hetrofair."
        )
