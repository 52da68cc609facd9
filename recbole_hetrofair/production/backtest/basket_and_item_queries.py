"""The occasions in a window for a list that rests on given items: a basket, and a product page."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.production.backtest.events import Pairs


class ItemQueries(NamedTuple):
    """One for each of some users, in the log's codes."""

    given: Pairs
    taken: Pairs


def _pairs(rows: pd.DataFrame) -> Pairs:
    rows = rows.sort_values(["user", "item"])
    return Pairs(rows["user"].to_numpy(), rows["item"].to_numpy())


def half_baskets(log: Log, rows: np.ndarray, seed: int) -> ItemQueries:
    """Cut a basket of each user into two random halves.

    It is the user's first set of several items at one time. Without one, it is all of that user's `rows`.
    """
    times = 0 if log.times is None else log.times[rows]
    table = pd.DataFrame({"user": log.users[rows], "time": times, "item": log.items[rows]}).drop_duplicates()
    is_with_others = table.duplicated(["user", "time"], keep=False)
    time_of_basket = table["time"].where(is_with_others).groupby(table["user"]).transform("min")
    table = table[time_of_basket.isna() | (table["time"] == time_of_basket)].drop_duplicates(["user", "item"])
    table = table[table.duplicated("user", keep=False)].sample(frac=1, random_state=seed)
    is_given = table.groupby("user").cumcount() % 2 == 0
    return ItemQueries(given=_pairs(table[is_given]), taken=_pairs(table[~is_given]))


def after_last_items(log: Log, past_rows: np.ndarray, taken: Pairs) -> ItemQueries:
    """Pair each user's last item in `past_rows` with the other items that the user then took."""
    rows = past_rows[np.isin(log.users[past_rows], taken.users, kind="table")]
    last = pd.DataFrame({"user": log.users[rows], "item": log.items[rows]}).drop_duplicates("user", keep="last")
    table = pd.DataFrame({"user": taken.users, "item": taken.items}).merge(last, on="user", suffixes=("", "_before"))
    return ItemQueries(given=_pairs(last), taken=_pairs(table[table["item"] != table["item_before"]]))
