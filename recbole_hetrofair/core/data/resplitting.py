"""Splitting a dataset that comes split anew, by its own recipe.

The interactions change places within each user, so that every user gives each part as many as before. In a balanced
split they change places within each item, which keeps it balanced.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data import atomic, splits
from recbole_hetrofair.core.data.paper import expected_manifest

_WHY_FIXED = {
    "temporal": "is split by time",
    "date": "is split at a date",
    "shown at random": "is tested on items that were shown at random",
}


def recipe_of(origin: Mapping[str, Any]) -> Literal["users", "items"]:
    return "items" if origin.get("balanced") or origin.get("split") == "balanced" else "users"


def _origin_in(folder: Path) -> dict[str, Any]:
    return (expected_manifest(folder) or {}).get("origin", {})


def check_can_split_anew(folder: Path) -> None:
    origin = _origin_in(folder)
    if reason := _WHY_FIXED.get("temporal" if origin.get("test_is_later") else origin.get("split", "")):
        raise HetroFairError(f"{folder.name} {reason}, so it has only one split. Drop split_seed, and vary the seed.")


def split_anew(
    folder: Path, interactions: pd.DataFrame, user_field: str, item_field: str, seed: int
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return the parts' interactions, one part after another as they came; and the named tests that are drawn anew."""
    check_can_split_anew(folder)
    origin = _origin_in(folder)
    n_in_parts = len(interactions)
    has_ordinary_test = origin.get("split") == "balanced"
    if has_ordinary_test:
        ordinary = atomic.read_part(folder / f"{folder.name}.{atomic.NAMED_TEST}{atomic.ORDINARY}.inter")
        ordinary = ordinary[interactions.columns].astype(interactions.dtypes)
        interactions = pd.concat([interactions, ordinary], ignore_index=True)
    groups, _ = pd.factorize(interactions[item_field if recipe_of(origin) == "items" else user_field])
    shuffled = interactions.iloc[splits.shuffled_within(groups, seed)].reset_index(drop=True)
    named_tests = {atomic.ORDINARY: shuffled[n_in_parts:]} if has_ordinary_test else {}
    return shuffled[:n_in_parts].copy(), named_tests
