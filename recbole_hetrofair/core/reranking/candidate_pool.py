"""Lists under changing prices from each user's best candidates, which are drawn again as the prices move."""

from collections.abc import Callable

import numpy as np
from numba import prange

from recbole_hetrofair.core.reranking.candidates import Pool
from recbole_hetrofair.core.reranking.prices import PricedLists
from recbole_hetrofair.core.reranking.top_lists import insert
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

_USERS_PER_TASK = 256


@kernel(parallel=True)
def _fill_lists(pool: Pool, prices: np.ndarray, listed_columns: np.ndarray, lists: np.ndarray) -> None:
    """Write each user's top list under these prices into `lists`.

    `listed_columns` holds the pool's columns that each user's list had in the round before, and is updated. They are
    inserted first, since they are nearly in order.
    """
    n_users, width = pool.items.shape
    places = listed_columns.shape[1]
    for task in prange((n_users + _USERS_PER_TASK - 1) // _USERS_PER_TASK):
        values = np.empty(width, np.float32)
        best = np.empty(places, np.float32)
        for user in range(task * _USERS_PER_TASK, min((task + 1) * _USERS_PER_TASK, n_users)):
            items = pool.items[user]
            relevance = pool.relevance[user]
            columns = listed_columns[user]
            for column in range(width):
                values[column] = relevance[column] - prices[np.uint32(items[column])]
            for place in range(places):
                column = columns[place]
                insert(best[: place + 1], columns, values[column], column)
                values[column] = -np.inf
            for column in range(width):
                if values[column] > best[-1]:
                    insert(best, columns, values[column], column)
            for place in range(places):
                lists[user, place] = items[columns[place]] if best[place] > -np.inf else 0


class CandidatePool(PricedLists):
    """Some users' candidates, from which their lists under any prices are quickly found."""

    follows_prices = False

    def __init__(self, draw: Callable[[np.ndarray], Pool]) -> None:
        """`draw` gives each user's best candidates under the prices that it is called with."""
        super().__init__()
        self._draw = draw
        self._pool: Pool | None = None
        self._listed_columns = np.zeros((0, 0), np.int32)

    def draw(self, prices: np.ndarray) -> None:
        self._pool = None  # so that two are not held at once
        self._pool = self._draw(prices)
        self._listed_columns = np.zeros((0, 0), np.int32)

    def _unpriced_scores(self) -> np.ndarray:
        assert self._pool is not None
        return self._pool.relevance

    def lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        if self._pool is None:
            self.draw(prices)
        assert self._pool is not None
        n_users, width = self._pool.items.shape
        n_filled = min(places, width)
        if self._listed_columns.shape != (n_users, n_filled):
            self._listed_columns = np.tile(np.arange(n_filled, dtype=np.int32), (n_users, 1))
        lists = np.zeros((n_users, places), np.int32)
        kernel_threads()
        _fill_lists(self._pool, prices, self._listed_columns, lists)
        return lists
