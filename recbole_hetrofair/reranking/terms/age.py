"""How long an item has been around: log(the age of its first row + 0.003)."""

import numpy as np

from recbole_hetrofair.reranking.terms.base import Evidence, ItemTerm

_AGE_OF_THE_NEWEST = 0.003


class Age(ItemTerm):
    name = "age"
    needs_timeline = True

    @classmethod
    def item_scores(cls, evidence: Evidence) -> np.ndarray:
        assert evidence.timeline is not None
        oldest = np.zeros(evidence.graph.n_items)
        np.maximum.at(oldest, evidence.timeline.items, evidence.timeline.ages())
        return np.log(oldest + _AGE_OF_THE_NEWEST)
