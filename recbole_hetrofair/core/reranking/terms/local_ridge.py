"""LocalRidge's weights on a history. core/graph/local_ridge.py has the regression."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from recbole_hetrofair.core.reranking.item_weights import floor_scores
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms.base import Arrays, HistoryTerm, TermInputs, TermSettings
from recbole_hetrofair.core.reranking.terms.popularity import Popularity

if TYPE_CHECKING:
    import scipy.sparse as sp


class LocalRidgeTerm(HistoryTerm):
    name = "local_ridge"
    fitted_with = ("n_neighbours", "ridge", "ridge_per_degree", "user_power", "item_power")

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        self.recency_power = settings["recency_power"]
        self._floor = floor_scores(arrays["popularity"])

    @classmethod
    def matrix_name(cls) -> str:
        return "weights"

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        from recbole_hetrofair.core.graph import local_ridge

        problem = local_ridge.RidgeProblem(*(inputs.settings[name] for name in cls.fitted_with))
        return local_ridge.solve(inputs.graph, problem)

    @classmethod
    def fit(cls, inputs: TermInputs) -> Arrays:
        return super().fit(inputs) | Popularity.fit(inputs)

    def scores(self, queries: Queries) -> np.ndarray:
        """Return the scores plus a tiny floor, which orders the items without evidence by popularity."""
        scores = super().scores(queries)
        scores += self._floor
        return scores


class RecentRidge(LocalRidgeTerm):
    """LocalRidge's matrix on a history in which the n-th latest item has the weight 1 / n."""

    name = "recent_ridge"
    needs_timeline = True

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        self.recency_power = 1.0
