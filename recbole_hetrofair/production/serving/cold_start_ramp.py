"""Scores for items that have had only their first interactions. fitting/cold_start_ramp.py sets them."""

import numpy as np

from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms.base import Arrays, HistoryTerm, TermSettings


class ColdStartRamp(HistoryTerm):
    """Its matrix lifts such an item for the users whose history reads like it."""

    name = "hand_over"
    recency_power = 0.5

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        # Optional. Unlike the model's other bonuses, they count when new items are placed.
        self.bonuses = arrays.get("hand_over.bonuses", np.float32(0))

    def add_to(self, scores: np.ndarray, queries: Queries) -> None:
        scores += self.scores(queries)
        scores += self.bonuses
