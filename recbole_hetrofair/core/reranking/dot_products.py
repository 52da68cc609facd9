"""A blend as dot products of longer vectors, for a vector index. Each of its steps adds a few features."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.candidates import Candidates
from recbole_hetrofair.core.reranking.compensation import compensation, inverse_degrees
from recbole_hetrofair.core.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.core.reranking.terms import ItemTerm

# The users in batches, each with its candidates.
UserBatches = Callable[[], Iterable[tuple[np.ndarray, Candidates]]]


class Vectors(NamedTuple):
    users: np.ndarray
    items: np.ndarray

    def for_each_user(
        self, batches: UserBatches, statistic: Callable[[np.ndarray, Candidates], np.ndarray]
    ) -> np.ndarray:
        """Return the statistic of each user's dot products with all items, with a row for each user."""
        parts = [statistic(self.users[users] @ self.items.T, candidates) for users, candidates in batches()]
        return np.concatenate(parts)

    def with_feature(self, of_users: np.ndarray | float, of_items: np.ndarray | float) -> "Vectors":
        """Return vectors with one more feature, which adds of_users * of_items to each dot product."""
        return Vectors(_with_column(self.users, of_users), _with_column(self.items, of_items))


def _with_column(matrix: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    column = np.broadcast_to(np.ravel(values), len(matrix))
    return np.column_stack([matrix, column]).astype(matrix.dtype)


def _standardisation(scores: np.ndarray, candidates: Candidates) -> np.ndarray:
    """Return two columns: each user's mean, and the factor that brings the standard deviation to 1."""
    return np.hstack(candidates.standardise(scores))


def _with_item_terms(vectors: Vectors, blend: StandardisedBlend, batches: UserBatches) -> Vectors:
    mean, factor = np.hsplit(vectors.for_each_user(batches, _standardisation), 2)
    vectors = Vectors(vectors.users * factor, vectors.items).with_feature(-mean * factor, 1)
    if blend.popularity_effect is not None:
        vectors = vectors.with_feature(1, blend.popularity_effect)
    for term, weight in blend.added_terms:
        assert isinstance(term, ItemTerm)
        term_vectors = Vectors(np.ones_like(vectors.users[:, :1]), term.values[:, None])
        mean, factor = np.hsplit(term_vectors.for_each_user(batches, _standardisation), 2)
        vectors = vectors.with_feature(weight * factor, term.values)
        vectors = vectors.with_feature(-weight * mean * factor, 1)
    return vectors


def _with_compensation(vectors: Vectors, blend: StandardisedBlend, batches: UserBatches) -> Vectors:
    def compensation_scale(scores: np.ndarray, candidates: Candidates) -> np.ndarray:
        _, scale = compensation(scores, candidates, blend.beta)
        return scale

    scale = blend.alpha * vectors.for_each_user(batches, compensation_scale)
    damping = inverse_degrees(blend.popularity)
    users = np.hstack([vectors.users, scale * blend.beta * vectors.users])
    items = np.hstack([vectors.items, damping[:, None] * vectors.items])
    return Vectors(users, items).with_feature(scale * (1 - blend.beta), damping)


def _with_prices(vectors: Vectors, blend: StandardisedBlend, prices: np.ndarray, batches: UserBatches) -> Vectors:
    factor = vectors.for_each_user(batches, blend.to_relevance)
    return Vectors(vectors.users * factor, vectors.items).with_feature(factor > 0, -prices)


def as_dot_products(vectors: Vectors, blend: StandardisedBlend, batches: UserBatches) -> Vectors:
    """Return the model's own `vectors`, lengthened so that their dot products rank items as the blend does.

    All of the blend's terms besides the model must be item terms.
    """
    if len(blend.terms) > 1:
        vectors = _with_item_terms(vectors, blend, batches)
    if blend.alpha:
        vectors = _with_compensation(vectors, blend, batches)
    if blend.prices is not None:
        vectors = _with_prices(vectors, blend, blend.prices, batches)
    return vectors
