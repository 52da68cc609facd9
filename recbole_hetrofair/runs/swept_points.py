"""Which point of a sweep validation chooses."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def best_place(values: Sequence[float], valid_scores: Sequence[float | None], bigger_is_better: bool) -> int:
    """Which of a setting's values validation chooses. Of those that tie, it is the nearest to 0."""
    sign = 1 if bigger_is_better else -1
    merits = [-math.inf if score is None or math.isnan(score) else sign * score for score in valid_scores]
    return max(range(len(values)), key=lambda place: (merits[place], -abs(values[place])))


def chosen_popularity(result: Mapping[str, Any]) -> dict[str, Any]:
    """Return the point of a result's `popularity_sweep` that validation chooses."""
    points = result["popularity_sweep"]
    weights = [point["popularity_weight"] for point in points]
    return points[best_place(weights, [point["best_valid_score"] for point in points], result["valid_score_bigger"])]
