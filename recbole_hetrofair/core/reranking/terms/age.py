"""How long an item has been around: log(the age of its first interaction + 0.003).

Most logs favour young items, and a single interaction must not earn that favour. So an item with one user gets the
median of all items' values, an item with three or more gets its own value, and an item with two gets the mean of both.
"""

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import ItemTerm, TermInputs

_AGE_OF_THE_NEWEST = 0.003
_USERS_FOR_FULL_TRUST = 3


class Age(ItemTerm):
    name = "age"
    needs_timeline = True

    @classmethod
    def item_scores(cls, inputs: TermInputs) -> np.ndarray:
        assert inputs.timeline is not None
        item_ages = np.zeros(inputs.graph.n_items)
        np.maximum.at(item_ages, inputs.timeline.items, inputs.timeline.ages())
        log_ages = np.log(item_ages + _AGE_OF_THE_NEWEST)
        median = np.median(log_ages[1:])
        trust = np.clip((inputs.graph.item_degree - 1) / (_USERS_FOR_FULL_TRUST - 1), 0, 1)
        return median + trust * (log_ages - median)
