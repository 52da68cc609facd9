"""RecBole's own metrics: quicker, and right on our lists, which have the padding id where candidates ran out.

NDCG, MRR and MAP keep their values, and lose their loops over users in Python. Each takes the hits as users x places,
and gives the metric of each user at every cut-off.
"""

import copy
from typing import Any

import numpy as np
from recbole.evaluator.collector import DataStruct
from recbole.evaluator.metrics import (
    MAP,
    MRR,
    NDCG,
    AveragePopularity,
    GiniIndex,
    ItemCoverage,
    ShannonEntropy,
    TailPercentage,
)

from recbole_hetrofair.core.common.interfaces import Metrics, Original
from recbole_hetrofair.evaluation.collector import RANKING
from recbole_hetrofair.plugin.patching import wraps_method


def _places(hits: np.ndarray) -> np.ndarray:
    return np.arange(1, hits.shape[1] + 1)


def _most_hits(hits: np.ndarray, n_held_out: np.ndarray) -> np.ndarray:
    """How many hits the best list has at each cut-off. RecBole counts a user with nothing held out as having many."""
    return np.minimum(_places(hits), np.where(n_held_out > 0, n_held_out, hits.shape[1])[:, None])


def _ndcg(self: NDCG, pos_index: np.ndarray, pos_len: np.ndarray) -> np.ndarray:
    discounts = 1.0 / np.log2(_places(pos_index) + 1.0)
    ideal = np.cumsum(discounts)[_most_hits(pos_index, pos_len) - 1]
    return np.cumsum(np.where(pos_index, discounts, 0), axis=1) / ideal


def _mrr(self: MRR, pos_index: np.ndarray) -> np.ndarray:
    first_places = pos_index.argmax(axis=1) + 1
    reciprocals = pos_index.any(axis=1) / first_places
    return np.where(_places(pos_index) >= first_places[:, None], reciprocals[:, None], 0.0)


def _map(self: MAP, pos_index: np.ndarray, pos_len: np.ndarray) -> np.ndarray:
    precisions = pos_index.cumsum(axis=1) / _places(pos_index)
    return np.cumsum(precisions * pos_index, axis=1) / _most_hits(pos_index, pos_len)


def _has_empty_places(collected: DataStruct) -> bool:
    return RANKING in collected and not collected.get(RANKING).top_items.all()


def _mean_over_filled_places(original: Original, self: Any, collected: DataStruct) -> Metrics:
    """For a mean over each list, and then over users. An empty place has added 0 to its list's sum."""
    if not _has_empty_places(collected):
        return original(self, collected)
    items, counts = self.used_info(collected)
    items = items[items[:, 0] > 0]
    values = self.get_pop(items, counts) if isinstance(self, AveragePopularity) else self.get_tail(items, counts)
    return self.topk_result(type(self).__name__.lower(), values.cumsum(axis=1) / (items > 0).cumsum(axis=1))


def _of_filled_places(original: Original, self: Any, collected: DataStruct) -> Metrics:
    """For a metric of how often each item is listed. It gets the filled places as lists of one item."""
    if not _has_empty_places(collected):
        return original(self, collected)
    result: Metrics = {}
    for k in self.topk:
        items = collected.get("rec.items")[:, :k]
        filled = DataStruct()
        filled._data_dict = collected._data_dict | {"rec.items": items[items > 0][:, np.newaxis]}
        at_k = copy.copy(self)
        at_k.topk = [k]
        result |= original(at_k, filled)
    return result


def install() -> None:
    for metric in (AveragePopularity, TailPercentage):
        wraps_method(metric, "calculate_metric")(_mean_over_filled_places)
    for metric in (GiniIndex, ItemCoverage, ShannonEntropy):
        wraps_method(metric, "calculate_metric")(_of_filled_places)
    NDCG.metric_info = _ndcg
    MRR.metric_info = _mrr
    MAP.metric_info = _map
