"""Reading the files of the built-in datasets, whose checksums have been verified. Ids are numbers."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.core.data import atomic

Pairs = tuple[np.ndarray, np.ndarray]
Parts = dict[str, Pairs]

_LEAST_LIKED_RATING = 4
_NUMPY_NAMES = {"_reconstruct", "ndarray", "dtype", "scalar"}


def _read_pairs(path: Path) -> Pairs:
    rows = (line.split() for line in path.read_text().splitlines())
    users, items = np.array([(row[0], item) for row in rows for item in row[1:]], np.int64).T
    return users, items


def _from_lists(files: dict[str, Path]) -> Parts:
    return {part: _read_pairs(files[f"{part}.txt"]) for part in ("train", "test")}


def _pairs_in(matrix: np.ndarray) -> Pairs:
    users, items = matrix.nonzero()
    return users, items


def _from_matrices(files: dict[str, Path]) -> Parts:
    """A pair that both have stays in training."""
    train, test = (np.loadtxt(files[f"{part}.ascii"]) >= _LEAST_LIKED_RATING for part in ("train", "test"))
    return {"train": _pairs_in(train), "test": _pairs_in(test & ~train)}


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module not in ("numpy", "numpy.core.multiarray") or name not in _NUMPY_NAMES:
            raise pickle.UnpicklingError(f"{module}.{name} is not allowed")
        return getattr(np if module == "numpy" else np._core.multiarray, name)  # type: ignore[attr-defined]


def _from_pickled_dicts(files: dict[str, Path]) -> Parts:
    """The .npy file holds a dict from each user to items for each part, and then the numbers of users and items."""
    (path,) = files.values()
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        *by_part, _, _ = _ArraysOnly(file).load()
    parts = {}
    for part, items_by_user in zip(atomic.PARTS, by_part, strict=True):
        users, items = np.array([(user, item) for user, items in items_by_user.items() for item in items], np.int64).T
        parts[part] = users, items
    return parts


READERS: dict[str, Callable[[dict[str, Path]], Parts]] = {
    "lists": _from_lists,
    "matrices": _from_matrices,
    "pickled dicts": _from_pickled_dicts,
}
