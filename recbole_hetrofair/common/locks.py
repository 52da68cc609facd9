"""Locks between processes that leave no file behind, and that end with the process that holds them."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_FALLBACK_LOCK = ".hetrofair.lock"


def _lock(path: Path, stack: ExitStack, wait: bool) -> bool:
    """Lock a file or a folder until `stack` closes. False where the system or the file system has no such locks.

    Raises BlockingIOError if another holds the lock and `wait` is false.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    # A process that was forked meanwhile shares the descriptor, so closing ours would not release the lock.
    stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
    return True


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """For a few steps in a folder that no other writer may come between."""
    with ExitStack() as stack:
        if not _lock(folder, stack, wait=True):
            from filelock import FileLock

            stack.enter_context(FileLock(folder / _FALLBACK_LOCK))
        yield


@contextmanager
def marked_in_use(file: Path) -> Iterator[None]:
    """`remove_unless_in_use` spares the file meanwhile."""
    with ExitStack() as stack:
        if not _lock(file, stack, wait=True):
            stack.enter_context(file.open("rb"))  # Windows deletes no open file
        yield


def remove_unless_in_use(file: Path) -> None:
    try:
        with ExitStack() as stack:
            if _lock(file, stack, wait=False) or sys.platform == "win32":
                file.unlink()
    except OSError:  # it is in use, or gone, or another user's
        pass
