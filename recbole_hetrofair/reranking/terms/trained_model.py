"""The trained model's own score. In a model file, that is a user's vector against the items'."""

import functools

import numpy as np

from recbole_hetrofair.reranking import fold_in
from recbole_hetrofair.reranking.queries import Queries
from recbole_hetrofair.reranking.terms.base import LEAST_DEVIATION, Evidence, Term


class TrainedModel(Term):
    """It is trained and not fitted, and its products are made in large blocks, so they come with the queries."""

    name = "model"

    @classmethod
    def applies(cls, evidence: Evidence) -> bool:
        return False

    def scores(self, queries: Queries) -> np.ndarray:
        assert queries.model_scores is not None
        return queries.model_scores

    @property
    def folds_in(self) -> bool:
        """Whether it can make a vector for a history that no training saw."""
        return self.settings["fold_in"] is not None

    def is_trained(self, user: int) -> bool:
        """A user whom no training saw has a vector of zeros, or none."""
        return 0 < user < len(self._has_vector) and self._has_vector[user]

    @functools.cached_property
    def _has_vector(self) -> list[bool]:
        return np.asarray(self.arrays["user_vectors"].any(axis=1)).tolist()

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        return fold_in.messages(self.arrays, self.settings["fold_in"], history).sum(axis=0)

    def products(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.arrays["item_vectors"].T

    @functools.cached_property
    def _lengths(self) -> np.ndarray:
        vectors = self.arrays["item_vectors"]
        return np.sqrt(np.maximum(np.einsum("if,if->i", vectors, vectors), 1e-24))

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray:
        """Cosines."""
        return self.products(self.arrays["item_vectors"][items] / self._lengths[items, None]) / self._lengths

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """An approximation for a known user, whose own trained vector it leaves out."""
        history, vectors = query.ranks.indices, self.arrays["item_vectors"]
        sent = fold_in.messages(self.arrays, self.settings["fold_in"], history) if self.folds_in else vectors[history]
        return sent @ vectors[items].T / max(self.products(sent.sum(axis=0)).std(), LEAST_DEVIATION)
