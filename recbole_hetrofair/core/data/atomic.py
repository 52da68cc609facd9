"""Our datasets on disk: RecBole atomic files for a split's parts, and a small manifest."""

import csv
import glob
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from filelock import FileLock

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PRIVATE_FOLDER, check_version, check_writable
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits, keep_permissions, restrict

FORMAT = "hetrofair-dataset"
FORMAT_VERSION = 4
# The pairs that a filter took out. No model learns from them, and no list may hold them.
REMOVED = "removed"
# Interactions of histories that the dataset lacks: a repeated pair's latest, and those outside the k-core.
HISTORY = "history"
PARTS = ("train", "valid", "test")
# The part of a named test is this and its name.
NAMED_TEST = "test_"
# The named test that a balanced split keeps beside its own.
ORDINARY = "ordinary"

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
    """Return the manifest in today's form, or None for a folder that we did not write."""
    path = folder / "hetrofair.json"
    if not path.is_file():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise HetroFairError(f"{path} is damaged. Remove {folder}, then prepare or convert it again.") from error
    check_version(path, version, FORMAT_VERSION)
    # Version 1 kept no times. Later ones added REMOVED, HISTORY and further parts, which any dataset may lack.
    return {"times": False} | manifest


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


def _write_columns(path: Path, header: str, row_count: int, cells: Callable[[slice], list[pa.Array]]) -> None:
    with path.open("wb") as file:
        file.write(f"{header}\n".encode())
        for start in range(0, row_count, _ROWS_PER_WRITE):
            lines = pc.binary_join_element_wise(*cells(slice(start, start + _ROWS_PER_WRITE)), "\t")
            all_lines = pa.ListArray.from_arrays([0, len(lines)], lines)
            file.write(pc.binary_join(all_lines, "\n")[0].as_buffer())
            file.write(b"\n")
        file.flush()
        os.fsync(file.fileno())


def _token_cells(tokens: Sequence[str]) -> pa.Array:
    needs_escapes = re.search(r"[\\\t\n\r ]", "".join(tokens))
    return pa.array(list(map(escape, tokens)) if needs_escapes else tokens, pa.string())


def _time_cells(times: np.ndarray) -> pa.Array:
    is_whole = np.abs(times).max() < 2**53 and (times == np.rint(times)).all()
    if is_whole:
        return pa.array(times.astype(np.int64)).cast(pa.string())
    text = pa.array(times).cast(pa.string())
    return pc.replace_substring_regex(text, r"^(-?\d+)$", r"\1.0")


def named_test_files(folder: Path) -> dict[str, Path]:
    prefix = f"{folder.name}.{NAMED_TEST}"
    paths = sorted(folder.glob(f"{glob.escape(prefix)}?*.inter"))
    return {path.stem.removeprefix(prefix): path for path in paths}


def own_files(folder: Path) -> set[str]:
    """Those that `convert` writes. A part that the user has put there is not among them, and so is never replaced."""
    written: Iterable[str] = ()
    with suppress(HetroFairError):  # a damaged dataset can still be replaced
        written = (read_manifest(folder) or {}).get("counts", ())
    further = [part for part in written if part == "valid" or part.startswith(NAMED_TEST)]
    endings = (*(f"{part}.inter" for part in ("train", "test", *further)), "item", REMOVED, HISTORY)
    return {"hetrofair.json", *(f"{folder.name}.{ending}" for ending in endings)}


def read_part(path: Path) -> pd.DataFrame:
    """A file of interactions, with its ids as the user typed them."""
    table = read_table(path)
    return table if read_manifest(path.parent) is None else table.apply(unescape)


def read_beside(folder: Path, ending: str) -> pd.DataFrame:
    """REMOVED or HISTORY, as user_id, item_id and perhaps timestamp. Empty where the dataset has no such file."""
    path = folder / f"{folder.name}.{ending}"
    if read_manifest(folder) is None or not path.is_file():
        return pd.DataFrame({"user_id": [], "item_id": []}, dtype=str)
    return read_table(path).apply(unescape)


def _put_in_place(staging: Path, folder: Path, limits: ReadLimits) -> None:
    former = folder.with_name(f".{folder.name}.former")
    if folder.is_dir():
        for path in staging.iterdir():
            # A file that the earlier dataset lacked is as private as its training interactions were.
            keep_permissions(folder / f"{folder.name}.train.inter", path)
            keep_permissions(folder / path.name, path)
        keep_permissions(folder, staging)
    for path in (*staging.iterdir(), staging):
        restrict(path, limits)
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
    beside: Mapping[str, tuple[np.ndarray, ...]] | None = None,
    limits: ReadLimits = NO_LIMITS,
) -> dict[str, int]:
    """Write the folder, whole or not at all. Hold `locked`.

    A part is its users and items, as positions in the id lists, and perhaps their times. `beside` has the interactions
    of REMOVED and HISTORY in the same form. `limits` are those of the log.
    """
    staging = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(PRIVATE_FOLDER if folder.is_dir() else 0o777)
    restrict(staging, limits)
    try:
        user_cells, item_cells = _token_cells(user_ids), _token_cells(item_ids)
        used_users, used_items = np.zeros(len(user_ids), bool), np.zeros(len(item_ids), bool)

        def write_pairs(name: str, users: np.ndarray, items: np.ndarray, times: np.ndarray | None = None) -> None:
            def cells(rows: slice) -> list[pa.Array]:
                pairs = [user_cells.take(users[rows]), item_cells.take(items[rows])]
                return pairs if times is None else [*pairs, _time_cells(times[rows])]

            header = "user_id:token\titem_id:token" + ("" if times is None else "\ttimestamp:float")
            _write_columns(staging / f"{folder.name}.{name}", header, len(users), cells)

        for part, columns in parts.items():
            if part in PARTS:  # a run's model knows no id of a named test
                used_users[columns[0]] = used_items[columns[1]] = True
            write_pairs(f"{part}.inter", *columns)
        for ending, columns in (beside or {}).items():
            if len(columns[0]):
                write_pairs(ending, *columns)
        if categories:
            items = np.flatnonzero(used_items)
            names = _token_cells([categories.get(item_ids[item], "") for item in items.tolist()])
            _write_columns(
                staging / f"{folder.name}.item",
                "item_id:token\tcategory:token",
                len(items),
                lambda rows: [item_cells.take(items[rows]), names[rows]],
            )
        counts = {"users": int(used_users.sum()), "items": int(used_items.sum())}
        counts |= {part: len(users) for part, (users, *_) in parts.items()}
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "counts": counts, "origin": origin}
        manifest["times"] = len(parts["train"]) > 2
        (staging / "hetrofair.json").write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        _put_in_place(staging, folder, limits)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return counts
