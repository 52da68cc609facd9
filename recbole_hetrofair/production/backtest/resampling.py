"""Accuracy and fairness with each list counting more or less often, for paired intervals.

Every contender is judged under the same weights, so that what they share cancels in a difference.
"""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.prices import place_weights
from recbole_hetrofair.evaluation.accuracy import short_head
from recbole_hetrofair.evaluation.demand import cumulative, popularity_gap
from recbole_hetrofair.evaluation.exposure import gini_index
from recbole_hetrofair.production.backtest.ground_truth import WindowRanking
from recbole_hetrofair.production.backtest.intervals import Resampling
from recbole_hetrofair.production.backtest.metrics import AudienceMetrics

METRICS = ("ndcg", "tailndcg", "popularitygap", "gini")
_LEAST_TOTAL = 1e-30


def _ndcg(hits: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return each user's NDCG, or NaN for a user with no relevant item."""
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
        of_interactions = (user_weights / np.maximum(ranking.counts, 1)).repeat(ranking.counts)
        demand = np.bincount(ranking.items, of_interactions, n_items)
        excess = exposure / max(exposure.sum(), _LEAST_TOTAL) - demand / max(demand.sum(), _LEAST_TOTAL)
        return cumulative(excess, self.popularity), gini_index(times_listed) if times_listed.any() else 0.0


def resampled(judged: AudienceMetrics, name: str, head_ratio: float, resampling: Resampling) -> np.ndarray:
    """Return one contender's `METRICS`, with a row for each of the resampling's weights."""
    windows = [
        _Window(ranking, window.popularity)
        for ranking, window in zip(judged.rankings(name), judged.windows, strict=True)
    ]
    ndcg = np.concatenate([_ndcg(*window.ranking.hits()) for window in windows])
    tail_ndcg = np.concatenate(
        [_ndcg(*window.ranking.hits(~short_head(window.popularity, head_ratio))) for window in windows]
    )
    window_ends = np.cumsum([len(truth.user_ids) for truth in judged.truths])
    rows = []
    for weights in resampling.weights():
        by_window = zip(windows, np.split(weights, window_ends[:-1]), strict=True)
        curves, ginis = zip(*(window.excess_and_gini(own) for window, own in by_window if own.any()), strict=True)
        rows.append(
            (_weighted_mean(ndcg, weights), _weighted_mean(tail_ndcg, weights), popularity_gap(curves), np.mean(ginis))
        )
    return np.array(rows).reshape(-1, len(METRICS))
