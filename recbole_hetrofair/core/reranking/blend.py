"""A score is a weighted sum of terms, less a price. Training, the searches and serving all get it from here.

    score(u, i) = sum over the terms of weight * scaled term(u, i)  +  the compensation, if any  -  price(i)

The two kinds of blend differ in how they scale. A StandardisedBlend puts each term on one scale for each user, so that
a short grid of weights will do. A LearnedBlend leaves that to weights which were fitted together.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from recbole_hetrofair.core.reranking.candidates import Candidates
from recbole_hetrofair.core.reranking.compensation import compensation
from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms import ItemTerm, Term, TrainedModel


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
    beta: float = 0.0  # how far the compensation follows the score
    places: int = 20  # the length of the lists that prices are set for

    def weighted_sum(self, queries: Queries) -> np.ndarray:
        """Return the weighted sum of the terms, as users x items."""
        raise NotImplementedError

    def scores(self, queries: Queries) -> np.ndarray:
        """Return the final users x items scores, with the compensation and the prices."""
        raise NotImplementedError

    def visitor_scores(self) -> np.ndarray:
        """Return each item's score for a user with no history."""
        raise NotImplementedError

    def without_model(self) -> Self:
        """Return a copy without the trained model, for a user whom that model cannot score."""
        return replace(self, terms=[part for part in self.terms if not isinstance(part.term, TrainedModel)])

    def unpriced(self, queries: Queries) -> np.ndarray:
        """Return the users x items scores with the compensation, and before prices."""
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
        """The terms that depend on the user and have a positive weight. If none has one, all get a weight of 1."""
        personal = [part for part in self.terms if not isinstance(part.term, ItemTerm)]
        positive = [part for part in personal if part.weight > 0]
        return positive or [Weighted(term, 1.0) for term, _ in personal]

    def similarities(self, items: np.ndarray) -> np.ndarray:
        """Return how alike the items are, as `items` x all items, with -inf where there is no evidence.

        Item terms and prices play no part.
        """
        n_items = len(self.popularity)
        parts = []
        for term, weight in self.personal_terms:
            values = term.similarities(items, n_items)
            if values is not None:
                parts.append((values, weight))
        if not parts:
            return np.full((len(items), n_items), -np.inf, np.float32)
        has_evidence: np.ndarray | bool = True
        has_trained_model = any(isinstance(term, TrainedModel) for term, _ in self.personal_terms)
        if not has_trained_model:
            has_evidence = np.any([values > LEAST_EVIDENCE for values, _ in parts], axis=0)
        if len(parts) > 1:
            other_items = Candidates(starts=np.arange(len(items) + 1), known=items, popularity=self.popularity)
            for values, weight in parts:
                other_items.standardise(values, weight)
        return np.where(has_evidence, sum(values for values, _ in parts), -np.inf)

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """Return what each item of one user's history adds to each of `items`, with all terms on one scale."""
        total = np.zeros((len(query.ranks.indices), len(items)))
        for term, weight in self.personal_terms:
            added = term.contributions(query, items)
            if added is not None:
                total += weight * added
        return total


@dataclass(frozen=True)
class LearnedBlend(Blend):
    rule = "learned"

    # The item terms for a user with no history. With None, that user gets those among `terms`, less the prices.
    visitor_terms: list[Weighted] | None = field(default=None, kw_only=True)

    def _sum_of_item_terms(self, terms: list[Weighted]) -> np.ndarray:
        total = np.zeros(len(self.popularity), np.float32)
        for term, weight in terms:
            if isinstance(term, ItemTerm):
                total += np.float32(weight) * term.values
        return total

    @cached_property
    def item_scores(self) -> np.ndarray:
        """The part of the scores that is the same for all users, before prices."""
        return self._sum_of_item_terms(self.terms)

    @cached_property
    def _visitor_scores(self) -> np.ndarray:
        if self.visitor_terms == []:
            return np.log1p(self.popularity.astype(np.float32))
        if self.visitor_terms is not None:
            return self._sum_of_item_terms(self.visitor_terms)
        return self.item_scores if self.prices is None else self.item_scores - self.prices

    def weighted_sum(self, queries: Queries) -> np.ndarray:
        total = np.empty((len(queries), queries.n_items), np.float32)
        total[:] = self.item_scores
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

    def visitor_scores(self) -> np.ndarray:
        return self._visitor_scores
