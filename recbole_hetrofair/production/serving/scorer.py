"""A model file's scores, by item number. It changes nothing once built, so threads and forks can share it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.blend import Blend, LearnedBlend, Weighted
from recbole_hetrofair.core.reranking.packed_rows import with_small_matrices_unpacked
from recbole_hetrofair.core.reranking.queries import Queries, ranked
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.core.reranking.terms import TrainedModel, term_class
from recbole_hetrofair.core.reranking.terms.base import Arrays, HistoryTerm, TermSettings
from recbole_hetrofair.production.serving import rotation
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.new_items import NewItems
from recbole_hetrofair.production.serving.queries import NO_ITEMS, Query, QueryBuilder, ScoredBy

# A product of vectors is quicker in large blocks, and the passes that follow in ones that stay in the cache.
_CELLS_PER_PRODUCT = 1 << 24
_CELLS_PER_PASS = 1 << 20


class ColdStartRamp(HistoryTerm):
    """Scores for items that have had only their first interactions. fitting/cold_start_ramp.py sets them.

    Its matrix lifts such an item for the users whose history reads like it.
    """

    name = "hand_over"
    recency_power = 0.5

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        # Optional. Unlike the model's other bonuses, they count when new items are placed.
        self.bonuses = arrays.get("hand_over.bonuses", np.float32(0))

    def add_to(self, scores: np.ndarray, queries: Queries) -> None:
        scores += self.scores(queries)
        scores += self.bonuses


class Chunk(NamedTuple):
    """Some queries that are scored together."""

    places: list[int]  # among all that were asked
    queries: list[Query]
    products: np.ndarray | None  # the graph model's scores


def blocks_of_one_kind(kinds: Mapping[int, Hashable], size: int) -> list[list[int]]:
    """Group these places by their kinds, into blocks of at most this size."""
    places_by_kind = defaultdict(list)
    for place, kind in kinds.items():
        places_by_kind[kind].append(place)
    return [places[start : start + size] for places in places_by_kind.values() for start in range(0, len(places), size)]


def _kind(query: Query) -> ScoredBy:
    """Return how the query is scored. A folded-in vector is scored as a trained one is."""
    return ScoredBy.TRAINED_VECTOR if query.has_vector else query.scored_by


def _weighted_terms(arrays: Arrays, weights: Mapping[str, float], settings: TermSettings) -> list[Weighted]:
    return [Weighted(term_class(name)(arrays, settings), weight) for name, weight in weights.items()]


def _restore_basket_blend(
    arrays: Arrays, description: Mapping[str, Any], settings: TermSettings
) -> LearnedBlend | None:
    """Return the blend for baskets, if there is one. It has no prices, which were set for other lists."""
    weights = description["basket_weights"]
    return LearnedBlend(_weighted_terms(arrays, weights, settings), arrays["popularity"]) if weights else None


def _restore_blend(arrays: Arrays, description: Mapping[str, Any], settings: TermSettings) -> Blend:
    """Return the blend that a model file describes, with its terms built from these arrays and settings."""
    terms = _weighted_terms(arrays, description["weights"], settings)
    shared = {
        "popularity": arrays["popularity"],
        "prices": arrays.get("prices"),
        "alpha": description["alpha"],
        "beta": description["beta"],
        "places": description["places"],
    }
    if description["rule"] == LearnedBlend.rule:
        visitor_weights = description["visitor_weights"]
        visitor_terms = None if visitor_weights is None else _weighted_terms(arrays, visitor_weights, settings)
        return LearnedBlend(terms, **shared, visitor_terms=visitor_terms)
    return StandardisedBlend(terms, **shared, sparse=description["sparse"])


class Scorer:
    def __init__(self, content: ModelFileData) -> None:
        arrays = with_small_matrices_unpacked(content.arrays)
        description = content.scoring["blend"]
        settings = content.scoring["settings"]
        self.arrays = arrays
        self.blend = _restore_blend(arrays, description, settings)
        self.basket_blend = _restore_basket_blend(arrays, description, settings)
        self._without_model = self.blend.without_model()
        model = self.blend.term(TrainedModel.name)
        self.model = model if isinstance(model, TrainedModel) else None
        self.queries = QueryBuilder(
            arrays,
            self.model,
            has_item_weights=bool(self._without_model.personal_terms),
            has_baskets=self.basket_blend is not None,
        )
        self.new_items = NewItems(arrays, settings) if "new.prices" in arrays else None
        has_ramp = any(name.startswith(f"{ColdStartRamp.name}.") for name in arrays)
        self.cold_start_ramp = ColdStartRamp(arrays, settings) if has_ramp else None
        self.n_known = len(self.blend.popularity)
        n_new = self.new_items.count if self.new_items else 0
        self.popularity = np.pad(self.blend.popularity, (0, n_new))  # of all items, with 0 for the new ones
        self.unlisted = arrays.get("unlisted", NO_ITEMS)
        self.rotation = description["rotation"]
        self._seed = settings["seed"]

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        assert self.model is not None
        return self.model.vector_of(history)

    def products(self, queries: Sequence[Query]) -> np.ndarray | None:
        """Return the trained model's scores if all of the queries have a vector, or None if all lack one."""
        if self.model is None or not queries[0].has_vector:
            return None
        vectors = [
            self.model.arrays["user_vectors"][query.user]
            if query.scored_by is ScoredBy.TRAINED_VECTOR
            else self.model.vector_of(self.queries.without_new_items(query.history))
            for query in queries
        ]
        products = self.model.products(np.array(vectors))
        if "user_factors" in self.model.arrays:  # they change no ranking, and so a folded-in vector needs none
            users = [query.user if query.scored_by is ScoredBy.TRAINED_VECTOR else 0 for query in queries]
            products *= self.model.arrays["user_factors"][users, None]
        return products

    def blocks(self, queries: Sequence[Query], among: Iterable[int] | None = None) -> list[list[int]]:
        """Return the places of the queries, or these `among` them, in blocks that can each be scored together."""
        places = range(len(queries)) if among is None else among
        kinds = {place: _kind(queries[place]) for place in places}
        return blocks_of_one_kind(kinds, size=max(1, _CELLS_PER_PRODUCT // len(self.popularity)))

    def chunks_of_block(
        self, queries: Sequence[Query], block: list[int], with_products: bool = True
    ) -> Iterator[Chunk]:
        """Yield the queries of one block, in chunks whose scores fit in the processor's cache."""
        products = self.products([queries[place] for place in block]) if with_products else None
        chunk_size = max(1, _CELLS_PER_PASS // len(self.popularity))
        for start in range(0, len(block), chunk_size):
            places = block[start : start + chunk_size]
            chunk_products = None if products is None else products[start : start + chunk_size]
            yield Chunk(places, [queries[place] for place in places], chunk_products)

    def chunks(self, queries: Sequence[Query], with_products: bool = True) -> Iterator[Chunk]:
        """Yield all of the queries, in chunks that may come in any order."""
        for block in self.blocks(queries):
            yield from self.chunks_of_block(queries, block, with_products)

    def stored_queries(self, users: np.ndarray) -> list[Query]:
        return [self.queries.of_user(user) for user in users.tolist()]

    def blend_for(self, query: Query) -> Blend:
        if query.scored_by is ScoredBy.BASKET:
            assert self.basket_blend is not None
            return self.basket_blend
        return self.blend if query.has_vector else self._without_model

    def batch_of(self, queries: Sequence[Query], products: np.ndarray | None = None) -> tuple[Queries, SparseRows]:
        """Return the batch that the blend's terms score, which lacks the new items, and the whole histories."""
        histories = ranked([query.history for query in queries])
        if queries[0].scored_by is ScoredBy.BASKET:  # it has no order, so every item counts as the latest
            histories.data[:] = 1
        ranks = histories
        counts = None
        if queries[0].counts is not None:
            counts = np.concatenate([query.counts for query in queries])
        if self.new_items is not None:
            is_known = histories.indices < self.n_known
            ranks = histories.where(is_known)
            counts = None if counts is None else counts[is_known]
        return Queries(ranks, self.blend.popularity, products, counts), histories

    def is_rotated(self, query: Query) -> bool:
        return bool(self.rotation) and query.is_of_a_visitor and query.visitor_id is not None

    def bonuses(self, query: Query) -> np.ndarray | None:
        """Return what each item gets in this kind of list, to meet the guaranteed shares."""
        if query.is_of_a_visitor:
            return self.arrays.get("bonuses.rotated" if self.is_rotated(query) else "bonuses.anonymous")
        return self.arrays.get("bonuses") if query.is_personal else None

    def rotate(self, scores: np.ndarray, queries: Sequence[Query], items: np.ndarray) -> None:
        """Add the noise of the visitors who have an id, in place. `scores` has a column for each of `items`."""
        visitor_ids = {row: str(query.visitor_id) for row, query in enumerate(queries) if self.is_rotated(query)}
        if visitor_ids:
            noise = rotation.noise(list(visitor_ids.values()), self._seed, items)
            scores[list(visitor_ids)] += np.float32(self.rotation) * noise

    def scores(self, queries: Sequence[Query], products: np.ndarray | None) -> np.ndarray:
        """Return scores, queries x all items, with -inf for what may not be listed.

        All of the queries must be scored in the same way, as those of one block are.
        """
        scores = self.unrotated_scores(queries, products)
        if queries[0].scored_by is ScoredBy.ITEM_TERMS:
            self.rotate(scores, queries, np.arange(scores.shape[1]))
        return scores

    def unrotated_scores(self, queries: Sequence[Query], products: np.ndarray | None) -> np.ndarray:
        first = queries[0]
        batch, histories = self.batch_of(queries, products)
        if first.scored_by is ScoredBy.ITEM_TERMS:
            scores = np.tile(self.blend.visitor_scores(), (len(queries), 1))
        else:
            scores = self.blend_for(first).scores(batch)
        if self.cold_start_ramp is not None and first.is_personal:
            self.cold_start_ramp.add_to(scores, batch)
        if self.new_items is not None:
            self.new_items.lift_by_new_history(scores, histories)
            self.exclude(scores, [self.queries.without_new_items(query.excluded) for query in queries])
            scores = self.new_items.placed(scores, self.new_items.suitabilities(batch, histories), histories)
        for row, query in zip(scores, queries, strict=True):
            if (bonuses := self.bonuses(query)) is not None:
                row += bonuses
        self.exclude(scores, [query.excluded for query in queries])
        return scores

    def exclude(self, scores: np.ndarray, excluded: list[np.ndarray]) -> None:
        """Set to -inf, in place, each row's excluded items, the padding, and the items that are never listed."""
        for row, items in enumerate(excluded):
            scores[row].put(items, -np.inf)
        scores[:, 0] = -np.inf
        if len(self.unlisted):
            scores[:, self.unlisted] = -np.inf

    def contributions(self, query: Query, items: np.ndarray) -> np.ndarray:
        """Return what each item of the history adds to the score of each of these items, as history x items."""
        batch, _ = self.batch_of([query])
        blend = self.blend_for(query) if query.scored_by is ScoredBy.BASKET else self.blend
        if self.new_items is None:
            return blend.contributions(batch, items)
        contributions = self.new_items.contributions(batch, query.history, items)
        known_rows = query.history < self.n_known
        known_columns = items < self.n_known
        if known_rows.any():
            contributions[np.ix_(known_rows, known_columns)] = blend.contributions(batch, items[known_columns])
        return contributions
