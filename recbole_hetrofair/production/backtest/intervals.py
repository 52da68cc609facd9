"""95% intervals for a metric of lists that were judged in several periods.

Two things move such a metric: who happened to come, and what happened in each period, since a day's news moves all
users at once. The spread between the periods shows both. It is measured by leaving out one period at a time, and
Student's t allows for how few periods there are. It misses only what a user who comes in several periods adds to them
all, which is the difference between drawing the users again and drawing the single lists again.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

_DRAWS = 250
_UPPER_QUANTILE = 0.975


class Resampling:
    """`users` and `periods` have an entry for each list. Metrics from the same weights are paired."""

    def __init__(self, users: Sequence[str], periods: np.ndarray, seed: int) -> None:
        self._user_of_list, _ = pd.factorize(np.array(users, object))
        self._period_of_list, distinct_periods = pd.factorize(periods)
        self._n_periods = len(distinct_periods)
        self._seed = seed

    def weights(self) -> Iterator[np.ndarray]:
        """Yield how often each list counts: without each period, with users drawn again, and with lists drawn again.

        A single period cannot show how periods differ, so it yields nothing.
        """
        if self._n_periods < 2:
            return
        for period in range(self._n_periods):
            yield (self._period_of_list != period).astype(float)
        generator = np.random.default_rng(self._seed)
        for unit_of_list in (self._user_of_list, np.arange(len(self._user_of_list))):
            for _ in range(_DRAWS):
                yield generator.exponential(size=unit_of_list.max() + 1)[unit_of_list]

    def interval(self, measured: float, under_weights: np.ndarray) -> tuple[float, float]:
        """Return the interval around a metric, given its value under each of `weights`. It is NaN for one period."""
        if self._n_periods < 2:
            return np.nan, np.nan
        left_out, users_drawn, lists_drawn = np.split(under_weights, [self._n_periods, self._n_periods + _DRAWS])
        degrees = self._n_periods - 1
        t = stdtrit(degrees, _UPPER_QUANTILE)
        z = ndtri(_UPPER_QUANTILE)
        between_periods = degrees * left_out.var()
        of_returning_users = max(users_drawn.var() - lists_drawn.var(), 0)
        margin = np.sqrt(t**2 * between_periods + z**2 * of_returning_users)
        margin = np.maximum(margin, z * users_drawn.std())  # a few periods may agree by chance
        return round(float(measured - margin), 4), round(float(measured + margin), 4)
