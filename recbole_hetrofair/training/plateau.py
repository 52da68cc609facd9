"""The opening plateau: many models first learn what is popular or a few edges from the user, and then stall."""

from recbole_hetrofair.evaluation.metrics import merit

# On the plateau, patience is this many times as long. It has an end, since popularity cannot be beaten on all data.
PATIENCE_FACTOR = 5
_CLEAR_LEAD = 0.25


def is_near_popularity(metric: str, score: float, popular_score: float) -> bool:
    """Whether a model's score is not yet clearly better than that of the most popular items."""
    return merit(metric, score) < merit(metric, popular_score) + _CLEAR_LEAD * abs(popular_score)
