"""The trained model's own score. In a model file, that is the dot product of a user's and an item's vectors."""

import functools

import numpy as np

from recbole_hetrofair.core.reranking import fold_in
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms.base import LEAST_DEVIATION, Term, TermInputs

_LEAST_SQUARED_NORM = 1e-24


class TrainedModel(Term):
    """This term has no `fit`. Its scores are computed beforehand, in large blocks, and come with the queries."""

    name = "model"

    @classmethod
    def applies(cls, evidence: TermInputs) -> bool:
        return False

    def scores(self, queries: Queries) -> np.ndarray:
        assert queries.model_scores is not None
        return queries.model_scores

    @property
    def folds_in(self) -> bool:
        """Whether it can make a vector for a history that no training saw."""
        return self.settings["fold_in"] is not None

    def is_trained(self, user: int) -> bool:
        """Return whether training saw this user. Any other user has a vector of zeros, or none."""
        return 0 < user < len(self._has_vector) and self._has_vector[user]

    @functools.cached_property
    def _has_vector(self) -> list[bool]:
        return np.asarray(self.arrays["user_vectors"].any(axis=1)).tolist()

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        """Return a user vector that is folded in from these items."""
        return fold_in.messages(self.arrays, self.settings["fold_in"], history).sum(axis=0)

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the dot products of these vectors with every item's vector."""
        return vectors @ self.arrays["item_vectors"].T

    @functools.cached_property
    def _item_norms(self) -> np.ndarray:
        vectors = self.arrays["item_vectors"]
        squared_norms = np.einsum("if,if->i", vectors, vectors)
        return np.sqrt(np.maximum(squared_norms, _LEAST_SQUARED_NORM))

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray:
        """Return the cosine similarities of the item vectors, as `items` x all items."""
        unit_vectors = self.arrays["item_vectors"][items] / self._item_norms[items, None]
        return self.products(unit_vectors) / self._item_norms

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """Return history x `items`. This is approximate for a known user, whose own trained vector it leaves out."""
        history = query.ranks.indices
        item_vectors = self.arrays["item_vectors"]
        if self.folds_in:
            messages = fold_in.messages(self.arrays, self.settings["fold_in"], history)
        else:
            messages = item_vectors[history]
        deviation = self.products(messages.sum(axis=0)).std()
        return messages @ item_vectors[items].T / max(deviation, LEAST_DEVIATION)
