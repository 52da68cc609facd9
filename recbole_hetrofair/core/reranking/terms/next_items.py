"""The items that users interact with soon after an item:

S_ij = (sum of 1 / gap over the users who interacted with j after i) / sqrt((d_i + 5) (d_j + 5))

The gap is 1 if j came right after i in the user's history, and at most 5. d is an item's degree.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import HistoryTerm, TermInputs

if TYPE_CHECKING:
    import scipy.sparse as sp

_LONGEST_GAP = 5
_DAMPING = 5
_MOST_SUCCESSORS = 100


class NextItems(HistoryTerm):
    name = "next_items"
    recency_power = 1.0
    latest_items = 20
    needs_timeline = True

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        from recbole_hetrofair.core.data.splits import stable_order
        from recbole_hetrofair.core.graph.successors import strongest_successors

        assert inputs.timeline is not None
        by_user = stable_order(inputs.timeline.users)
        scale = (inputs.graph.item_degree + _DAMPING).astype(np.float32) ** np.float32(-0.5)
        users = inputs.timeline.users[by_user]
        items = inputs.timeline.items[by_user]
        return strongest_successors(
            users, items, by_item=stable_order(items), scale=scale, longest_gap=_LONGEST_GAP, most=_MOST_SUCCESSORS
        )
