"""An item's popularity: log(1 + its number of users)."""

import numpy as np

from recbole_hetrofair.core.reranking.terms.base import Arrays, ItemTerm, TermInputs


class Popularity(ItemTerm):
    name = "popularity"

    @classmethod
    def fit(cls, inputs: TermInputs) -> Arrays:
        return {"popularity": inputs.graph.item_degree.astype(np.int32)}

    @property
    def values(self) -> np.ndarray:
        return np.log1p(self.arrays["popularity"].astype(np.float32))
