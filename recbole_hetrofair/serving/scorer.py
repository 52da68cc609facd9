"""A model file's scores, by item number. It changes nothing once built, so threads and forks can share it."""

import numpy as np

from recbole_hetrofair.reranking.candidates import Candidates
from recbole_hetrofair.reranking.item_weights import (
    LEAST_EVIDENCE,
    Rows,
    floor_scores,
    history_scores,
    recency_weights,
)
from recbole_hetrofair.reranking.recipe import Recipe, charge, mix, to_relevance
from recbole_hetrofair.serving import fold_in
from recbole_hetrofair.serving.model_file import Content


class Scorer:
    def __init__(self, content: Content) -> None:
        arrays, scoring = content.arrays, content.description["scoring"]
        self._arrays, self._fold_in, self._recency_power = arrays, scoring["fold_in"], scoring["recency_power"]
        self._recipe, self.popularity, self._prices = (
            Recipe(**scoring["recipe"]),
            arrays["popularity"],
            arrays.get("prices"),
        )
        self._popularity_term, self._floor = (
            self._recipe.popularity_term(self.popularity),
            floor_scores(self.popularity),
        )
        self.user_vectors, self._item_vectors = arrays.get("user_vectors"), arrays.get("item_vectors")
        self._weights = (
            Rows(*(arrays[f"weights.{part}"] for part in Rows._fields)) if "weights.data" in arrays else None
        )

    @property
    def has_item_weights(self) -> bool:
        return self._weights is not None

    @property
    def folds_in(self) -> bool:
        """Whether all of the model can score a history."""
        return self._item_vectors is None or self._fold_in is not None

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        return fold_in.messages(self._arrays, self._fold_in, history).sum(axis=0)

    def products(self, vectors: np.ndarray) -> np.ndarray:
        assert self._item_vectors is not None
        return vectors @ self._item_vectors.T

    def _weighed(self, histories: list[np.ndarray]) -> Rows:
        """Each history lists its oldest item first."""
        starts = np.cumsum([0, *map(len, histories)])
        ranks = starts[1:].repeat(starts[1:] - starts[:-1]) - np.arange(starts[-1])
        return Rows(starts, np.concatenate(histories), recency_weights(ranks, self._recency_power))

    def scores(self, histories: list[np.ndarray], products: np.ndarray | None) -> np.ndarray:
        """users x items. Without the vectors' `products`, which it overwrites, the item-to-item weights score alone."""
        rows, recipe = self._weighed(histories), self._recipe
        candidates, popularity_term = Candidates(rows.indptr, rows.indices, self.popularity), self._popularity_term
        term = None if self._weights is None else history_scores(self._weights, rows, self._floor)
        if products is None:
            assert term is not None
            if not recipe.sparse:
                recipe = Recipe(sparse=True, places=recipe.places)
            products, term = term, None
        elif term is not None:
            candidates.standardise(term, recipe.blend_weight)
        scores = mix(products, term, candidates, recipe, popularity_term)
        if self._prices is not None:
            charge(scores, to_relevance(scores, candidates, recipe), self._prices, recipe)
        return scores

    def _parts(self) -> tuple[float, float]:
        """The shares of the vectors and of the item-to-item weights."""
        return (0.0, 1.0) if self._item_vectors is None else (1 - self._recipe.blend_weight, self._recipe.blend_weight)

    def similarities(self, items: np.ndarray) -> np.ndarray:
        """items x all items, without popularity or prices; -inf where there is no evidence."""
        alone = Rows(np.arange(len(items) + 1), items, np.ones(len(items), np.float32))
        term = None if self._weights is None else history_scores(self._weights, alone, np.zeros_like(self._floor))
        if self._item_vectors is None:
            assert term is not None
            return np.where(term > LEAST_EVIDENCE, term, -np.inf)
        lengths = np.sqrt(np.maximum(np.einsum("if,if->i", self._item_vectors, self._item_vectors), 1e-24))
        cosines = self.products(self._item_vectors[items] / lengths[items, None]) / lengths
        if term is not None:
            candidates = Candidates(alone.indptr, items, self.popularity)
            for part, share in zip((cosines, term), self._parts(), strict=True):
                candidates.standardise(part, share)
            cosines += term
        return cosines

    def contributions(self, history: np.ndarray, items: np.ndarray) -> np.ndarray:
        """history x items: what each adds to each one's score, with the parts of a blend on one scale."""
        total, (vector_share, term_share) = np.zeros((len(history), len(items))), self._parts()
        if self._item_vectors is not None:
            sent = (
                fold_in.messages(self._arrays, self._fold_in, history) if self._fold_in else self._item_vectors[history]
            )
            total += (
                sent @ self._item_vectors[items].T * (vector_share / max(self.products(sent.sum(axis=0)).std(), 1e-12))
            )
        if self._weights is not None:
            rows, sent_to = self._weighed([history]), self._weights.take(history)
            share = term_share / max(history_scores(self._weights, rows, self._floor).std(), 1e-12)
            column = np.full(len(self.popularity), -1)
            column[items] = np.arange(len(items))
            listed = column[sent_to.indices] >= 0
            sources = np.repeat(np.arange(len(history)), np.diff(sent_to.indptr))[listed]
            total[sources, column[sent_to.indices[listed]]] += share * rows.data[sources] * sent_to.data[listed]
        return total
