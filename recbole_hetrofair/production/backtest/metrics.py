"""Metrics over several windows, and their intervals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.core.reranking.prices import place_weights
from recbole_hetrofair.evaluation.accuracy import head_ratio, ndcg_of_each_user, short_head
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.demand import cumulative, excess_exposure, popularity_gap
from recbole_hetrofair.evaluation.exposure import gini_index
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.backtest.ground_truth import WindowRanking
from recbole_hetrofair.production.backtest.judging import JudgedWindow

# These describe a window's lists as a whole. All others are means over its users.
_OF_ALL_LISTS = ("gini", "exposuregini", "coverage", "itemrecall", "pri", "itemcoverage", "giniindex", "shannonentropy")
NEED_RANKS = ("pru", "pri")
_OF_THE_TAIL = ("tailndcg", "tailmrr", "tailtrecmap")
RESAMPLED_METRICS = ("ndcg", "tailndcg", "popularitygap", "gini")
_LEAST_TOTAL = 1e-30
_DRAWS = 250
_UPPER_QUANTILE = 0.975


class Resampling:
    """95% intervals for a metric of lists that were judged in several periods.

    Two things move such a metric: who happened to come, and what happened in each period, since a day's news moves all
    users at once. The spread between the periods shows both. It is measured by leaving out one period at a time, and
    Student's t allows for how few periods there are. It misses only what a user who comes in several periods adds to
    them all, which is the difference between drawing the users again and drawing the single lists again.
    """

    def __init__(self, users: Sequence[str], periods: np.ndarray, seed: int) -> None:
        """`users` and `periods` have an entry for each list. Metrics from the same weights are paired."""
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


@dataclass(frozen=True)
class WindowMetrics:
    """One window's metrics, and how many users stand behind each."""

    values: Metrics
    users: int
    head_users: int  # those who interacted with an item of the short head
    tail_users: int  # those who interacted with an item of the long tail
    # By the key of a PopularityGap: its curve, since the windows' curves are averaged before the gap is read off.
    excess_curves: dict[str, np.ndarray]

    @classmethod
    def of(cls, config: RunConfig, metrics: Sequence[str], ranking: Ranking, popularity: np.ndarray) -> "WindowMetrics":
        undefined: list[str] = []
        if not len(ranking.items):
            undefined += ["itemrecall", "popularitygap"]
        if len(ranking.ranks) < len(ranking.items):
            undefined += NEED_RANKS
        defined = [name for name in metrics if name.lower() not in undefined]
        is_head = short_head(popularity, head_ratio(config))
        values = measure(config, defined, ranking, popularity, places=10)
        _, head_counts = ranking.hits(is_head)
        _, tail_counts = ranking.hits(~is_head)
        return cls(
            values=values,
            users=len(ranking.users),
            head_users=int(np.count_nonzero(head_counts)),
            tail_users=int(np.count_nonzero(tail_counts)),
            excess_curves={
                key: excess_exposure(ranking, popularity, k)
                for k in config["topk"]
                if (key := f"popularitygap@{k}") in values
            },
        )

    def weight(self, key: str) -> int:
        """Return this window's weight in the mean of a metric, such as "ndcg@20", over several windows."""
        name = key.partition("@")[0]
        if name in _OF_ALL_LISTS:
            return 1
        if name in _OF_THE_TAIL:
            return self.tail_users
        return self.head_users if name.startswith("head") else self.users


def mean_over_windows(windows: Iterable[WindowMetrics], decimals: int) -> Metrics:
    """Average each metric over the windows that define it, weighted by their users.

    For a metric of all lists, such as Gini, the windows count alike.
    """
    windows = list(windows)
    means = {}
    keys = dict.fromkeys(key for window in windows for key in window.values)
    for key in keys:
        defined = [window for window in windows if np.isfinite(window.values.get(key, np.nan))]
        weights = [window.weight(key) for window in defined]
        if not sum(weights):
            mean = np.nan
        elif key in defined[0].excess_curves:
            mean = popularity_gap([window.excess_curves[key] for window in defined])
        else:
            mean = np.average([window.values[key] for window in defined], weights=weights)
        means[key] = round(float(mean), decimals)
    return means


def interval(values: Sequence[np.ndarray], users: Sequence[Sequence[str]], seed: int) -> tuple[float, float]:
    """Return the 95% interval of the mean, or NaN for one window. `values` and `users` have an entry for each."""
    window_of_value = np.repeat(np.arange(len(values)), list(map(len, values)))
    resampling = Resampling([user for of_window in users for user in of_window], window_of_value, seed)
    all_values = np.concatenate(values)
    means = np.array([np.average(all_values, weights=weights) for weights in resampling.weights()])
    return resampling.interval(all_values.mean(), means)


