"""Metrics over several windows, and their intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from recbole_hetrofair.backtest.folds import Audience
from recbole_hetrofair.backtest.ground_truth import WindowRanking
from recbole_hetrofair.backtest.judging import JudgedWindow
from recbole_hetrofair.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.evaluation.accuracy import head_ratio, ndcg_of_each_user, short_head
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.ranking import Ranking

# These describe a window's lists as a whole. All others are means over its users.
_OF_ALL_LISTS = ("gini", "exposuregini", "coverage", "itemrecall", "pri", "itemcoverage", "giniindex", "shannonentropy")
_NEED_RANKS = ("pru", "pri")
_RESAMPLES = 1000


@dataclass(frozen=True)
class WindowMetrics:
    """One window's metrics, and how many users stand behind each."""

    values: Metrics
    users: int
    head_users: int
    tail_users: int

    @classmethod
    def of(cls, config: RunConfig, metrics: Sequence[str], ranking: Ranking, popularity: np.ndarray) -> "WindowMetrics":
        undefined: list[str] = []
        if not len(ranking.items):
            undefined.append("itemrecall")
        if len(ranking.ranks) < len(ranking.items):
            undefined += _NEED_RANKS
        defined = [name for name in metrics if name.lower() not in undefined]
        is_head = short_head(popularity, head_ratio(config))
        return cls(
            values=measure(config, defined, ranking, popularity, places=10),
            users=len(ranking.users),
            head_users=int(np.count_nonzero(ranking.hits(is_head)[1])),
            tail_users=int(np.count_nonzero(ranking.hits(~is_head)[1])),
        )

    def weight(self, key: str) -> int:
        name = key.partition("@")[0]
        if name in _OF_ALL_LISTS:
            return 1
        if name in ("tailndcg", "tailmrr", "tailtrecmap"):
            return self.tail_users
        return self.head_users if name.startswith("head") else self.users


def mean_over_windows(windows: Iterable[WindowMetrics], decimals: int) -> Metrics:
    """Means over the pairs of a window and a user; for a figure of all lists, such as Gini, means over the windows."""
    windows = list(windows)
    means = {}
    for key in dict.fromkeys(key for window in windows for key in window.values):
        defined = [window for window in windows if np.isfinite(window.values.get(key, np.nan))]
        weights = [window.weight(key) for window in defined]
        mean = np.average([window.values[key] for window in defined], weights=weights) if sum(weights) else np.nan
        means[key] = round(float(mean), decimals)
    return means


def interval(values: Sequence[np.ndarray], users: Sequence[Sequence[str]], seed: int) -> tuple[float, float]:
    """The 95% interval of the mean of these values, which come by window and user.

    Both the windows and the users are drawn again, since a day's news moves all users at once.
    """
    generator = np.random.default_rng(seed)
    user_of_value, distinct_users = pd.factorize(np.array([user for own in users for user in own], object))
    n_windows = len(values)
    window_of_value = np.repeat(np.arange(n_windows), list(map(len, values)))
    all_values = np.concatenate(values)
    means = []
    for _ in range(_RESAMPLES):
        weights = generator.poisson(1, len(distinct_users))[user_of_value]
        weights *= generator.multinomial(n_windows, np.full(n_windows, 1 / n_windows))[window_of_value]
        if weights.any():
            means.append(np.average(all_values, weights=weights))
    low, high = np.quantile(means, [0.025, 0.975])
    return round(float(low), 4), round(float(high), 4)


@dataclass(frozen=True)
class Comparison:
    """One contender's NDCG less another's, on the same users."""

    difference: float
    interval: tuple[float, float]  # of 95%


class AudienceFigures:
    """What a backtest found for its returning users, or for its visitors."""

    def __init__(self, config: RunConfig, windows: Sequence[JudgedWindow], audience: Audience) -> None:
        self._config = config
        self._audience = audience
        self.windows = [window for window in windows if window.truths[audience].user_ids]
        self.truths = [window.truths[audience] for window in self.windows]

    @property
    def users_judged(self) -> int:
        """A user counts once in each window."""
        return sum(len(truth.user_ids) for truth in self.truths)

    def rankings(self, name: str) -> list[WindowRanking]:
        return [window.rankings[self._audience][name] for window in self.windows]

    def metrics(self, name: str, metrics: Sequence[str]) -> Metrics:
        by_window = (
            WindowMetrics.of(self._config, metrics, ranking, window.popularity)
            for window, ranking in zip(self.windows, self.rankings(name), strict=True)
        )
        return mean_over_windows(by_window, self._config["metric_decimal_place"])

    def ndcg_by_window(self, name: str) -> list[np.ndarray]:
        """Each user's."""
        return [ndcg_of_each_user(self._config, ranking) for ranking in self.rankings(name)]

    def interval(self, values: Sequence[np.ndarray]) -> tuple[float, float]:
        return interval(values, [truth.user_ids for truth in self.truths], self._config["seed"])

    def comparison(self, name: str, rival: str) -> Comparison:
        gains = list(map(np.subtract, self.ndcg_by_window(name), self.ndcg_by_window(rival)))
        return Comparison(round(float(np.concatenate(gains).mean()), 4), self.interval(gains))
