"""What the users of an item have interacted with lately. A trend thus counts most for users like its followers:

r_vj = weight * 2 ** (-age / 0.05), for user v's interaction with item j
S_ij = (sum over the users v of i of r_vj / sqrt(d_v + 5)) / sqrt((d_i + 5) (1 + sum over all v of r_vj))

d is the degree of a user or an item.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import HistoryTerm, TermInputs

if TYPE_CHECKING:
    import scipy.sparse as sp

_HALF_LIFE = 0.05
_OLDEST_AGE = 6 * _HALF_LIFE
_DAMPING = 5
_MOST_NEIGHBOURS = 150


class Lately(HistoryTerm):
    name = "lately"
    recency_power = 0.5
    latest_items = 30
    needs_timeline = True

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        import scipy.sparse as sp

        from recbole_hetrofair.core.graph.sparse_products import largest_of_product

        assert inputs.timeline is not None
        graph = inputs.graph
        timeline = inputs.timeline
        ages = timeline.ages()
        is_recent = ages < _OLDEST_AGE
        users = timeline.users[is_recent]
        items = timeline.items[is_recent]
        recency = timeline.weights[is_recent] * np.exp2(-ages[is_recent] / _HALF_LIFE)
        item_totals = np.bincount(items, weights=recency, minlength=graph.n_items)
        weights = recency / np.sqrt((graph.user_degree[users] + _DAMPING) * (1 + item_totals[items]))
        recent_items_of_users = sp.csr_matrix((weights.astype(np.float32), (users, items)), graph.matrix.shape)
        item_scale = sp.diags((graph.item_degree + _DAMPING) ** -0.5, dtype=np.float32)
        users_of_items = (item_scale @ graph.matrix.T).tocsr()
        return largest_of_product(users_of_items, recent_items_of_users, _MOST_NEIGHBOURS)
