"""Who may read a file. An output that holds users' histories is no more readable than what it was made from."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from recbole_hetrofair.core.common.outputs import PathLike


class ReadLimit(NamedTuple):
    """A file, or a folder above one, that is closed to others."""

    group: int | None  # the group that it is open to, if any
    folder: Path | None = None  # an output within the same folder is guarded by it already


ReadLimits = frozenset[ReadLimit]
NO_LIMITS: ReadLimits = frozenset()


def read_limits(sources: Iterable[PathLike]) -> ReadLimits:
    """Return what keeps others from reading these files. `-` is standard input, and a pipe says nothing."""
    limits = set()
    for source in sources:
        path = Path(os.path.realpath("/dev/stdin" if str(source) == "-" else source))
        if not path.is_file():
            continue
        status = path.stat()
        if not status.st_mode & stat.S_IROTH:
            limits.add(ReadLimit(status.st_gid if status.st_mode & stat.S_IRGRP else None))
        for folder in path.parents:
            status = folder.stat()
            if not status.st_mode & stat.S_IXOTH:
                limits.add(ReadLimit(status.st_gid if status.st_mode & stat.S_IXGRP else None, folder))
    return frozenset(limits)


def restrict(path: Path, limits: ReadLimits) -> None:
    """Close a file or a folder to all whom the limits keep out."""
    folders_above = path.resolve().parents
    groups = {limit.group for limit in limits if limit.folder not in folders_above}
    if not groups:
        return
    closed_to = stat.S_IRWXO | stat.S_IRWXG
    group = groups.pop()
    if group is not None and not groups:
        with suppress(OSError):  # only a member may give a file to a group
            os.chown(path, -1, group)
            closed_to = stat.S_IRWXO
    with suppress(OSError):  # some file systems have no modes
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~closed_to)


def keep_permissions(replaced: Path, replacement: Path) -> None:
    """Give a new file the mode of the one that it replaces, if there is one, and its owner where we may."""
    try:
        status = replaced.stat()
    except OSError:
        return
    if hasattr(os, "chown"):
        for owner in (status.st_uid, -1):  # only root may give a file away, but the group may still be kept
            with suppress(OSError):
                os.chown(replacement, owner, status.st_gid)
                break
    with suppress(OSError):  # some file systems have no modes
        replacement.chmod(stat.S_IMODE(status.st_mode))
