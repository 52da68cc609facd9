"""A score is a weighted sum of terms, less a price. Training, the searches and serving all get it from here.

    score(u, i) = sum over the terms of weight * scaled term(u, i)  +  the compensation, if any  -  price(i)

The two kinds of blend differ in how they scale. A StandardisedBlend puts each term on one scale for each user, so that
a short grid of weights will do. A LearnedBlend leaves that to weights which were fitted together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.reranking.candidates import Candidates, ratio
from recbole_hetrofair.reranking.compensation import compensation
from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.queries import Queries
from recbole_hetrofair.reranking.terms import TERMS, ItemTerm, LocalRidgeTerm, Popularity, Term, TrainedModel
from recbole_hetrofair.reranking.terms.base import Arrays, TermSettings

# About where a top list lies in standardised scores. With it, one popularity weight suits both kinds of score.
_TOP_DEVIATIONS = 4


class Weighted(NamedTuple):
    term: Term
    weight: float


@dataclass(frozen=True)
class Blend:
    rule: ClassVar[str]

    terms: list[Weighted]
    popularity: np.ndarray
    prices: np.ndarray | None = None
    alpha: float = 0.0  # the strength of the compensation
    beta: float = 0.0
    places: int = 20  # the length of the lists that prices are set for

    def weighted_sum(self, queries: Queries) -> np.ndarray:
        """users x items"""
        raise NotImplementedError

    def scores(self, queries: Queries) -> np.ndarray:
        """users x items, as they are ranked."""
        raise NotImplementedError

    def pool(self, queries: Queries, prices: np.ndarray, size: int) -> Pool:
        """Each user's best candidates under these prices, in place of the blend's own."""
        raise NotImplementedError

    def visitor_scores(self) -> np.ndarray:
        """For someone with no history."""
        raise NotImplementedError

    def without_model(self) -> Self:
        """For a user whom the trained model cannot score."""
        return replace(self, terms=[part for part in self.terms if not isinstance(part.term, TrainedModel)])

    def unpriced(self, queries: Queries) -> np.ndarray:
        scores = self.weighted_sum(queries)
        if self.alpha:
            added, _ = compensation(scores, queries.candidates, self.beta)
            added *= self.alpha
            scores += added
        return scores

    @property
    def weights(self) -> dict[str, float]:
        return {term.name: weight for term, weight in self.terms}

    def term(self, name: str) -> Term | None:
        return next((term for term, _ in self.terms if term.name == name), None)

    @cached_property
    def personal_terms(self) -> list[Weighted]:
        """Those that speak for an item, given a user. Where none has a positive weight, all count alike."""
        personal = [part for part in self.terms if not isinstance(part.term, ItemTerm)]
        return [part for part in personal if part.weight > 0] or [Weighted(term, 1.0) for term, _ in personal]

    def similarities(self, items: np.ndarray) -> np.ndarray:
        """These items x all items, without item terms or prices; -inf where there is no evidence."""
        n_items = len(self.popularity)
        found = [(term.similarities(items, n_items), weight) for term, weight in self.personal_terms]
        parts = [(values, weight) for values, weight in found if values is not None]
        if not parts:
            return np.full((len(items), n_items), -np.inf, np.float32)
        has_evidence: np.ndarray | bool = True
        if not any(isinstance(term, TrainedModel) for term, _ in self.personal_terms):
            has_evidence = np.any([values > LEAST_EVIDENCE for values, _ in parts], axis=0)
        if len(parts) > 1:
            others = Candidates(np.arange(len(items) + 1), items, self.popularity)
            for values, weight in parts:
                others.standardise(values, weight)
        return np.where(has_evidence, sum(values for values, _ in parts), -np.inf)

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """For one user: what each item of the history adds to each of these items, with all terms on one scale."""
        total = np.zeros((len(query.ranks.indices), len(items)))
        for term, weight in self.personal_terms:
            added = term.contributions(query, items)
            if added is not None:
                total += weight * added
        return total

    def arrays(self) -> Arrays:
        """With `description`, all that `restore` needs."""
        arrays = {name: array for term, _ in self.terms for name, array in term.arrays.items()}
        arrays["popularity"] = self.popularity.astype(np.int32)
        if self.prices is not None:
            arrays["prices"] = self.prices
        return arrays

    def description(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "weights": self.weights,
            "alpha": self.alpha,
            "beta": self.beta,
            "places": self.places,
        }


@dataclass(frozen=True)
class LearnedBlend(Blend):
    rule = "learned"

    # Of the item terms, for someone with no history. A model file of version 2 has none.
    visitor_weights: Mapping[str, float] | None = field(default=None, kw_only=True)

    def _sum_of_item_terms(self, weights: Mapping[str, float]) -> np.ndarray:
        total = np.zeros(len(self.popularity), np.float32)
        for term, _ in self.terms:
            if isinstance(term, ItemTerm):
                total += np.float32(weights.get(term.name, 0)) * term.values
        return total

    @cached_property
    def _item_scores(self) -> np.ndarray:
        return self._sum_of_item_terms(self.weights)

    @cached_property
    def _visitor_scores(self) -> np.ndarray:
        if self.visitor_weights is not None:
            return self._sum_of_item_terms(self.visitor_weights)
        return self._item_scores if self.prices is None else self._item_scores - self.prices

    def weighted_sum(self, queries: Queries) -> np.ndarray:
        total = np.empty((len(queries), queries.n_items), np.float32)
        total[:] = self._item_scores
        for term, weight in self.terms:
            if weight and not isinstance(term, ItemTerm):
                scores = term.comparable_scores(queries)
                scores *= weight
                total += scores
        return total

    def scores(self, queries: Queries) -> np.ndarray:
        scores = self.unpriced(queries)
        if self.prices is not None:
            scores -= self.prices
        return scores

    def pool(self, queries: Queries, prices: np.ndarray, size: int) -> Pool:
        scores = self.unpriced(queries)
        scores -= prices
        items, values = queries.candidates.best(scores, size)
        return Pool(items.astype(np.int32), values + prices[items])

    def visitor_scores(self) -> np.ndarray:
        return self._visitor_scores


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


def term_class(name: str) -> type[Term]:
    if name not in TERMS:
        raise HetroFairError(f"This model has the term {name!r}, which is not registered. Import its module first.")
    return TERMS[name]


def assemble(terms: Mapping[str, Term], description: Mapping[str, Any], popularity: np.ndarray) -> Blend:
    """The blend that `description` describes, of these terms and without prices."""
    weighted = [Weighted(terms[name], weight) for name, weight in description["weights"].items()]
    shared = {key: description[key] for key in ("alpha", "beta", "places")}
    if description["rule"] == LearnedBlend.rule:
        return LearnedBlend(weighted, popularity, **shared, visitor_weights=description.get("visitor_weights"))
    return StandardisedBlend(weighted, popularity, **shared, sparse=description["sparse"])


def restore(arrays: Arrays, description: Mapping[str, Any], settings: TermSettings) -> Blend:
    """From what `Blend.arrays` and `Blend.description` gave, and the terms' settings."""
    terms = {name: term_class(name)(arrays, settings) for name in description["weights"]}
    return replace(assemble(terms, description, arrays["popularity"]), prices=arrays.get("prices"))
