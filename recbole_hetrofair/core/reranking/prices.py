"""Exposure prices, by Frank-Wolfe on relevance plus a concave reward for each item's exposure. In round t:

price_i   = strength * curve(exposure_i) - the bonuses of the targets that i belongs to
exposure += 2 / (t + 3) * (the exposure that the lists under these prices give, at a mean of 1, - exposure)
"""

import copy
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from recbole_hetrofair.core.reranking.exposure_targets import Bonuses, Target, beyond_each_cut

_CANDIDATES_PER_PLACE = 7.5
# A shorter list gets as many candidates as one of this length.
_LEAST_PLACES = 20
# From no prices to one strength: the candidates are drawn afresh before each of these runs of rounds.
ROUNDS = (4, 10, 26)
_ROUNDS_PER_STRENGTH = 16
# At a new strength, the count of rounds goes back to this, so that the steps are large again.
_ROUND_OF_A_RESTART = 6
_ROUNDS_PER_LIFT = 12
# Candidates that do not follow the prices by themselves are drawn again after this many rounds of a lift.
_ROUNDS_PER_DRAW = 4
_LEAST_TOTAL_EXPOSURE = 1e-30
# Users are sampled so that users x items stays within this many scores, but a sample is never below the least size.
_MOST_CELLS_SCORED = 600_000_000
_LEAST_SAMPLE = 1000

Curve = Literal["log", "saturating"]
# Both rise by about 1 at the mean exposure. The saturating one spends little on evening out the head itself.
_CURVES: dict[Curve, Callable[[np.ndarray], np.ndarray]] = {
    "log": lambda exposure: np.log(exposure + 0.1),
    "saturating": lambda exposure: 2 * (exposure - 1) / (exposure + 1),
}
_USERS_THAT_SHOW_THE_SCALE = 200


class PricedLists:
    """Some users' lists under one set of prices after another, without scoring the users each time."""

    # Whether the lists hold under any prices. Otherwise the caller must `draw` again when prices have moved.
    follows_prices = True

    def __init__(self) -> None:
        self._scale: float | None = None

    def _unpriced_scores(self) -> np.ndarray:
        """Return users x candidates."""
        raise NotImplementedError

    def draw(self, prices: np.ndarray) -> None:
        """Take the best candidates under these prices, where not all items are kept."""

    def score_scale(self, places: int) -> float:
        """Return a typical difference between a user's best score and that at the end of a list."""
        if self._scale is None:
            best = -np.sort(-self._unpriced_scores()[:_USERS_THAT_SHOW_THE_SCALE], axis=1)[:, :places]
            best = best[best[:, 0] > -np.inf]
            spans = best[:, 0] - best.min(axis=1, where=best > -np.inf, initial=np.inf)
            self._scale = float(spans.mean()) if spans.any() else 1.0
        return self._scale

    def lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        """Return the top lists under these prices, as users x places, with the padding id 0 in an empty place."""
        raise NotImplementedError


def pool_size(places: int) -> int:
    """Return how many candidates to keep for each user, for lists of this length."""
    return int(_CANDIDATES_PER_PLACE * max(places, _LEAST_PLACES))


def affordable_users(n_items: int) -> int:
    """Return how many users can be scored against this many items in reasonable time."""
    return max(_LEAST_SAMPLE, _MOST_CELLS_SCORED // n_items)


def sampled_users(degrees: np.ndarray, most: int, seed: int) -> np.ndarray:
    """Return a sorted, seeded sample of at most `most` of the users who have interactions."""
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
        self,
        candidates: PricedLists,
        popularity: np.ndarray,
        places: int,
        curve: Curve,
        is_barred: np.ndarray | None = None,
        targets: Sequence[Target] = (),
        is_dead_stock: np.ndarray | None = None,
    ) -> None:
        """
        Args:
            candidates: The users whose lists the prices are set on.
            popularity: Each item's number of users.
            places: The length of the lists.
            curve: How a price follows its item's exposure.
            is_barred: A mask of the items that no list may hold.
            targets: Shares that are met at every strength.
            is_dead_stock: A mask of the items that are owed no exposure.
        """
        self._candidates = candidates
        self._popularity = popularity
        self._is_dead_stock = np.zeros(len(popularity), bool) if is_dead_stock is None else is_dead_stock
        is_left_out = self._is_dead_stock if is_barred is None else self._is_dead_stock | is_barred
        self._n_listable = np.count_nonzero(~is_left_out[1:])
        self._places = places
        self._curve = _CURVES[curve]
        self._exposure = np.ones(len(popularity))
        self._round = 0
        self._strength = 0.0
        self.bonuses = Bonuses()
        self.bonuses.add(targets)

    @property
    def prices(self) -> np.ndarray:
        prices = (self._strength * self._curve(self._exposure)).astype(np.float32)
        prices[self._is_dead_stock] = prices.max()
        if self.bonuses.targets:
            prices -= self.bonuses.of_items(len(prices))
        # An item that nobody has cannot be evidence for anyone, so it gets no discount.
        prices[self._popularity == 0] = prices.max()
        return prices

    def _latest_exposure(self) -> np.ndarray:
        return exposure_shares(self._candidates.lists(self.prices, self._places), len(self._exposure))

    def _run_rounds(self, rounds: int) -> None:
        for _ in range(rounds):
            latest = self._latest_exposure()
            step_size = 2 / (self._round + 3)
            self._exposure = self._exposure + step_size * (latest * self._n_listable - self._exposure)
            self._round += 1
            if self.bonuses.targets:
                self.bonuses.step(latest, self._candidates.score_scale(self._places))

    def _take_large_steps_again(self) -> None:
        self._round = min(self._round, _ROUND_OF_A_RESTART)
        self.bonuses.restart()

    def move_to(self, strength: float, draw_again: bool = False) -> np.ndarray:
        """Return the prices at a strength that is near the last one."""
        self._strength = strength
        if draw_again:
            self._candidates.draw(self.prices)
        self._take_large_steps_again()
        self._run_rounds(_ROUNDS_PER_STRENGTH if strength or self.bonuses.targets else 1)
        return self.prices

    def settle_at(self, strength: float) -> np.ndarray:
        """Return the prices at the first strength, which is reached in one go."""
        self._strength = strength
        for rounds in ROUNDS if strength else ():
            self._candidates.draw(self.prices)
            self._run_rounds(rounds)
        return self.prices

    def lifted(self, lift: float, demand: Sequence[float]) -> "PriceSweep":
        """Return a copy in which the less popular items' exposure has moved this part of the way up to their demand.

        `demand` has the share of the items beyond each of the bands' cuts.
        """
        if not lift:
            return self
        masks = beyond_each_cut(self._popularity, self._is_dead_stock)
        exposure = masks @ self._latest_exposure()
        shares = exposure + lift * (np.array(demand) - exposure)
        targets = [
            Target(f"band {band}", masks[band], shares[band]) for band in np.flatnonzero(shares > exposure).tolist()
        ]
        if not targets:
            return self
        lifted = copy.copy(self)
        lifted.bonuses = copy.copy(self.bonuses)
        lifted.bonuses.add(targets)
        lifted._take_large_steps_again()
        for _ in range(_ROUNDS_PER_LIFT // _ROUNDS_PER_DRAW):
            lifted._run_rounds(_ROUNDS_PER_DRAW)
            if not self._candidates.follows_prices:
                self._candidates.draw(lifted.prices)
        return lifted
