"""Ids as callers give them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.people_columns import refuse_if_about_people

Ids = Iterable[object] | str | int | float

_TYPES_THAT_ARE_NO_ID = (bytes, bytearray, tuple, list, set, dict, np.ndarray, os.PathLike)


def id_text(value: object) -> str:
    """Return an id as text, as `convert` spells it. 7.0 gives "7", since a column with a gap holds floats."""
    if type(value) in (str, int):
        return str(value)
    if isinstance(value, _TYPES_THAT_ARE_NO_ID):
        raise HetroFairError(
            f"{value!r:.60} is no id. Give a flat list of text or whole numbers: decode bytes, take the first cell of "
            "each row, and read a file yourself."
        )
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _is_by_user(ids: Mapping[Any, Any]) -> bool:
    """Return whether a dict holds item ids by user. Any other, such as one of scores by item, stands for its keys."""
    return any(isinstance(items, Iterable) for items in ids.values())


def id_texts(ids: Ids | None, column: str) -> list[str]:
    """Return a list of ids as text, given None, one id, several, or a DataFrame that has them in `column`."""
    if ids is None or (type(ids) in (list, tuple) and not ids):
        return []
    if isinstance(ids, Mapping) and any(isinstance(items, list | tuple | set) for items in ids.values()):
        raise HetroFairError("Only `deny`, and the `history` and `basket` of `recommend`, go by user. Give a list.")
    if hasattr(ids, "columns"):
        if column not in ids.columns:
            raise HetroFairError(f"The DataFrame has no column {column}. Add it, or pass the ids themselves.")
        ids = ids[column]  # type: ignore[index]
    if isinstance(ids, str | bytes | bytearray) or not isinstance(ids, Iterable):
        return [id_text(ids)]
    ids = list(ids)
    are_plain = set(map(type, ids)) <= {str, int}
    to_text = str if are_plain else id_text  # str is quicker for a long list
    return list(map(to_text, ids))


def ids_by_user(ids: Ids) -> dict[str | None, Ids]:
    """Return item ids by user, given a dict by user or a DataFrame with the column user_id.

    Any other ids, and those in rows without a user, are for everybody and come under None.
    """
    if isinstance(ids, Mapping) and _is_by_user(ids):
        return {None if user is None else id_text(user): items for user, items in ids.items()}
    table: Any = ids
    if "user_id" not in getattr(table, "columns", ()):
        refuse_if_about_people(getattr(table, "columns", ()), "If it holds the users, name it user_id.")
        return {None: ids}
    by_user: dict[str | None, Any] = {}
    has_no_user = table["user_id"].isna() | table["user_id"].isin([""])
    for user, is_for_all, item in zip(table["user_id"], has_no_user, id_texts(ids, "item_id"), strict=True):
        by_user.setdefault(None if is_for_all else id_text(user), []).append(item)
    return by_user
