"""Ids as callers give them."""

import os
from collections.abc import Iterable

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError

Ids = Iterable[object] | str | int | float

_NO_IDS = (bytes, bytearray, tuple, list, set, dict, np.ndarray, os.PathLike)


def id_text(value: object) -> str:
    """As `convert` spells an id: a column with a gap holds whole numbers as floats."""
    if type(value) in (str, int):
        return str(value)
    if isinstance(value, _NO_IDS):
        raise HetroFairError(
            f"{value!r:.60} is no id. Give a flat list of text or whole numbers: decode bytes, take the first cell of "
            "each row, and read a file yourself."
        )
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def id_texts(ids: Ids, column: str) -> list[str]:
    """From one id, several, or this column of a DataFrame."""
    if type(ids) in (list, tuple) and not ids:
        return []
    if hasattr(ids, "columns"):
        if column not in ids.columns:
            raise HetroFairError(f"The DataFrame has no column {column}. Add it, or pass the ids themselves.")
        ids = ids[column]  # type: ignore[index]
    if isinstance(ids, str | bytes | bytearray) or not isinstance(ids, Iterable):
        return [id_text(ids)]
    ids = list(ids)
    return list(map(str if set(map(type, ids)) <= {str, int} else id_text, ids))
