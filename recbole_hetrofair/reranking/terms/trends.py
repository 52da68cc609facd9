"""What is taken now: log(t_i / mean t + 0.3), where t_i is the sum over an item's rows of 2 ** (-age / half-life)."""

from typing import ClassVar

import numpy as np

from recbole_hetrofair.reranking.terms.base import Evidence, ItemTerm, Timeline

# Keeps the logarithm of an item without recent rows from deciding everything.
_QUIET_LEVEL = 0.3


def recent_counts(timeline: Timeline, half_life: float, n_items: int) -> np.ndarray:
    return np.bincount(timeline.items, np.exp2(-timeline.ages() / half_life), n_items)


class Trend(ItemTerm):
    half_life: ClassVar[float]  # as a share of the log's pairs
    needs_timeline = True

    @classmethod
    def item_scores(cls, evidence: Evidence) -> np.ndarray:
        assert evidence.timeline is not None
        counts = recent_counts(evidence.timeline, cls.half_life, evidence.graph.n_items)
        return np.log(counts / counts[1:].mean() + _QUIET_LEVEL)


class LatestTrend(Trend):
    name = "latest_trend"
    half_life = 0.0002


class ShortTrend(Trend):
    name = "short_trend"
    half_life = 0.001


class MediumTrend(Trend):
    name = "medium_trend"
    half_life = 0.01


class LongTrend(Trend):
    name = "long_trend"
    half_life = 0.1


# The best of these, alone, is the baseline that a replay compares with.
TRENDS: tuple[type[Trend], ...] = (ShortTrend, MediumTrend, LongTrend)
