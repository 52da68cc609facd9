"""How long an item has been around: log(the age of its first row + 0.003).

Most logs favour young items, and a single row must not earn that favour. So an item with one user gets the median of
all items' values, an item with three or more gets its own value, and an item with two gets the mean of both.
"""

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import ItemTerm, TermInputs

_AGE_OF_THE_NEWEST = 0.003
_USERS_FOR_FULL_TRUST = 3


class Age(ItemTerm):
    name = "age"
    needs_timeline = True

    @classmethod
    def item_scores(cls, evidence: TermInputs) -> np.ndarray:
        assert evidence.timeline is not None
        first_row_ages = np.zeros(evidence.graph.n_items)
        np.maximum.at(first_row_ages, evidence.timeline.items, evidence.timeline.ages())
        log_ages = np.log(first_row_ages + _AGE_OF_THE_NEWEST)
        median = np.median(log_ages[1:])
        trust = np.clip((evidence.graph.item_degree - 1) / (_USERS_FOR_FULL_TRUST - 1), 0, 1)
        return median + trust * (log_ages - median)
