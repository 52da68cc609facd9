"""The blend of RecBole's runs and of a fit on a split. Each term is standardised over a user's candidates."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from recbole_hetrofair.reranking.blend import Blend, Weighted
from recbole_hetrofair.reranking.candidates import Candidates, ratio
from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.queries import Queries
from recbole_hetrofair.reranking.terms import LocalRidgeTerm, Popularity, TrainedModel

# About where a top list lies in standardised scores. With it, one popularity weight suits both kinds of score.
_TOP_DEVIATIONS = 4


@dataclass(frozen=True)
class StandardisedBlend(Blend):
    """The first term is the model. Popularity is a factor on its scores if they are sparse, and a summand otherwise."""

    rule = "standardised"

    # Most of the model's scores say "no evidence", and no price may lift such an item.
    sparse: bool = field(default=False, kw_only=True)

    def description(self) -> dict[str, Any]:
        return super().description() | {"sparse": self.sparse}

    @cached_property
    def added_terms(self) -> list[Weighted]:
        return [part for part in self.terms[1:] if not isinstance(part.term, Popularity)]

    @property
    def stays_sparse(self) -> bool:
        return self.sparse and not self.added_terms and not self.alpha

    @cached_property
    def popularity_effect(self) -> np.ndarray | None:
        """The factor or the summand, for each item."""
        term = self.term(Popularity.name)
        if not isinstance(term, Popularity):
            return None
        logs = term.values * np.float32(self.weights[Popularity.name])
        return np.exp(logs) if self.sparse else logs * np.float32(_TOP_DEVIATIONS * self.terms[0].weight)

    def weighted_sum(self, queries: Queries) -> np.ndarray:
        model, model_weight = self.terms[0]
        scores = queries.model_scores = model.scores(queries)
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
        """Scale each user's scores, in place, so that the best have a mean of 1. The factors are 0 without evidence."""
        is_centred = self.added_terms and self.popularity_effect is None and not self.alpha
        if not self.stays_sparse and not is_centred:
            scores -= candidates.mean(scores)
        _, best = candidates.best(scores, self.places)
        total = np.maximum(best, 0).sum(axis=1, keepdims=True, dtype=np.float64)
        factors = ratio(self.places, total, self.places * LEAST_EVIDENCE).astype(scores.dtype)
        scores *= np.where(factors > 0, factors, 1)
        return factors

    def _charge(self, relevance: np.ndarray, factors: np.ndarray, prices: np.ndarray) -> None:
        """Sparse scores get a discount from the highest price instead, and only where they have evidence."""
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
            self._charge(scores, self.to_relevance(scores, queries.candidates), self.prices)
        return scores

    def pool(self, queries: Queries, prices: np.ndarray, size: int) -> Pool:
        """Each user's best candidates under these prices, in place of the blend's own."""
        scores = self.unpriced(queries)
        factors = self.to_relevance(scores, queries.candidates)
        self._charge(scores, factors, prices)
        items, values = queries.candidates.best(scores, size)
        has_evidence = factors > 0
        charged = prices[items]
        if self.stays_sparse:
            has_evidence = has_evidence & (values > LEAST_EVIDENCE * factors)
            charged -= prices.max()
        return Pool(items.astype(np.int32), np.where(has_evidence, values + charged, -np.inf).astype(np.float32))

    def visitor_scores(self) -> np.ndarray:
        return self.popularity.astype(np.float32)

    def without_model(self) -> Self:
        """The first of the other terms takes the model's place, with no popularity or compensation."""
        if not isinstance(self.terms[0].term, TrainedModel):
            return self
        terms = self.added_terms
        return replace(self, terms=terms, sparse=bool(terms) and isinstance(terms[0].term, LocalRidgeTerm), alpha=0.0)