def _ndcg(hits: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return each user's NDCG, or NaN for a user with no relevant item."""
    weights = place_weights(hits.shape[1])
    ideal = np.concatenate([[np.nan], np.cumsum(weights)])[np.minimum(counts, len(weights))]
    return hits @ weights / ideal


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    is_defined = ~np.isnan(values)
    total = weights[is_defined].sum()
    return float(values[is_defined] @ weights[is_defined] / total) if total else np.nan


def _excess_and_gini(ranking: WindowRanking, popularity: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the curve of exposure less demand, and the Gini index, with these weights for the users."""
    n_items = len(popularity)
    listed = ranking.top_items.ravel()
    k = ranking.top_items.shape[1]
    times_listed = np.bincount(listed, weights.repeat(k), n_items)[1:]
    exposure = np.bincount(listed, np.outer(weights, place_weights(k)).ravel(), n_items)
    exposure[0] = 0
    of_interactions = (weights / np.maximum(ranking.counts, 1)).repeat(ranking.counts)
    demand = np.bincount(ranking.items, of_interactions, n_items)
    excess = exposure / max(exposure.sum(), _LEAST_TOTAL) - demand / max(demand.sum(), _LEAST_TOTAL)
    return cumulative(excess, popularity), gini_index(times_listed) if times_listed.any() else 0.0


@dataclass(frozen=True)
class Comparison:
    """One contender's NDCG less another's, on the same users."""

    difference: float
    interval: tuple[float, float]  # of 95%; NaN after a single window


class AudienceMetrics:
    """What a backtest found for one audience, such as its returning users."""

    def __init__(self, config: RunConfig, windows: Sequence[JudgedWindow], audience: Audience) -> None:
        self._config = config
        self._audience = audience
        self.windows = [window for window in windows if window.truths[audience].user_ids]
        self.truths = [window.truths[audience] for window in self.windows]

    @property
    def users_judged(self) -> int:
        """The number of lists that were judged. A user counts once in each window."""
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
        """Return for each window the NDCG of each of its users."""
        return [ndcg_of_each_user(self._config, ranking) for ranking in self.rankings(name)]

    def distinct_items(self, name: str) -> tuple[float, float]:
        """Return how many distinct items of the past a window's lists show, and how many they hit, on average."""
        shown = [np.count_nonzero(np.unique(ranking.top_items)) for ranking in self.rankings(name)]
        hit = [np.count_nonzero(np.unique(ranking.top_items[ranking.hits()[0]])) for ranking in self.rankings(name)]
        return round(float(np.mean(shown)), 1), round(float(np.mean(hit)), 1)

    def interval(self, values: Sequence[np.ndarray]) -> tuple[float, float]:
        return interval(values, [truth.user_ids for truth in self.truths], self._config["seed"])

    def comparison(self, name: str, rival: str) -> Comparison:
        by_window = zip(self.ndcg_by_window(name), self.ndcg_by_window(rival), strict=True)
        differences = [ndcg - rival_ndcg for ndcg, rival_ndcg in by_window]
        mean_difference = float(np.concatenate(differences).mean())
        return Comparison(difference=round(mean_difference, 4), interval=self.interval(differences))

    def resampled(self, name: str, resampling: Resampling) -> np.ndarray:
        """Return a contender's `RESAMPLED_METRICS`, with a row for each of the resampling's weights.

        Every contender is judged under the same weights, so that what they share cancels in a difference.
        """
        rankings = self.rankings(name)
        popularities = [window.popularity for window in self.windows]
        tails = [~short_head(popularity, head_ratio(self._config)) for popularity in popularities]
        ndcg = np.concatenate([_ndcg(*ranking.hits()) for ranking in rankings])
        tail_ndcg = np.concatenate([_ndcg(*ranking.hits(tail)) for ranking, tail in zip(rankings, tails, strict=True)])
        window_ends = np.cumsum([len(truth.user_ids) for truth in self.truths])
        rows = []
        for weights in resampling.weights():
            windows = zip(rankings, popularities, np.split(weights, window_ends[:-1]), strict=True)
            measured = [_excess_and_gini(ranking, popularity, own) for ranking, popularity, own in windows if own.any()]
            curves, ginis = zip(*measured, strict=True)
            accuracies = _weighted_mean(ndcg, weights), _weighted_mean(tail_ndcg, weights)
            rows.append((*accuracies, popularity_gap(curves), np.mean(ginis)))
        return np.array(rows).reshape(-1, len(RESAMPLED_METRICS))
