"""What is trending: log(t_i / mean t + 0.3).

t_i sums weight * 2 ** (-age / half-life) over the item's interactions, less the part of the user who adds the most. So
it takes two users to make a trend. core/data/timeline.py has the weights and the ages.
"""

from typing import ClassVar

import numpy as np

from recbole_hetrofair.core.data.timeline import Timeline
from recbole_hetrofair.core.reranking.terms.base import ItemTerm, TermInputs

# Keeps the logarithm of an item without recent interactions from deciding everything.
_QUIET_LEVEL = 0.3
# Where no two users have met on an item of late, what is left of older interactions is too little to call a trend.
_LEAST_TOTAL = 0.1
# Lighter interactions come from a burst of over 150. A crawl must not be the second user of every item that has one.
_LEAST_WEIGHT = 0.02


def recent_counts(timeline: Timeline, half_life: float, n_items: int) -> np.ndarray:
    """Return each item's decayed count of interactions, for the baseline *trending*.

    An interaction's age here is the share of the interactions that come after it.
    """
    ages = np.arange(len(timeline.items) - 1, -1, -1) / len(timeline.items)
    return np.bincount(timeline.items, np.exp2(-ages / half_life), n_items)


class Trend(ItemTerm):
    half_life: ClassVar[float]  # as a share of the log
    needs_timeline = True

    @classmethod
    def item_scores(cls, inputs: TermInputs) -> np.ndarray:
        timeline = inputs.timeline_with_repeats or inputs.timeline
        assert timeline is not None
        n_items = inputs.graph.n_items
        weights = np.where(timeline.weights < _LEAST_WEIGHT, 0, timeline.weights)
        recency = weights * np.exp2(-timeline.ages() / cls.half_life)
        counts = timeline.sums_without_largest_user(recency, n_items)
        mean_count = max(counts.sum(), _LEAST_TOTAL) / (n_items - 1)
        return np.log(counts / mean_count + _QUIET_LEVEL)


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


# The best of these half-lives is that of the baseline that a replay compares with.
TRENDS: tuple[type[Trend], ...] = (ShortTrend, MediumTrend, LongTrend)
