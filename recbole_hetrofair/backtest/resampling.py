"""Paired intervals for accuracy and fairness alike, by drawing the windows and their users again.

Every contender is judged on the same draws, so that what they share cancels in a difference.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.backtest.figures import AudienceFigures
from recbole_hetrofair.backtest.ground_truth import WindowRanking
from recbole_hetrofair.evaluation.accuracy import short_head
from recbole_hetrofair.evaluation.demand import cumulative, popularity_gap
from recbole_hetrofair.evaluation.exposure import gini_index
from recbole_hetrofair.reranking.prices import place_weights

METRICS = ("ndcg", "tailndcg", "popularitygap", "gini")
_DRAWS = 200
_LEAST_TOTAL = 1e-30


def _ndcg(hits: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return each user's, and NaN for one who took nothing."""
    weights = place_weights(hits.shape[1])
    ideal = np.concatenate([[np.nan], np.cumsum(weights)])[np.minimum(counts, len(weights))]
    return hits @ weights / ideal


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    is_defined = ~np.isnan(values)
    total = weights[is_defined].sum()
    return float(values[is_defined] @ weights[is_defined] / total) if total else np.nan


class _Window(NamedTuple):
    ranking: WindowRanking
    popularity: np.ndarray

    def excess_and_gini(self, user_weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the curve of exposure less demand, and the Gini index, with each user counting so often."""
        ranking = self.ranking
        n_items = len(self.popularity)
        listed = ranking.top_items.ravel()
        k = ranking.top_items.shape[1]
        times_listed = np.bincount(listed, user_weights.repeat(k), n_items)[1:]
        exposure = np.bincount(listed, np.outer(user_weights, place_weights(k)).ravel(), n_items)
        exposure[0] = 0
        of_rows = (user_weights / np.maximum(ranking.counts, 1)).repeat(ranking.counts)
        demand = np.bincount(ranking.items, of_rows, n_items)
        excess = exposure / max(exposure.sum(), _LEAST_TOTAL) - demand / max(demand.sum(), _LEAST_TOTAL)
        return cumulative(excess, self.popularity), gini_index(times_listed) if times_listed.any() else 0.0


def resampled(figures: AudienceFigures, name: str, head_ratio: float, seed: int) -> np.ndarray:
    """Return draws x `METRICS` for one contender."""
    windows = [
        _Window(ranking, window.popularity)
        for ranking, window in zip(figures.rankings(name), figures.windows, strict=True)
    ]
    ndcg = np.concatenate([_ndcg(*window.ranking.hits()) for window in windows])
    tail_ndcg = np.concatenate(
        [_ndcg(*window.ranking.hits(~short_head(window.popularity, head_ratio))) for window in windows]
    )
    sizes = [len(truth.user_ids) for truth in figures.truths]
    user_of_list, users = pd.factorize(np.array([user for truth in figures.truths for user in truth.user_ids], object))

    generator = np.random.default_rng(seed)
    draws = np.empty((_DRAWS, len(METRICS)))
    for draw in draws:
        user_weights = generator.poisson(1, len(users))[user_of_list]
        drawn_windows = generator.integers(len(windows), size=len(windows))
        weights = user_weights * np.bincount(drawn_windows, minlength=len(windows)).repeat(sizes)
        weights_by_window = np.split(user_weights, np.cumsum(sizes)[:-1])
        curves, ginis = zip(
            *(windows[place].excess_and_gini(weights_by_window[place]) for place in drawn_windows), strict=True
        )
        draw[:] = (
            _weighted_mean(ndcg, weights),
            _weighted_mean(tail_ndcg, weights),
            popularity_gap(curves),
            np.mean(ginis),
        )
    return draws


def paired_interval(difference: float, draws: np.ndarray, rival_draws: np.ndarray) -> tuple[float, float]:
    """Return the 95% interval around a measured difference.

    Resampling makes lists look less even than they are, so only the spread of the draws is used, and not their mean.
    """
    differences = draws - rival_draws
    differences = differences[~np.isnan(differences)]
    if not len(differences):
        return np.nan, np.nan
    low, high = difference + np.quantile(differences - differences.mean(), [0.025, 0.975])
    return round(float(low), 4), round(float(high), 4)
