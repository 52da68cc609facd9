"""Locks between processes that leave no file behind, and that end with the process that holds them."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_ORDINARY_FILE = 0o666


def _lock(path: Path, stack: ExitStack, wait: bool) -> bool:
    """Lock a file until `stack` closes. False where the system or the file system has no such locks.

    Raises BlockingIOError if another holds the lock and `wait` is false.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDWR if os.access(path, os.W_OK) else os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    # A process that was forked meanwhile shares the descriptor, so closing ours would not release the lock.
    stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
    return True


def _remove(lock: Path) -> None:
    with suppress(OSError):  # another user's process may have left it, and it serves all the same
        lock.unlink()


def _hold(lock: Path, stack: ExitStack) -> bool:
    """Lock this file until `stack` closes, and remove it then. False if the holder before us has removed it."""
    descriptor = os.open(lock, os.O_CREAT | os.O_NOFOLLOW, _ORDINARY_FILE)
    stack.callback(os.close, descriptor)  # while it is open, no new file can take its number
    _lock(lock, stack, wait=True)
    try:
        if not os.path.samestat(os.fstat(descriptor), lock.stat()):
            return False
    except FileNotFoundError:
        return False
    stack.callback(_remove, lock)
    return True


@contextmanager
def writers_lock(file: Path) -> Iterator[None]:
    """For a few steps on a file that no other writer of ours may come between.

    The lock is a file of our own, since our caller may hold one on the folder or the file, as `flock` does in cron.
    """
    lock = file.with_name(f".{file.name}.writing")
    while True:
        with ExitStack() as stack:
            if sys.platform == "win32":
                from filelock import FileLock

                stack.enter_context(FileLock(lock))
            elif not _hold(lock, stack):
                continue
            yield
            return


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
