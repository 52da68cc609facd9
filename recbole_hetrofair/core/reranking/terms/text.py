"""Items whose text is like that of the history's items.

C_ij = K_ij ** 2 for the 100 items i nearest to j, where K is the cosine similarity of two texts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from recbole_hetrofair.core.reranking.terms.base import Arrays, HistoryTerm, TermInputs, TermSettings

if TYPE_CHECKING:
    import scipy.sparse as sp

_NEIGHBOURS = 100
_RECENCY_POWER = 0.5


class Text(HistoryTerm):
    name = "text"
    may_be_negative = False

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        self.recency_power = _RECENCY_POWER if settings.get("histories_have_times") else 0.0

    @classmethod
    def applies(cls, inputs: TermInputs) -> bool:
        return inputs.texts is not None

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        assert inputs.texts is not None
        return inputs.texts.nearest_others(_NEIGHBOURS).power(2).T
