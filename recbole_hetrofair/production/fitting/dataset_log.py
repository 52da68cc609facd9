"""A dataset's files as the log that they came from, as far as histories need it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.log import Log

# The rating that tells the rows of histories from those that only bar an item.
LEAST_RATING = 1.0


class Pairs(NamedTuple):
    """Ids as text. `times` is None where there are none."""

    users: np.ndarray
    items: np.ndarray
    times: np.ndarray | None

    @classmethod
    def of(cls, table: pd.DataFrame, user: str = "user_id", item: str = "item_id", time: str = "timestamp") -> "Pairs":
        table = table.dropna(subset=[user, item])
        times = pd.to_numeric(table[time], errors="coerce").fillna(0).to_numpy(float) if time in table else None
        return cls(table[user].to_numpy(object), table[item].to_numpy(object), times)


def rows_beside(folder: Path) -> tuple[Pairs, Pairs]:
    """What `convert` kept apart: further rows of histories, and pairs that a filter removed."""
    return Pairs.of(atomic.read_beside(folder, atomic.HISTORY)), Pairs.of(atomic.read_beside(folder, atomic.REMOVED))


def log_of(learned: Pairs, further: Pairs, removed: Pairs) -> Log:
    """`learned` and `further` make the histories. A removed pair that is not among the further ones is only barred."""
    is_barred = ~pd.MultiIndex.from_arrays(removed[:2]).isin(pd.MultiIndex.from_arrays(further[:2]))
    parts = learned, further, Pairs(removed.users[is_barred], removed.items[is_barred], None)
    users, user_ids = pd.factorize(np.concatenate([part.users for part in parts]))
    items, item_ids = pd.factorize(np.concatenate([part.items for part in parts]))
    ratings = np.repeat([LEAST_RATING, LEAST_RATING, 0.0], [len(part.users) for part in parts])
    times = None
    if learned.times is not None:
        # A barred pair's row comes last, so that it overrules the others.
        times = np.concatenate([part.times for part in parts if part.times is not None])
        times = np.pad(times, (0, len(users) - len(times)), constant_values=times.max())
    return Log(user_ids.tolist(), item_ids.tolist(), users.astype(np.int32), items.astype(np.int32), ratings, times, [])
