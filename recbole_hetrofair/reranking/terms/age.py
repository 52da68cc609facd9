"""How long an item has been around: log(the age of its first row + 0.003).

New items are favoured on most logs, and one row must not make one. So an item has the median of all items' values until
it has a second user, and its own from the third.
"""

import numpy as np

from recbole_hetrofair.reranking.terms.base import Evidence, ItemTerm

_AGE_OF_THE_NEWEST = 0.003
_USERS_FOR_FULL_TRUST = 3


class Age(ItemTerm):
    name = "age"
    needs_timeline = True

    @classmethod
    def item_scores(cls, evidence: Evidence) -> np.ndarray:
        assert evidence.timeline is not None
        oldest = np.zeros(evidence.graph.n_items)
        np.maximum.at(oldest, evidence.timeline.items, evidence.timeline.ages())
        own = np.log(oldest + _AGE_OF_THE_NEWEST)
        typical = np.median(own[1:])
        trust = np.clip((evidence.graph.item_degree - 1) / (_USERS_FOR_FULL_TRUST - 1), 0, 1)
        return typical + trust * (own - typical)
