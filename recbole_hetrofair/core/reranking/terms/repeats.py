"""For goods that are bought again: whether the user has had the item, and how often of late."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms.base import HistoryTerm, TermInputs

if TYPE_CHECKING:
    import scipy.sparse as sp


class HadBefore(HistoryTerm):
    """1 for an item of the user's history, and 0 for any other."""

    name = "had_before"
    is_scaled = False

    @classmethod
    def applies(cls, inputs: TermInputs) -> bool:
        return inputs.repeats

    @classmethod
    def matrix_name(cls) -> str:
        return "itself"

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        import scipy.sparse as sp

        return sp.identity(inputs.graph.n_items, dtype=np.float32, format="csr")

    def similarities(self, items: np.ndarray, n_items: int) -> None:
        return None


class HadOften(HadBefore):
    """log(1 + the user's interactions with the item), with old ones counting less."""

    name = "had_often"

    def weighed(self, queries: Queries) -> SparseRows:
        assert queries.counts is not None
        return queries.ranks._replace(data=np.log1p(queries.counts))
