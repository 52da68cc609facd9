"""Contenders that learn nothing: a file of lists, and a model file. Both were made before the judged rows."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from recbole_hetrofair.backtest.contenders import Lists, Past
from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.times import time_text
from recbole_hetrofair.data.side_tables import SideTable, read_item_table
from recbole_hetrofair.serving.recommender import load

# `recommend` puts an apostrophe before text that a spreadsheet would run as a formula.
_GUARD = r"^'(?=[=+\-@])"


def _in_order(table: pd.DataFrame, source: object) -> pd.DataFrame:
    """By rank if there is one, or else by score, or else as the rows come."""
    for column, is_ascending in (("rank", True), ("score", False)):
        if column in table and (table[column] != "").any():
            numbers = pd.to_numeric(table[column], errors="coerce")
            if numbers.isna().any():
                value = table[column][numbers.isna()].iloc[0]
                raise HetroFairError(f"{source}: the {column} {value!r} is no number. Repair it, or drop that column.")
            return table.loc[numbers.sort_values(ascending=is_ascending, kind="stable").index]
    return table


class ListsFile:
    """Lists in the columns that `recommend` writes. A user whom the file lacks gets an empty one."""

    def __init__(self, source: PathLike | pd.DataFrame, log_options: ReadOptions) -> None:
        """It shares some of the log's options, such as skip_bad_rows, as any table beside the log does."""
        self._name = "The lists" if isinstance(source, pd.DataFrame) else str(source)
        read = read_item_table(source, SideTable.of("lists", source, log_options, own={}).options)
        user_places = columns.matches(read.names, "user", None)
        if not user_places:
            raise HetroFairError(f"{self._name} has no user column among {some(read.names)}. Name it user_id.")
        table = pd.DataFrame(read.rows, columns=["listed item", *(name.casefold() for name in read.names)], dtype=str)
        users = table.iloc[:, 1 + user_places[0]].str.strip().str.replace(_GUARD, "", regex=True)
        table = table.assign(
            **{"listed item": table["listed item"].str.replace(_GUARD, "", regex=True), "of user": users}
        )
        self._lists = _in_order(table, self._name).groupby("of user")["listed item"].agg(list).to_dict()

    def fit(self, past: Past) -> None:
        listed_items = {item for items in self._lists.values() for item in items}
        for kind, own, logged in (
            ("users", self._lists, past.log.user_ids),
            ("items", listed_items, past.log.item_ids),
        ):
            if not any(each in own for each in logged):
                raise HetroFairError(
                    f"{self._name}: none of its {kind}, such as {some(own, 3)}, is among the log's, such as "
                    f"{some(logged[:3])}. Ids must match as typed."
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
