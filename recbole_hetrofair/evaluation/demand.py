"""Exposure beside demand: a kind of item should get as large a share of exposure as of held-out interactions."""

from collections.abc import Sequence

import numpy as np
from recbole.evaluator.base_metric import TopkMetric

from recbole_hetrofair.core.common.interfaces import Collected
from recbole_hetrofair.core.reranking.exposure_targets import by_popularity, demand_shares
from recbole_hetrofair.core.reranking.prices import exposure_shares
from recbole_hetrofair.evaluation.collector import POPULARITY, RANKING
from recbole_hetrofair.evaluation.ranking import Ranking


def exposure_and_demand(ranking: Ranking, n_items: int, k: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return each item's share of the exposure in the top k, and its share of the held-out interactions."""
    return exposure_shares(ranking.top_items[:, :k], n_items), demand_shares(ranking.counts, ranking.items, n_items)


def cumulative(shares: np.ndarray, popularity: np.ndarray) -> np.ndarray:
    """Return the total share of the 0, 1, 2, ... most popular items."""
    return np.concatenate([[0], np.cumsum(shares[by_popularity(popularity)])])


def mean_curve(curves: Sequence[np.ndarray], at: np.ndarray) -> np.ndarray:
    """Average cumulative curves over catalogues of different sizes, at these shares of the items."""
    return np.mean([np.interp(at, np.linspace(0, 1, len(curve)), curve) for curve in curves], axis=0)


def excess_exposure(ranking: Ranking, popularity: np.ndarray, k: int) -> np.ndarray:
    """Return cumulative exposure less cumulative demand, from the most popular item on."""
    exposure, demand = exposure_and_demand(ranking, len(popularity), k)
    return cumulative(exposure - demand, popularity)


def popularity_gap(excess_curves: Sequence[np.ndarray]) -> float:
    """Return the highest point of the mean of these curves."""
    corners = np.concatenate([np.linspace(0, 1, length) for length in {len(curve) for curve in excess_curves}])
    return float(mean_curve(excess_curves, corners).max())


class PopularityGap(TopkMetric):
    """The most by which some top group of items, by popularity, gets more of the exposure than of the demand."""

    metric_need = (RANKING, POPULARITY)
    smaller = True

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        ranking = dataobject.get(RANKING)
        popularity = dataobject.get(POPULARITY)
        gaps = {k: excess_exposure(ranking, popularity, k).max() for k in self.topk}
        return {f"popularitygap@{k}": round(float(gap), self.decimal_place) for k, gap in gaps.items()}
