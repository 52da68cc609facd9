"""The checks that a command's outputs can be written, and that they spare its inputs and each other."""

import os
import stat
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

from recbole_hetrofair.core.common.errors import HetroFairError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike] | None


def check_writable(path: PathLike) -> Path:
    """Fail now rather than after the work that the file is to hold."""
    path = Path(path)
    if path.is_dir():
        raise HetroFairError(f"{path} is a folder. Give the name of a file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise HetroFairError(f"Cannot write {path}: {folder} is not a writable folder. Choose another place.")
    return path


def _listed(paths: Paths) -> list[Path]:
    if paths is None:
        return []
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))


def _identity(path: Path) -> Hashable:
    """Equal for two names of one file, through links and `..`, and also before the file exists."""
    resolved = os.path.realpath(path)
    try:
        status = os.stat(resolved)
    except OSError:
        return os.path.normcase(resolved)
    return status.st_dev, status.st_ino


def _standard_input() -> Hashable:
    """The shell may have opened a file for it."""
    try:
        status = os.fstat(0)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def check_outputs(outputs: Mapping[str, Paths], inputs: Iterable[object]) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input or another output.

    `outputs` has the files by the flag that names them. Inputs that are no paths are passed over.
    """
    paths = [Path(source) for source in inputs if isinstance(source, str | os.PathLike)]
    read = {_standard_input() if str(path) == "-" else _identity(path) for path in paths}
    written: dict[Hashable, str] = {}
    for flag, files in outputs.items():
        for path in _listed(files):
            identity = _identity(check_writable(path))
            if identity in read:
                raise HetroFairError(f"{path} is also an input, which --{flag} would replace. Choose another --{flag}.")
            if written.setdefault(identity, flag) != flag:
                raise HetroFairError(f"--{flag} would replace {path}, which --{written[identity]} writes. Change one.")
