"""Our datasets on disk: RecBole atomic files for a train/test split, and a small manifest."""

import csv
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import check_version, check_writable

FORMAT = "hetrofair-dataset"
FORMAT_VERSION = 2
# The pairs that a filter took out. No model learns from them, and no list may hold them.
REMOVED = "removed"

# pandas must read ids as typed: no quoting, and only an empty cell is missing.
LITERAL_CELLS: dict[str, Any] = {"quoting": csv.QUOTE_NONE, "keep_default_na": False, "na_values": [""]}

_ESCAPES = {"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r"}
_ESCAPE_TABLE = str.maketrans(_ESCAPES)
_UNESCAPES = {escaped: plain for plain, escaped in _ESCAPES.items()} | {"\\s": " "}
_ROWS_PER_WRITE = 1 << 18


def escape(token: str) -> str:
    escaped = token.translate(_ESCAPE_TABLE)
    # pandas takes a line of nothing but spaces for an empty one.
    return "\\s" + escaped[1:] if escaped.startswith(" ") else escaped


def unescape(tokens: pd.Series) -> pd.Series:
    if not tokens.str.contains("\\", regex=False).any():
        return tokens
    return tokens.str.replace(r"\\[\\tnrs]", lambda match: _UNESCAPES[match[0]], regex=True)


def check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.+ -]{0,99}", name) or name != name.rstrip(". "):
        raise HetroFairError(f"{name!r} cannot name a dataset. Use up to 100 letters, digits, '-', '_' and '.'.")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None for a folder that we did not write."""
    path = folder / "hetrofair.json"
    if not path.is_file():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise HetroFairError(f"{path} is damaged. Remove {folder}, then prepare or convert it again.") from error
    check_version(path, version, FORMAT_VERSION)
    return manifest


def read_table(path: Path, separator: str = "\t") -> pd.DataFrame:
    """An atomic file as text columns, named without their types."""
    try:
        table = pd.read_csv(path, sep=separator, dtype=str, encoding="utf-8-sig", **LITERAL_CELLS)
    except (OSError, ValueError) as error:
        raise HetroFairError(f"Cannot read {path}: {error}. Make the dataset with `hetrofair convert`.") from error
    return table.rename(columns=lambda header: header.split(":")[0])


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Only one process at a time may create a dataset."""
    lock = check_writable(folder.with_name(f".{folder.name}.lock"))
    lock.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(lock):
        yield


def _write_columns(path: Path, header: str, row_count: int, lines: Callable[[slice], Iterable[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(header + "\n")
        for start in range(0, row_count, _ROWS_PER_WRITE):
            file.write("\n".join(lines(slice(start, start + _ROWS_PER_WRITE))) + "\n")
        file.flush()
        os.fsync(file.fileno())


def _time_cells(times: np.ndarray) -> Iterable[str]:
    whole = np.abs(times).max() < 2**53 and (times == np.rint(times)).all()
    return map(repr, (times.astype(np.int64) if whole else times).tolist())


def own_files(folder: Path) -> set[str]:
    return {"hetrofair.json", *(f"{folder.name}.{end}" for end in ("train.inter", "test.inter", "item", REMOVED))}


def read_removed(folder: Path) -> pd.DataFrame:
    """The columns user_id and item_id; without rows where no filter ran, or in version 1."""
    path = folder / f"{folder.name}.{REMOVED}"
    if read_manifest(folder) is None or not path.is_file():
        return pd.DataFrame({"user_id": [], "item_id": []}, dtype=str)
    return read_table(path).apply(unescape)


def _put_in_place(staging: Path, folder: Path) -> None:
    former = folder.with_name(f".{folder.name}.former")
    if folder.is_dir() and any(folder.iterdir()):
        shutil.rmtree(former, ignore_errors=True)
        folder.rename(former)
    try:
        staging.rename(folder)
    finally:
        if former.exists() and not folder.exists():
            former.rename(folder)
    shutil.rmtree(former, ignore_errors=True)


def write_dataset(
    folder: Path,
    user_ids: Sequence[str],
    item_ids: Sequence[str],
    parts: Mapping[str, tuple[np.ndarray, ...]],
    categories: Mapping[str, str],
    origin: Mapping[str, Any],
    removed: tuple[np.ndarray, np.ndarray] | None = None,
) -> dict[str, int]:
    """Write the folder, whole or not at all. Hold `locked`.

    A part is its users and items, as positions in the id lists, and perhaps their times.
    """
    staging = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        user_cells = np.array([escape(token) + "\t" for token in user_ids], object)
        item_cells = np.array([escape(token) for token in item_ids], object)
        used_users, used_items = np.zeros(len(user_ids), bool), np.zeros(len(item_ids), bool)

        def write_pairs(name: str, users: np.ndarray, items: np.ndarray, times: np.ndarray | None = None) -> None:
            def lines(rows: slice) -> Iterable[str]:
                pairs = user_cells[users[rows]] + item_cells[items[rows]]
                return pairs if times is None else map("\t".join, zip(pairs, _time_cells(times[rows]), strict=True))

            header = "user_id:token\titem_id:token" + "\ttimestamp:float" * (times is not None)
            _write_columns(staging / f"{folder.name}.{name}", header, len(users), lines)

        for part, columns in parts.items():
            used_users[columns[0]] = used_items[columns[1]] = True
            write_pairs(f"{part}.inter", *columns)
        if removed is not None and len(removed[0]):
            write_pairs(REMOVED, *removed)
        if categories:
            lines = [
                f"{item_cells[item]}\t{escape(categories.get(item_ids[item], ''))}"
                for item in np.flatnonzero(used_items).tolist()
            ]
            header = "item_id:token\tcategory:token"
            _write_columns(staging / f"{folder.name}.item", header, len(lines), lines.__getitem__)
        counts = {"users": int(used_users.sum()), "items": int(used_items.sum())}
        counts |= {part: len(users) for part, (users, *_) in parts.items()}
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "counts": counts, "origin": origin}
        manifest["times"] = len(parts["train"]) > 2
        (staging / "hetrofair.json").write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        _put_in_place(staging, folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return counts
