"""Config files: those that a call names, and those that they name in turn."""

import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.own_losses import with_each_loss
from recbole_hetrofair.config.user_code import located
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike

ConfigFiles = PathLike | Sequence[PathLike] | None

KEY = "config_files"


def _located(name: PathLike, folder: Path) -> Path:
    """Beside the file that names it, or else in the working folder."""
    beside = folder / name
    return Path(name) if os.path.exists(name) and not os.path.exists(beside) else beside


def _paths(config_files: object, folder: Path) -> list[Path]:
    if isinstance(config_files, str) and not os.path.exists(_located(config_files, folder)):
        config_files = config_files.replace(",", " ").split()  # RecBole separates files by spaces
    if config_files is None:
        return []
    names = config_files if isinstance(config_files, Iterable) and not isinstance(config_files, str) else [config_files]
    paths = []
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise HetroFairError(f"{KEY}={config_files!r} is refused: give a file's name, or a list of names.")
        paths.append(_located(name, folder))
    return paths


def config_file_list(config_files: object, folder: Path = Path(), named_by: Sequence[Path] = ()) -> list[Path]:
    """All files to read, the weakest first. A file overrides those that its own `config_files` names."""
    files = []
    for path in _paths(config_files, folder):
        if path.resolve() in named_by:
            raise HetroFairError(f"{path} includes itself through {KEY}. Remove that line.")
        included = properties.read_yaml(path, allows_repeated_keys=True).get(KEY)
        files += config_file_list(included, path.parent, [*named_by, path.resolve()])
        files.append(path)
    return files


def _located_class(choice: object, folder: Path) -> object:
    """A file is looked for in the working folder, from which `tune` names it, and then in `folder`."""
    if isinstance(choice, str) and not Path(choice.rpartition(":")[0]).is_file():
        return located(choice, folder)
    return choice


def read_config_files(files: Iterable[PathLike], allows_repeated_keys: bool = False) -> dict[str, Any]:
    """The settings in the files that `config_file_list` gave."""
    settings: dict[str, Any] = {}
    for path in files:
        in_file = properties.read_yaml(path, allows_repeated_keys)
        if "model" in in_file:
            in_file["model"] = _located_class(in_file["model"], Path(path).parent)
        settings |= with_each_loss(in_file, functools.partial(_located_class, folder=Path(path).parent))
    settings.pop(KEY, None)
    return settings
