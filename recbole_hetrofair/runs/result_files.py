"""Writing and reading result files. This needs neither PyTorch nor RecBole."""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_version, write_text
from recbole_hetrofair.runs.migration import migrated

# What callers get. Inside, a result is a `ResultRecord`.
Result = dict[str, Any]

FORMAT = "hetrofair-result"
FORMAT_VERSION = 1
# A study's cell that gave no metrics leaves a result file with this suffix in place of .json.
FAILURE_SUFFIX = ".failed"
COSTS = ("epoch_seconds", "train_seconds", "valid_seconds", "total_seconds", "peak_memory_gb", "peak_gpu_memory_gb")
_USER_SCALE = 10_000


def pack_per_user(ndcg: np.ndarray, ids: np.ndarray, k: int) -> dict[str, str]:
    """For paired tests. Users are in the order of their ids, which `users` is a digest of."""
    order = np.argsort(ids, kind="stable")
    packed = np.rint(ndcg[order] * _USER_SCALE).astype("<u2").tobytes()
    return {
        "metric": f"ndcg@{k}",
        "users": hashlib.sha256(json.dumps(ids[order].tolist()).encode()).hexdigest()[:16],
        "values": base64.b64encode(zlib.compress(packed, 9)).decode(),
    }


def unpack_per_user(packed: Mapping[str, str]) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(packed["values"])), "<u2") / _USER_SCALE


def values_by_user(per_user: Mapping[str, Any], key: str) -> np.ndarray:
    """Return a metric for each user, or else for each group of users. Empty if the file has neither."""
    if per_user.get("metric") == key:
        return unpack_per_user(per_user)
    return np.array(per_user.get("by_group", {}).get(key, []), float)


def as_json(value: Any) -> Any:
    """JSON has no NaN: an undefined metric becomes null."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def write_result(path: PathLike, result: Result) -> None:
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in as_json(result).items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_result(path: PathLike) -> Result | None:
    """None for a JSON file of another kind."""
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise HetroFairError(f"{path} is not valid JSON. Remove it, or run it again.") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        return None
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    missing = {"kind", "model", "dataset", "protocol", "seed", "settings", "test_result"} - content.keys()
    if missing:
        raise HetroFairError(f"{path} lacks {', '.join(sorted(missing))}. Remove it, or run it again.")
    return migrated(content)


def read_folder(folder: Path) -> dict[str, Result]:
    """Return every result below the folder, failed cells too, by its path from there."""
    if not folder.is_dir():
        raise HetroFairError(f"{folder} is not a folder. Name the one that holds the result files.")
    found = {}
    for path in sorted([*folder.rglob("*.json"), *folder.rglob(f"*{FAILURE_SUFFIX}")]):
        if result := read_result(path):
            found[path.relative_to(folder).as_posix()] = result
    if not found:
        raise HetroFairError(f"{folder} holds no result file. `hetrofair study` and --result_file write them.")
    return found


def measured_metrics(result: Result) -> dict[str, float | None]:
    """Return the test metrics that the run asked for, and those of its lists, which every run has."""
    return result.get("groups", {}) | result["test_result"]


def costs_of(result: Result) -> dict[str, float]:
    stored = result | result.get("timings", {})
    return {key: stored[key] for key in COSTS if stored.get(key) is not None}
