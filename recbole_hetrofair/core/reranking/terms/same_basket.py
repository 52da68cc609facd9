"""The items that share baskets with an item. Only the blend for baskets has this term.

    w_b  = 2 ** (-age / 0.3) / sqrt(the number of items in basket b)
    S_ij = (sum of w_b over the baskets with i and j) / sqrt((n_i + 2) (n_j + 2))

n_i is the sum of w_b over the baskets with i. A basket is what one user interacts with at one time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import HistoryTerm, TermInputs

if TYPE_CHECKING:
    import scipy.sparse as sp

_HALF_LIFE = 0.3
_DAMPING = 2
_MOST_NEIGHBOURS = 100


class SameBasket(HistoryTerm):
    name = "same_basket"
    needs_timeline = True

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        import scipy.sparse as sp

        from recbole_hetrofair.core.graph.sparse_products import largest_of_product

        timeline = inputs.timeline_with_repeats or inputs.timeline
        assert timeline is not None
        basket_numbers = timeline.baskets()
        shape = basket_numbers.max() + 1, inputs.graph.n_items
        baskets = sp.csr_matrix((np.ones(len(basket_numbers), np.float32), (basket_numbers, timeline.items)), shape)
        baskets.data[:] = 1
        weights = np.zeros(shape[0], np.float32)
        weights[basket_numbers] = np.exp2(-timeline.ages() / _HALF_LIFE)
        weights /= np.sqrt(np.diff(baskets.indptr))
        scaled = baskets @ sp.diags((weights @ baskets + _DAMPING) ** -0.5, dtype=np.float32)
        return largest_of_product((sp.diags(weights) @ scaled).T.tocsr(), scaled.tocsr(), _MOST_NEIGHBOURS)
