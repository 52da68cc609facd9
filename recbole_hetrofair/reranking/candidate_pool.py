"""Lists under changing prices from each user's best candidates, for users whose whole rows are too large to keep."""

from collections.abc import Callable

import numpy as np
from numba import prange

from recbole_hetrofair.reranking.caps import Caps
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.priced_lists import PricedLists, insert
from recbole_hetrofair.runtime.compiling import kernel
from recbole_hetrofair.runtime.threads import kernel_threads

_USERS_PER_TASK = 256
# A price falls as its item's exposure fades. A pool that allows for some of that fall lasts longer.
_FALL_ALLOWED_FOR = 0.25


@kernel(parallel=True)
def _fill_lists(
    pool: Pool, prices: np.ndarray, listed_columns: np.ndarray, lists: np.ndarray, last_scores: np.ndarray
) -> None:
    """Write each user's top list under these prices into `lists`, and the score of its last place into `last_scores`.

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
            last_scores[user] = best[-1]


class CandidatePool(PricedLists):
    """Some users' candidates, from which their lists under any prices are quickly found."""

    def __init__(
        self, draw: Callable[[np.ndarray], Pool], follows_prices: bool = False, caps: Caps | None = None
    ) -> None:
        """
        Args:
            draw: Gives each user's best candidates under the prices that it is called with.
            follows_prices: Draw again whenever prices have moved so far that another item might be listed. The lists
                are then those that whole rows of scores would give.
            caps: As for any `PricedLists`.
        """
        super().__init__(caps)
        self._draw = draw
        self.follows_prices = follows_prices
        self._pool: Pool | None = None
        self._listed_columns = np.zeros((0, 0), np.int32)
        self._prices_at_draw = np.zeros(0)
        self._cutoffs = np.zeros(0)  # each user's lowest score in the pool, under those prices

    def draw(self, prices: np.ndarray, fall_allowed_for: float = 0.0) -> None:
        """Draw a new pool, as if each price had fallen the share `fall_allowed_for` of the way to the lowest price."""
        self._pool = None  # so that two are not held at once
        prices = prices - np.float32(fall_allowed_for) * (prices - prices.min())
        self._pool = self._draw(prices)
        self._listed_columns = np.zeros((0, 0), np.int32)
        if self.follows_prices:
            self._prices_at_draw = prices
            self._cutoffs = (self._pool.relevance - prices[self._pool.items]).min(axis=1)

    def _lists_and_last_scores(self, prices: np.ndarray, places: int) -> tuple[np.ndarray, np.ndarray]:
        assert self._pool is not None
        n_users, width = self._pool.items.shape
        n_filled = min(places, width)
        if self._listed_columns.shape != (n_users, n_filled):
            self._listed_columns = np.tile(np.arange(n_filled, dtype=np.int32), (n_users, 1))
        lists = np.zeros((n_users, places), np.int32)
        last_scores = np.empty(n_users, np.float32)
        kernel_threads()
        _fill_lists(self._pool, prices, self._listed_columns, lists, last_scores)
        return lists, last_scores

    def _is_stale(self, prices: np.ndarray, last_scores: np.ndarray) -> bool:
        """Return whether an item outside the pool might now belong in some user's list."""
        assert self._pool is not None
        if self._pool.items.shape[1] == len(prices):
            return False
        # No item outside the pool has gained more than the largest fall of a price.
        largest_fall = (self._prices_at_draw - prices).max()
        best_outside = self._cutoffs + largest_fall
        return bool((last_scores < best_outside).any())

    def _unpriced_scores(self) -> np.ndarray:
        assert self._pool is not None
        return self._pool.relevance

    def _uncapped_lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        if self._pool is None:
            self.draw(prices)
        lists, last_scores = self._lists_and_last_scores(prices, places)
        # The second draw allows for no fall. A pool that is drawn under exactly these prices always holds the lists.
        for fall_allowed_for in (_FALL_ALLOWED_FOR, 0.0):
            if not self.follows_prices or not self._is_stale(prices, last_scores):
                break
            self.draw(prices, fall_allowed_for)
            lists, last_scores = self._lists_and_last_scores(prices, places)
        return lists
