"""The file of a model's chosen settings: a config file, whose comments say how they were chosen."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import write_text
from recbole_hetrofair.experiments.search.tune import config_file_text
from recbole_hetrofair.runs.results import Result

_REMEDY = "Remove it to search again, or choose another --output."


def _stamp(search_digest: str) -> str:
    return f"# Digest of the search: {search_digest}"


def write_chosen(path: Path, fixed: Mapping[str, Any], search: Result, search_digest: str) -> None:
    """`search` is what `tune` returned. Its test figures stay out of the file."""
    metric = search["objective"]["keys"][0]
    lines = [
        f"# Chosen by {metric} on validation data, from {len(search['trials'])} trials with seed {search['seed']}.",
        _stamp(search_digest),
        config_file_text({**fixed, **search["best_params"]}),
        f"# The trials, with their validation {metric}:",
    ]
    for trial in search["trials"]:
        score = trial.get("valid_result", {}).get(metric)
        shown = "none" if score is None else f"{score:.4f}"
        lines.append(f"# {shown} {trial['status']} {json.dumps(trial['params'])}")
    write_text(path, "\n".join(lines) + "\n")


def read_chosen(path: Path, keys: Iterable[str], search_digest: str) -> dict[str, Any]:
    """The values of the searched `keys`, provided that this very search wrote the file."""
    settings = properties.read_yaml(path)
    if _stamp(search_digest).encode() not in path.read_bytes().splitlines():
        raise HetroFairError(
            f"{path} comes from a search with other settings or other data, or your model has changed. {_REMEDY}"
        )
    if missing := [key for key in keys if key not in settings]:
        raise HetroFairError(f"{path} lacks {some(missing)}. {_REMEDY}")
    return {key: settings[key] for key in keys}
