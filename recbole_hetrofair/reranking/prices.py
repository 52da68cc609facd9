"""Exposure prices, by Frank-Wolfe on relevance plus a concave reward for each item's exposure. In round t:

price_i   = strength * curve(exposure_i)
exposure += 2 / (t + 3) * (the exposure that the lists under these prices give, at a mean of 1, - exposure)
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from recbole_hetrofair.reranking.candidate_pool import CandidatePool

_CANDIDATES_PER_PLACE = 7.5
# A shorter list gets as many candidates as one of this length.
_LEAST_PLACES = 20
# From no prices to one strength: the candidates are drawn afresh before each of these runs of rounds.
ROUNDS = (4, 10, 26)
_ROUNDS_PER_STRENGTH = 16
# At a new strength, the count of rounds goes back to this, so that the steps are large again.
_ROUND_OF_A_RESTART = 6
_LEAST_TOTAL_EXPOSURE = 1e-30

Curve = Literal["log", "saturating"]
# Both rise by about 1 at the mean exposure. The saturating one spends little on evening out the head itself.
_CURVES: dict[Curve, Callable[[np.ndarray], np.ndarray]] = {
    "log": lambda exposure: np.log(exposure + 0.1),
    "saturating": lambda exposure: 2 * (exposure - 1) / (exposure + 1),
}


def pool_size(places: int) -> int:
    """Return how many candidates to keep for each user, for lists of this length."""
    return int(_CANDIDATES_PER_PLACE * max(places, _LEAST_PLACES))


def sampled_users(degrees: np.ndarray, most: int, seed: int) -> np.ndarray:
    """Return a sorted, seeded sample of at most `most` of the users who have rows."""
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(degrees))
    return np.sort(shuffled[:most])


def place_weights(places: int) -> np.ndarray:
    """Return the exposure that each place of a list gives, which is NDCG's discount."""
    return 1 / np.log2(np.arange(places) + 2)


def exposure_shares(lists: np.ndarray, n_items: int) -> np.ndarray:
    """Return each item's share of the exposure in these lists. The padding id 0 gets none."""
    weights = np.tile(place_weights(lists.shape[1]), len(lists))
    exposure = np.bincount(lists.ravel(), weights=weights, minlength=n_items)
    exposure[0] = 0
    return exposure / max(exposure.sum(), _LEAST_TOTAL_EXPOSURE)


class PriceSweep:
    """Finds the prices for one strength after another. Each starts from the exposure that the one before left."""

    def __init__(
        self, candidates: CandidatePool, popularity: np.ndarray, places: int, curve: Curve, n_barred: int = 0
    ) -> None:
        """`n_barred` counts the items that no list may hold, which have no part in the mean exposure."""
        self._candidates = candidates
        self._has_no_users = popularity == 0
        self._n_listable = len(popularity) - 1 - n_barred
        self._places = places
        self._curve = _CURVES[curve]
        self._exposure = np.ones(len(popularity))
        self._round = 0

    def _prices(self, strength: float) -> np.ndarray:
        prices = (strength * self._curve(self._exposure)).astype(np.float32)
        # An item that nobody has cannot be evidence for anyone, so it gets no discount.
        prices[self._has_no_users] = prices.max()
        return prices

    def _run_rounds(self, strength: float, rounds: int) -> None:
        for _ in range(rounds):
            lists = self._candidates.lists(self._prices(strength), self._places)
            latest_exposure = exposure_shares(lists, len(self._exposure)) * self._n_listable
            step_size = 2 / (self._round + 3)
            self._exposure += step_size * (latest_exposure - self._exposure)
            self._round += 1

    def move_to(self, strength: float, draw_again: bool = False) -> np.ndarray:
        """Return the prices at a strength that is near the last one."""
        if draw_again:
            self._candidates.draw(self._prices(strength))
        self._round = min(self._round, _ROUND_OF_A_RESTART)
        self._run_rounds(strength, _ROUNDS_PER_STRENGTH if strength else 1)
        return self._prices(strength)

    def settle_at(self, strength: float) -> np.ndarray:
        """Return the prices at the first strength, which is reached in one go."""
        for rounds in ROUNDS:
            self._candidates.draw(self._prices(strength))
            self._run_rounds(strength, rounds)
        return self._prices(strength)
