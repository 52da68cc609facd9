"""Which of a command's arguments name files that it reads, and which name files that it writes."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from recbole_hetrofair.core.common.flags import SIDE_TABLES, side_flag
from recbole_hetrofair.core.common.outputs import check_outputs

_LOGS = ("source", "log", "valid", "test", "history")
_INPUTS = (
    *_LOGS,
    *SIDE_TABLES.values(),
    "model_file",
    "checkpoint",
    "embeddings",
    "resume",
    "params_file",
    "config_files",
)
_OUTPUTS = ("output", "page", "result_file")
# Their --output is a folder, and the functions behind them check the files in it.
_COMMANDS_THAT_WRITE_FOLDERS = ("tune", "study", "report")


def _member_flag(key: str) -> str:
    """Return the flag that picks files out of the folder that this argument names."""
    for side, flag in SIDE_TABLES.items():
        if flag == key:
            return side_flag(side, "member")
    return "member"


def _input_files(arguments: Mapping[str, Any], key: str) -> Iterator[str | Path]:
    """Yield the files that one argument names, and for a folder the files that would be read from it."""
    value = arguments.get(key, [])
    paths = [value] if isinstance(value, str) else value
    for path in paths:
        if os.path.isdir(path):
            from recbole_hetrofair.core.data.readers.containers import files_in

            yield from files_in(Path(path), arguments.get(_member_flag(key)))
        else:
            yield path


def _dataset_files(arguments: Mapping[str, Any]) -> list[Path]:
    name = arguments.get("dataset") or arguments.get("name")
    if name is None:
        return []
    from recbole_hetrofair.core.data.atomic import own_files
    from recbole_hetrofair.core.data.paper import default_data_path

    folder = Path(arguments.get("data_path") or default_data_path(), name)
    return [folder / file for file in (*own_files(folder), f"{name}.inter")]


def outputs_of(command: str, arguments: Mapping[str, Any]) -> dict[str, str]:
    outputs = {key: arguments[key] for key in _OUTPUTS if arguments.get(key) not in (None, "None")}
    if command in _COMMANDS_THAT_WRITE_FOLDERS or "ray_address" in arguments:
        outputs.pop("output", None)
    return outputs


def check_files(command: str, arguments: Mapping[str, Any]) -> None:
    """Refuse an output that cannot be written, or that would replace one of the command's inputs."""
    outputs = outputs_of(command, arguments)
    if not outputs:
        return
    inputs: list[str | Path] = []
    for key in _INPUTS:
        is_meant_to_be_replaced = command == "refresh" and key == "model_file"
        if not is_meant_to_be_replaced:
            inputs += _input_files(arguments, key)
    inputs += _dataset_files(arguments)
    check_outputs(outputs, inputs)
