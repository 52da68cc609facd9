"""From a model's scores to the final ones: popularity, the blend, the compensation, and then prices.

Training and serving both go through these functions, which change their arrays in place.
"""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.reranking.candidates import Candidates, ratio
from recbole_hetrofair.reranking.compensation import compensation
from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE

# About where a top list lies in standardised scores. With it, one popularity weight suits both kinds of score.
_TOP_DEVIATIONS = 4


class Recipe(NamedTuple):
    sparse: bool = False  # most of the model's scores say "no evidence"
    popularity_weight: float = 0.0
    blend_weight: float = 0.0
    alpha: float = 0.0
    beta: float = 0.0
    places: int = 20  # the length of the lists that prices are set for

    @property
    def stays_sparse(self) -> bool:
        return self.sparse and not self.blend_weight and not self.alpha

    def popularity_term(self, popularity: np.ndarray) -> np.ndarray:
        """A factor on sparse scores, or a summand for standardised dense ones."""
        logs = np.log1p(popularity.astype(np.float32)) * np.float32(self.popularity_weight)
        return np.exp(logs) if self.sparse else logs * np.float32(_TOP_DEVIATIONS * (1 - self.blend_weight))


def mix(
    scores: np.ndarray,
    term: np.ndarray | None,
    candidates: Candidates,
    recipe: Recipe,
    popularity_term: np.ndarray,
) -> np.ndarray:
    """All but the prices. `term` holds the item-to-item scores, at a deviation of `blend_weight`."""
    if recipe.popularity_weight and recipe.sparse:
        scores *= popularity_term
    if recipe.blend_weight or (recipe.popularity_weight and not recipe.sparse):
        candidates.standardise(scores, 1 - recipe.blend_weight)
    if recipe.popularity_weight and not recipe.sparse:
        scores += popularity_term
    if term is not None:
        scores += term
    if recipe.alpha:
        added = compensation(scores, candidates, recipe.beta)[0]
        added *= recipe.alpha
        scores += added
    return scores


def to_relevance(scores: np.ndarray, candidates: Candidates, recipe: Recipe) -> np.ndarray:
    """Scale each user's scores so that the best have a mean of 1. Returns the factors: 0 without evidence."""
    is_centred = recipe.blend_weight and not recipe.popularity_weight and not recipe.alpha
    if not recipe.stays_sparse and not is_centred:
        scores -= candidates.mean(scores)
    best = candidates.best(scores, recipe.places)[1]
    total = np.maximum(best, 0).sum(axis=1, keepdims=True, dtype=np.float64)
    factors = ratio(recipe.places, total, recipe.places * LEAST_EVIDENCE).astype(scores.dtype)
    scores *= np.where(factors > 0, factors, 1)
    return factors


def charge(relevance: np.ndarray, factors: np.ndarray, prices: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Take the prices off. Sparse scores get a discount from the highest price instead, and only with evidence."""
    if recipe.stays_sparse:
        evident = (relevance > LEAST_EVIDENCE * np.where(factors > 0, factors, np.inf)).astype(relevance.dtype)
        evident *= prices.max() - prices
        relevance += evident
    else:
        relevance -= prices
        relevance[factors[:, 0] == 0] = 0
    return relevance
