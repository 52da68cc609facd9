"""RecBole's metrics of the listed items, on our lists. These have the padding id where a user's candidates ran out."""

import copy
from typing import Any

import numpy as np
from recbole.evaluator.collector import DataStruct
from recbole.evaluator.metrics import AveragePopularity, GiniIndex, ItemCoverage, ShannonEntropy, TailPercentage

from recbole_hetrofair.core.common.interfaces import Metrics, Original
from recbole_hetrofair.evaluation.collector import RANKING
from recbole_hetrofair.plugin.patching import wraps_method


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
