"""Contenders that learn nothing: a file of lists, and a model file. Both were made before the judged interactions."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.times import time_text
from recbole_hetrofair.core.data.side_tables import SideTable
from recbole_hetrofair.core.data.twin_ids import KnownIds
from recbole_hetrofair.production.backtest.contenders import Lists, Past
from recbole_hetrofair.production.serving.recommender import load

_RANKS = "rank|ranking|position|pos|slot|place"
_SCORES = "score|prediction|pred|relevance|probability|prob|similarity|confidence"
# Columns that give the order, with the first fitting pattern winning; and whether the best item has the least value.
# A longer name, such as sales_rank, may describe the item, and so is a rank only if it counts each user's places.
_ORDER_COLUMNS = (
    (re.compile(rf"{_RANKS}|order|rn|row_?num(ber)?"), True),
    (re.compile(rf"(.*[\W_])?({_SCORES})"), False),
)
_GROUPED = r"[1-9]\d{0,2}([.,]\d{3})+"
# Some ids are rightly unknown, as those of new items are. Beyond this share, they are of another kind than the log's.
_MOST_UNKNOWN = 0.5


def _numbers(cells: pd.Series, decimal: str | None) -> pd.Series:
    """NaN where a cell is no number. Without a flag, a comma is the decimal mark unless a point follows one."""
    cells = cells.str.normalize("NFKC").str.strip()
    has_mark = cells.str.contains("[.,]")
    if decimal is None and cells[has_mark].str.fullmatch(_GROUPED).all() and (cells[~has_mark].str.len() == 3).any():
        cells = cells.str.replace("[.,]", "", regex=True)  # as 1,000 is beside 999
    if decimal is None:
        decimal = "," if cells.str.contains(",").any() and not cells.str.contains(r",.*\.").any() else "."
    grouping = "." if decimal == "," else ","
    return pd.to_numeric(cells.str.replace(grouping, "").str.replace(decimal, "."), errors="coerce")


def _counts_places(numbers: pd.Series, users: pd.Series) -> bool:
    """Whether each user's numbers run up from 0 or 1 without a gap, as ranks do under any name."""
    by_user = numbers.groupby(users).agg(["min", "max", "nunique"])
    are_consecutive = by_user["min"].isin([0, 1]) & (by_user["max"] - by_user["min"] + 1 == by_user["nunique"])
    return bool(numbers.notna().all() and are_consecutive.all() and by_user["nunique"].max() > 2)


def _sort_keys(others: dict[str, pd.Series], users: pd.Series, source: str, decimal: str | None) -> pd.Series | None:
    """Return a number for each row, the least for the best: by rank, or else by score. None leaves the rows' order."""
    filled = {name: cells for name, cells in others.items() if (cells != "").any()}
    for pattern, is_ascending in _ORDER_COLUMNS:
        for name in sorted(filter(pattern.fullmatch, filled), key=len):  # score before review_score
            numbers = _numbers(filled[name], decimal)
            if numbers.isna().any():
                value = filled[name][numbers.isna()].iloc[0]
                raise HetroFairError(f"{source}: the {name} {value!r} is no number. Repair it, or drop that column.")
            return numbers if is_ascending else -numbers
    candidates = (_numbers(cells, decimal) for cells in filled.values())
    return next((numbers for numbers in candidates if _counts_places(numbers, users)), None)


class ListsFile:
    """Lists in the columns that `recommend` writes. A user whom the file lacks gets an empty one."""

    def __init__(self, source: SideTable, decimal: str | None) -> None:
        self._name = "The lists" if isinstance(source.table, pd.DataFrame) else str(source.table)
        read = source.read_items().unguarded()
        if not read.rows:
            raise HetroFairError(f"{self._name}: there are no lists in it. Export them again.")
        user_places = columns.matches(read.names, "user", None)
        if not user_places:
            raise HetroFairError(f"{self._name} has no user column among {some(read.names)}. Name it user_id.")
        table = pd.DataFrame(read.rows, columns=range(1 + len(read.names)), dtype=str)
        user_place = 1 + user_places[0]
        others = {name.casefold(): table[place] for place, name in enumerate(read.names, 1) if place != user_place}
        pairs = pd.DataFrame({"user": table[user_place].str.strip(), "item": table[0]})
        keys = _sort_keys(others, pairs["user"], self._name, decimal)
        if keys is not None:
            pairs = pairs.loc[keys.sort_values(kind="stable").index]
        self._pairs = pairs.drop_duplicates()
        self._lists = self._pairs.groupby("user")["item"].agg(list).to_dict()

    def fit(self, past: Past) -> None:
        """Refuse ids that are not the log's. Each would count as a miss, and so in favour of the other contenders."""
        for role, logged_ids in (("user", past.log.user_ids), ("item", past.log.item_ids)):
            is_known = self._pairs[role].isin(logged_ids)
            unknown_ids = self._pairs[role][~is_known].unique().tolist()
            KnownIds(logged_ids, role).refuse_misspelt(unknown_ids, self._name)
            # A file may have lists for many more users than the log has.
            covers_the_log = role == "user" and self._pairs[role][is_known].nunique() > _MOST_UNKNOWN * len(logged_ids)
            if not is_known.any() or (is_known.mean() < 1 - _MOST_UNKNOWN and not covers_the_log):
                share = f"only {is_known.mean():.0%}" if is_known.any() else "none"
                raise HetroFairError(
                    f"{self._name}: {share} of its {role}s are among the log's. It has {some(unknown_ids[:3])}, and "
                    f"the log {some(logged_ids[:3])}. Ids must match as typed."
                )

    def lists(self, users: Sequence[str], k: int) -> Lists:
        return [self._lists.get(user, [])[:k] for user in users]


class ModelFile:
    def __init__(self, path: PathLike, since: float) -> None:
        self._model = load(path)
        last_time = (self._model.log_summary or {}).get("last_time")
        if last_time is not None and last_time >= since:
            raise HetroFairError(
                f"{Path(path).name} has learned from rows up to {time_text(last_time)}, so it would be judged on rows "
                "that it knows. Give a later --since."
            )

    def fit(self, past: Past) -> None:
        """It stays as it was fitted."""

    def lists(self, users: Sequence[str], k: int) -> Lists:
        return [self._model.recommend_one(user, k=k).items for user in users]
