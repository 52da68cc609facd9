"""Exposure prices, by Frank-Wolfe on relevance plus a concave reward for each item's exposure.

p_i = strength * curve(e_i)
e  += 2 / (t + 3) * (the exposure that the lists under p give, at a mean of 1, - e)
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numba import prange

from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.runtime.compiling import kernel
from recbole_hetrofair.runtime.threads import kernel_threads

_POOL_PER_PLACE = 7.5
# The candidates are drawn afresh before each of these runs of rounds.
ROUNDS = (4, 10, 26)
_ROUNDS_PER_STRENGTH = 16
_ROUND_OF_A_RESTART = 6
_USERS_PER_TASK = 256

Curve = Literal["log", "saturating"]
# Both rise by about 1 at the mean exposure. The saturating one spends little on evening out the head itself.
_CURVES: dict[Curve, Callable[[np.ndarray], np.ndarray]] = {
    "log": lambda exposure: np.log(exposure + 0.1),
    "saturating": lambda exposure: 2 * (exposure - 1) / (exposure + 1),
}


def pool_size(places: int) -> int:
    return int(_POOL_PER_PLACE * max(places, 20))


def sampled_users(degrees: np.ndarray, most: int, seed: int) -> np.ndarray:
    """A seeded sample of those who have rows."""
    return np.sort(np.random.default_rng(seed).permutation(np.flatnonzero(degrees))[:most])


def place_weights(places: int) -> np.ndarray:
    return 1 / np.log2(np.arange(places) + 2)


@kernel(inline="always")
def _insert(best: np.ndarray, chosen: np.ndarray, value: float, column: int) -> None:
    place = len(best) - 1
    while place > 0 and value > best[place - 1]:
        best[place], chosen[place] = best[place - 1], chosen[place - 1]
        place -= 1
    best[place], chosen[place] = value, column


@kernel(parallel=True)
def _choose(pool: Pool, prices: np.ndarray, chosen: np.ndarray, lists: np.ndarray) -> None:
    """`chosen` holds each user's columns of the round before, which go first since they are nearly in order."""
    (n_users, width), places = pool.items.shape, chosen.shape[1]
    for task in prange((n_users + _USERS_PER_TASK - 1) // _USERS_PER_TASK):
        values, best = np.empty(width, np.float32), np.empty(places, np.float32)
        for user in range(task * _USERS_PER_TASK, min((task + 1) * _USERS_PER_TASK, n_users)):
            items, relevance, own = pool.items[user], pool.relevance[user], chosen[user]
            for column in range(width):
                values[column] = relevance[column] - prices[np.uint32(items[column])]
            for place in range(places):
                column = own[place]
                _insert(best[: place + 1], own, values[column], column)
                values[column] = -np.inf
            for column in range(width):
                if values[column] > best[-1]:
                    _insert(best, own, values[column], column)
            for place in range(places):
                lists[user, place] = items[own[place]] if best[place] > -np.inf else 0


@kernel
def _exposure(lists: np.ndarray, weights: np.ndarray, n_items: int) -> np.ndarray:
    exposure = np.zeros(n_items)
    for user in range(len(lists)):
        for place in range(lists.shape[1]):
            exposure[lists[user, place]] += weights[place]
    return exposure


class Market:
    """The items' running exposure. It can go on from one strength to the next."""

    def __init__(self, popularity: np.ndarray, places: int, curve: Curve = "log") -> None:
        self._untrained = popularity == 0
        self._places = places
        self._curve = _CURVES[curve]
        self._exposure = np.ones(len(popularity))
        self._round = 0

    def prices(self, strength: float) -> np.ndarray:
        prices = (strength * self._curve(self._exposure)).astype(np.float32)
        # An item that nobody has cannot be evidence for anyone, so it gets no discount.
        prices[self._untrained] = prices.max()
        return prices

    def trade(self, pool: Pool, strength: float, rounds: int) -> None:
        chosen, lists = _empty_lists(pool, self._places)
        for _ in range(rounds):
            _choose(pool, self.prices(strength), chosen, lists)
            found = _exposure(lists, place_weights(lists.shape[1]), len(self._exposure))
            found[0] = 0
            found *= (len(found) - 1) / max(found.sum(), 1e-30)
            self._exposure += 2 / (self._round + 3) * (found - self._exposure)
            self._round += 1

    def restart_step_size(self) -> None:
        """Take larger steps again, for a new strength."""
        self._round = min(self._round, _ROUND_OF_A_RESTART)

    def move_to(self, pool: Pool, strength: float) -> np.ndarray:
        """The prices at another strength, starting from the exposure that the one before left."""
        self.restart_step_size()
        self.trade(pool, strength, _ROUNDS_PER_STRENGTH if strength else 1)
        return self.prices(strength)


def _empty_lists(pool: Pool, places: int) -> tuple[np.ndarray, np.ndarray]:
    kernel_threads()
    chosen = np.tile(np.arange(min(places, pool.items.shape[1]), dtype=np.int32), (len(pool.items), 1))
    return chosen, np.zeros_like(chosen)


def lists_under(pool: Pool, prices: np.ndarray, places: int) -> np.ndarray:
    """users x places, with the padding id 0 in an empty place."""
    chosen, lists = _empty_lists(pool, places)
    _choose(pool, prices, chosen, lists)
    return np.pad(lists, ((0, 0), (0, places - lists.shape[1])))


def find_prices(
    draw: Callable[[np.ndarray], Pool], popularity: np.ndarray, strength: float, places: int, curve: Curve = "log"
) -> np.ndarray:
    market = Market(popularity, places, curve)
    for rounds in ROUNDS:
        market.trade(draw(market.prices(strength)), strength, rounds)
    return market.prices(strength)
