"""PRU and PRI: how far an item's rank follows its popularity. Both lie in [-1, 1] and are best at 0."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from recbole.evaluator.base_metric import AbstractMetric
from recbole.utils import EvaluatorType

from recbole_hetrofair.core.common.interfaces import Collected, RunConfig
from recbole_hetrofair.evaluation.collector import POPULARITY, RANKING
from recbole_hetrofair.evaluation.ranking import Ranking

logger = logging.getLogger(__name__)
_WARNED = ContextVar[set[str]]("warned")


@contextmanager
def one_warning_each(*warned_of: str) -> Iterator[None]:
    """For a run, which may measure a hundred rankings of the same interactions."""
    token = _WARNED.set(set(warned_of))
    try:
        yield
    finally:
        _WARNED.reset(token)


def _centred_ranks(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's mean rank within its group, less the group's mean. `groups` is sorted."""
    # One whole number for each pair of group and value, since sorting by two keys takes three times as long.
    distinct_values, value_places = np.unique(values, return_inverse=True)
    keys = groups.astype(np.int64) * len(distinct_values) + value_places
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    lengths, sizes = np.diff(starts, append=len(values)), np.bincount(groups)
    centred = np.empty(len(values))
    centred[order] = np.repeat(starts + lengths / 2, lengths) - (np.cumsum(sizes) - sizes / 2)[groups]
    return centred


def mean_spearman(groups: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """The mean of Spearman's correlation over the groups that have one; NaN if none does."""
    if not len(groups):
        return math.nan
    x, y = _centred_ranks(groups, x), _centred_ranks(groups, y)
    spread = np.bincount(groups, x * x) * np.bincount(groups, y * y)
    defined = spread > 0
    return float(np.mean(np.bincount(groups, x * y)[defined] / np.sqrt(spread[defined]))) if defined.any() else math.nan


def item_mean_ranks(ranking: Ranking) -> tuple[np.ndarray, np.ndarray]:
    """The held-out items, and the mean rank of each over the users who hold it out."""
    counts = np.bincount(ranking.items)
    items = np.flatnonzero(counts)
    return items, np.bincount(ranking.items, ranking.ranks)[items] / counts[items]


class BiasMetric(AbstractMetric):
    metric_type = EvaluatorType.RANKING
    metric_need = (RANKING, POPULARITY)
    smaller = True
    undefined_when: str

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._warned = _WARNED.get(set())

    def correlation(self, ranking: Ranking, popularity: np.ndarray) -> float:
        raise NotImplementedError

    def calculate_metric(self, dataobject: Collected) -> dict[str, float]:
        name, value = type(self).__name__, -self.correlation(dataobject.get(RANKING), dataobject.get(POPULARITY))
        if math.isnan(value) and name not in self._warned:
            self._warned.add(name)
            logger.warning("%s is undefined on this split: %s.", name, self.undefined_when)
        return {name.lower(): round(value, self.decimal_place)}


class PRU(BiasMetric):
    """Minus the mean over users of Spearman(popularity, rank) across the user's held-out items."""

    undefined_when = "no user has two held-out items that differ in popularity and in rank"

    def correlation(self, ranking: Ranking, popularity: np.ndarray) -> float:
        return mean_spearman(ranking.rows, popularity[ranking.items], ranking.ranks)


class PRI(BiasMetric):
    """Minus Spearman(popularity, mean rank) across the held-out items."""

    undefined_when = "the held-out items do not differ in popularity and in rank"

    def correlation(self, ranking: Ranking, popularity: np.ndarray) -> float:
        items, mean_ranks = item_mean_ranks(ranking)
        return mean_spearman(np.zeros_like(items), popularity[items], mean_ranks)
