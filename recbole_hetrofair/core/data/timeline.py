"""How old each interaction is, on a clock that no single user can move much.

    weight = min(1, 3 / the same user's interactions within 1% of the log on either side)
    age    = the weight of all later interactions, plus half that of simultaneous ones, as a share of all weight

So a burst of one user, such as a large basket or a crawl, counts as about three interactions for every 2% of the log
that it spans. Units and quiet months do not matter, and interactions with equal times have equal weights and ages in
whatever order they were read.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recbole_hetrofair.core.data.splits import pair_keys, stable_order

_MAX_BURST_WEIGHT = 3
_BURST_REACH = 0.01
# A log has baskets if, among its latest interactions, this share is not the first of its user and its time.
_LEAST_SHARE_IN_BASKETS = 0.1
_BASKET_SAMPLE_SIZE = 100_000


@dataclass(frozen=True)
class Timeline:
    """Interactions in order of time. Without `times`, each interaction is later than the one before it."""

    users: np.ndarray
    items: np.ndarray
    times: np.ndarray | None = None
    has_repeats: bool = False  # whether a user may have several interactions on one item

    @cached_property
    def _moment_starts(self) -> np.ndarray:
        """Where each run of equal times starts, and then the number of interactions."""
        if self.times is None:
            return np.arange(len(self.users) + 1, dtype=np.int32)
        return np.flatnonzero(np.diff(self.times, prepend=-np.inf, append=np.inf)).astype(np.int32)

    def _for_each_row(self, of_moments: np.ndarray) -> np.ndarray:
        return of_moments.repeat(np.diff(self._moment_starts))

    @cached_property
    def weights(self) -> np.ndarray:
        starts = self._moment_starts
        reach = int(_BURST_REACH * len(self.users))
        positions = self._for_each_row(starts[:-1] + np.diff(starts) // 2)
        by_user = stable_order(self.users)
        keys = pair_keys(self.users[by_user], positions[by_user])
        burst_sizes = np.searchsorted(keys, keys + reach, side="right") - np.searchsorted(keys, keys - reach)
        weights = np.empty(len(keys), np.float32)
        weights[by_user] = np.minimum(1, _MAX_BURST_WEIGHT / burst_sizes)
        return weights

    @cached_property
    def _ages(self) -> np.ndarray:
        elapsed = np.concatenate([[0], np.cumsum(self.weights, dtype=float)])[self._moment_starts]
        middles = (elapsed[:-1] + elapsed[1:]) / 2
        return self._for_each_row(1 - middles / elapsed[-1])

    def ages(self) -> np.ndarray:
        """From near 1 for the first interactions to near 0 for the latest."""
        return self._ages

    def latest(self, count: int) -> "Timeline":
        times = None if self.times is None else self.times[-count:]
        return Timeline(self.users[-count:], self.items[-count:], times, self.has_repeats)

    def baskets(self) -> np.ndarray:
        """Return the number of each interaction's basket. A basket is what one user interacts with at one time."""
        moments = self._for_each_row(np.arange(len(self._moment_starts) - 1))
        _, basket_of_row = np.unique(pair_keys(moments, self.users), return_inverse=True)
        return basket_of_row

    @cached_property
    def has_baskets(self) -> bool:
        baskets = self.latest(_BASKET_SAMPLE_SIZE).baskets()
        return bool(len(baskets)) and 1 - (baskets.max() + 1) / len(baskets) >= _LEAST_SHARE_IN_BASKETS

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The item of each distinct pair of user and item, and each interaction's place among the pairs."""
        keys, pair_of_row = np.unique(pair_keys(self.users, self.items), return_inverse=True)
        return keys & 0xFFFFFFFF, pair_of_row

    def sums_without_largest_user(self, values: np.ndarray, n_items: int) -> np.ndarray:
        """For each item, the sum of these values of its interactions, less the part of the user who adds the most."""
        items = self.items
        if self.has_repeats:
            items, pair_of_row = self._pairs
            values = np.bincount(pair_of_row, values)
        largest = np.zeros(n_items)
        np.maximum.at(largest, items, values)
        return np.maximum(np.bincount(items, values, n_items) - largest, 0)
