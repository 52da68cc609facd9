"""How the top lists spread over the catalogue.

RecBole's ItemCoverage and GiniIndex count the padding id as an item; these do not.
"""

import numpy as np
from recbole.evaluator.base_metric import TopkMetric

from recbole_hetrofair.core.common.interfaces import Collected, RunConfig
from recbole_hetrofair.core.reranking.prices import place_weights
from recbole_hetrofair.evaluation.accuracy import head_ratio, short_head
from recbole_hetrofair.evaluation.collector import POPULARITY, RANKING


def exposure_of(top_items: np.ndarray, n_items: int, by_place: bool = False) -> np.ndarray:
    """How often each item is listed, without the padding id. With `by_place`, place r counts 1 / log2(r + 1)."""
    weights = np.tile(place_weights(top_items.shape[1]), len(top_items)) if by_place else None
    return np.bincount(top_items.ravel(), weights, n_items)[1:]


def gini_index(amounts: np.ndarray) -> float:
    n = len(amounts)
    return float((2 * np.arange(1, n + 1) - n - 1) @ np.sort(amounts) / (n * amounts.sum()))


class ExposureMetric(TopkMetric):
    metric_need = (RANKING, POPULARITY)
    by_place = False

    def measure(self, exposure: np.ndarray, popularity: np.ndarray) -> float:
        raise NotImplementedError

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        top, popularity, values = dataobject.get(RANKING).top_items, dataobject.get(POPULARITY), dict[str, float]()
        for k in self.topk:
            exposure = exposure_of(top[:, :k], len(popularity), self.by_place)
            value = self.measure(exposure, popularity) if exposure.any() else 0.0
            values[f"{type(self).__name__.lower()}@{k}"] = round(value, self.decimal_place)
        return values


class Coverage(ExposureMetric):
    """The share of items that are in at least one list."""

    def measure(self, exposure: np.ndarray, popularity: np.ndarray) -> float:
        return float(np.mean(exposure > 0))


class Gini(ExposureMetric):
    """The Gini index of how often items are listed: 0 is even."""

    smaller = True

    def measure(self, exposure: np.ndarray, popularity: np.ndarray) -> float:
        return gini_index(exposure)


class ExposureGini(Gini):
    """The same with early places counting more, so that the last ones are no cheap alibi."""

    by_place = True


class TailShare(ExposureMetric):
    """The share of the filled places that hold long-tail items."""

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._head_ratio = head_ratio(config)

    def measure(self, exposure: np.ndarray, popularity: np.ndarray) -> float:
        return float(exposure[~short_head(popularity, self._head_ratio)[1:]].sum() / exposure.sum())
