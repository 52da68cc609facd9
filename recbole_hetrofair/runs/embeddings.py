"""User and item vectors with their ids, as a .npz file and as a DataFrame."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import PathLike, check_version, replacing
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits
from recbole_hetrofair.core.data.splits import with_valid_seed

FORMAT_VERSION = 1
_ARRAYS = ("user_ids", "item_ids", "user_vectors", "item_vectors")


def _checked_ids(ids: np.ndarray, vectors: np.ndarray, kind: str, name: str) -> np.ndarray:
    if vectors.ndim != 2 or vectors.dtype.kind not in "fiu" or ids.shape != vectors.shape[:1]:
        raise HetroFairError(f"{name}: {kind}_vectors must be a matrix of numbers with one row for each of {kind}_ids.")
    if ids.dtype.kind not in "USiuO":
        raise HetroFairError(f"{name}: {kind}_ids must be strings or integers, not {ids.dtype}. Use .astype(str).")
    ids = np.char.decode(ids, errors="replace") if ids.dtype.kind == "S" else ids.astype(str)
    if repeated := [text for text, count in Counter(ids.tolist()).items() if count > 1]:
        raise HetroFairError(f"{name} has several vectors for the {kind} {some(repeated)}. Keep one of each.")
    if broken := ids[~np.isfinite(vectors).all(axis=1)].tolist():
        raise HetroFairError(f"{name} has NaN or infinity in the vector of the {kind} {some(broken)}. Repair it.")
    return ids


@dataclass(frozen=True)
class Embeddings:
    user_ids: np.ndarray
    item_ids: np.ndarray
    user_vectors: np.ndarray
    item_vectors: np.ndarray
    # How the run that made them split its data; empty for another library's.
    data_settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def _checked(cls, name: str, arrays: list[np.ndarray], data_settings: dict[str, Any]) -> "Embeddings":
        user_ids, item_ids, users, items = arrays
        user_ids = _checked_ids(user_ids, users, "user", name)
        item_ids = _checked_ids(item_ids, items, "item", name)
        if users.shape[1] != items.shape[1]:
            raise HetroFairError(
                f"{name}: user and item vectors differ in size, {users.shape[1]} and {items.shape[1]}."
            )
        return cls(user_ids, item_ids, users, items, data_settings)

    @classmethod
    def load(cls, path: PathLike) -> "Embeddings":
        if not Path(path).is_file():
            raise HetroFairError(f"There is no file {path}. `hetrofair export` writes one.")
        try:
            with np.load(path, allow_pickle=False) as file:
                stored = {key: file[key] for key in (*_ARRAYS, "format_version", "data_settings") if key in file}
            version = int(stored.get("format_version", 1))
            data_settings = dict(json.loads(str(stored.get("data_settings", "{}"))))
        except Exception as error:  # a damaged archive can fail in any way
            raise HetroFairError(
                f"{path} is not a whole .npz file of plain arrays. Write it with numpy.savez, and ids with "
                ".astype(str): pickled objects are never loaded."
            ) from error
        if missing := [key for key in _ARRAYS if key not in stored]:
            raise HetroFairError(f"{path} lacks {', '.join(missing)}. It needs {', '.join(_ARRAYS)}.")
        check_version(path, version, FORMAT_VERSION)
        return cls._checked(str(path), [stored[key] for key in _ARRAYS], with_valid_seed(data_settings))

    def save(self, path: PathLike, limits: ReadLimits = NO_LIMITS) -> None:
        arrays = {key: getattr(self, key) for key in _ARRAYS}
        with replacing(path, limits=limits) as partial, partial.open("wb") as file:
            np.savez(file, **arrays, format_version=FORMAT_VERSION, data_settings=json.dumps(self.data_settings))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Embeddings":
        if not {"kind", "id"} <= set(frame):
            raise HetroFairError("The DataFrame needs the columns kind (user or item) and id, then the features.")
        users, items = (frame[frame["kind"] == kind] for kind in ("user", "item"))
        ids = [side["id"].to_numpy() for side in (users, items)]
        vectors = [side.drop(columns=["kind", "id"]).to_numpy() for side in (users, items)]
        return cls._checked("The DataFrame", ids + vectors, frame.attrs.get("data_settings", {}))

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(np.concatenate([self.user_vectors, self.item_vectors]))
        frame.insert(0, "id", np.concatenate([self.user_ids, self.item_ids]))
        frame.insert(0, "kind", np.repeat(["user", "item"], [len(self.user_ids), len(self.item_ids)]))
        frame.attrs["data_settings"] = self.data_settings
        return frame
