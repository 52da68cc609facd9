"""The blend of RecBole's runs and of a fit on a split. Each term is standardised over a user's candidates."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from recbole_hetrofair.core.reranking.blend import Blend, Weighted
from recbole_hetrofair.core.reranking.candidates import Candidates, Pool, ratio
from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm, Popularity, TrainedModel

# About where a top list lies in standardised scores. With it, one popularity weight suits both kinds of score.
_TOP_DEVIATIONS = 4


@dataclass(frozen=True)
class StandardisedBlend(Blend):
    """The first term is the model. Popularity is a factor on its scores if they are sparse, and a summand otherwise."""

    rule = "standardised"

    # Most of the model's scores say "no evidence", and no price may lift such an item.
    sparse: bool = field(default=False, kw_only=True)

    def description(self) -> dict[str, Any]:
        """Return the blend as a model file describes it. It has no lists of its own for visitors or baskets."""
        return {
            "rule": self.rule,
            "weights": self.weights,
            "visitor_weights": None,
            "rotation": 0.0,
            "basket_weights": {},
            "alpha": self.alpha,
            "beta": self.beta,
            "places": self.places,
            "sparse": self.sparse,
        }

    @cached_property
    def added_terms(self) -> list[Weighted]:
        """The terms besides the model and popularity."""
        return [part for part in self.terms[1:] if not isinstance(part.term, Popularity)]

    @property
    def stays_sparse(self) -> bool:
        """Whether the model's scores are sparse and nothing is added to them."""
        return self.sparse and not self.added_terms and not self.alpha

    @cached_property
    def popularity_effect(self) -> np.ndarray | None:
        """Each item's factor if the scores are sparse, and else its summand. None without a popularity term."""
        term = self.term(Popularity.name)
        if not isinstance(term, Popularity):
            return None
        weighted_logs = term.values * np.float32(self.weights[Popularity.name])
        if self.sparse:
            return np.exp(weighted_logs)
        model_weight = self.terms[0].weight
        return weighted_logs * np.float32(_TOP_DEVIATIONS * model_weight)

    def weighted_sum(self, queries: Queries) -> np.ndarray:
        model, model_weight = self.terms[0]
        scores = model.scores(queries)
        queries.model_scores = scores
        # These come first: EASE falls back on the model's scores as they are.
        added = [term.standardised_scores(queries, weight) for term, weight in self.added_terms]
        popularity = self.popularity_effect
        adds_popularity = popularity is not None and not self.sparse
        if popularity is not None and self.sparse:
            scores *= popularity
        if added or adds_popularity:
            queries.candidates.standardise(scores, model_weight)
        if adds_popularity:
            scores += popularity
        for term_scores in added:
            scores += term_scores
        return scores

    def to_relevance(self, scores: np.ndarray, candidates: Candidates) -> np.ndarray:
        """Scale each user's scores, in place, so that the best have a mean of 1.

        Return each user's factor, as a column. For a user without evidence it is 0, and the scores are not scaled.
        """
        is_centred = self.added_terms and self.popularity_effect is None and not self.alpha
        if not self.stays_sparse and not is_centred:
            scores -= candidates.mean(scores)
        _, best = candidates.best(scores, self.places)
        total = np.maximum(best, 0).sum(axis=1, keepdims=True, dtype=np.float64)
        factors = ratio(self.places, total, least=self.places * LEAST_EVIDENCE).astype(scores.dtype)
        scores *= np.where(factors > 0, factors, 1)
        return factors

    def _apply_prices(self, relevance: np.ndarray, factors: np.ndarray, prices: np.ndarray) -> None:
        """Subtract the prices from the relevance, in place.

        Sparse scores get a discount from the highest price instead, and only where they have evidence.
        """
        if self.stays_sparse:
            least = LEAST_EVIDENCE * np.where(factors > 0, factors, np.inf)
            discounts = (relevance > least).astype(relevance.dtype)
            discounts *= prices.max() - prices
            relevance += discounts
        else:
            relevance -= prices
            relevance[factors[:, 0] == 0] = 0

    def scores(self, queries: Queries) -> np.ndarray:
        scores = self.unpriced(queries)
        if self.prices is not None:
            factors = self.to_relevance(scores, queries.candidates)
            self._apply_prices(scores, factors, self.prices)
        return scores

    def pool(self, queries: Queries, prices: np.ndarray, size: int) -> Pool:
        """Return each user's `size` best candidates under these prices. The blend's own prices are ignored."""
        scores = self.unpriced(queries)
        factors = self.to_relevance(scores, queries.candidates)
        self._apply_prices(scores, factors, prices)
        items, values = queries.candidates.best(scores, size)
        has_evidence = factors > 0
        charged = prices[items]
        if self.stays_sparse:
            has_evidence = has_evidence & (values > LEAST_EVIDENCE * factors)
            charged -= prices.max()
        relevance = np.where(has_evidence, values + charged, -np.inf)
        return Pool(items.astype(np.int32), relevance.astype(np.float32))

    def visitor_scores(self) -> np.ndarray:
        return self.popularity.astype(np.float32)

    def without_model(self) -> Self:
        """Return a copy in which the first added term takes the model's place, with no popularity or compensation."""
        if not isinstance(self.terms[0].term, TrainedModel):
            return self
        terms = self.added_terms
        starts_with_ridge = bool(terms) and isinstance(terms[0].term, LocalRidgeTerm)
        return replace(self, terms=terms, sparse=starts_with_ridge, alpha=0.0)
