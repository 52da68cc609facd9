"""How the top lists spread over the catalogue.

RecBole's ItemCoverage and GiniIndex count the padding id as an item; these do not.
"""

import numpy as np
from recbole.evaluator.base_metric import TopkMetric

from recbole_hetrofair.evaluation.collector import POPULARITY, RANKING
from recbole_hetrofair.interfaces import Collected


class ExposureMetric(TopkMetric):
    metric_need = (RANKING, POPULARITY)

    def measure(self, exposure: np.ndarray) -> float:
        raise NotImplementedError

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        top, n_items = dataobject.get(RANKING).top_items, len(dataobject.get(POPULARITY))
        exposures = {k: np.bincount(top[:, :k].ravel(), minlength=n_items)[1:] for k in self.topk}
        name = type(self).__name__.lower()
        return {f"{name}@{k}": round(self.measure(counts), self.decimal_place) for k, counts in exposures.items()}


class Coverage(ExposureMetric):
    """The share of items that are in at least one list."""

    def measure(self, exposure: np.ndarray) -> float:
        return float(np.mean(exposure > 0))


class Gini(ExposureMetric):
    """The Gini index of how often items are listed: 0 is even."""

    smaller = True

    def measure(self, exposure: np.ndarray) -> float:
        n = len(exposure)
        return float((2 * np.arange(1, n + 1) - n - 1) @ np.sort(exposure) / (n * exposure.sum()))
