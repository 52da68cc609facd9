"""A model file's scores, by item number. It changes nothing once built, so threads and forks can share it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from recbole_hetrofair.reranking.blend import Blend
from recbole_hetrofair.reranking.item_weights import SparseRows
from recbole_hetrofair.reranking.new_items import NewItems
from recbole_hetrofair.reranking.queries import Queries, ranked
from recbole_hetrofair.reranking.stored_blends import restore_blend
from recbole_hetrofair.reranking.terms import TrainedModel
from recbole_hetrofair.serving.model_file import Content

Source = Literal["model", "history", "popular"]
MODEL: Source = "model"
HISTORY: Source = "history"
POPULAR: Source = "popular"

# A product of vectors is quicker in large blocks, and the passes that follow in ones that stay in the cache.
_CELLS_PER_PRODUCT = 1 << 24
_CELLS_PER_PASS = 1 << 20
_NO_ITEMS = np.zeros(0, np.int32)


class ScoredBy(Enum):
    TRAINED_VECTOR = auto()  # the whole blend
    FOLDED_IN_VECTOR = auto()  # the whole blend, with a vector that is made from the history
    HISTORY = auto()  # the blend without the graph model
    ITEM_TERMS = auto()  # as for a visitor


class Query(NamedTuple):
    """One user who is to get a list."""

    user: int  # 0 for a new one
    history: np.ndarray  # oldest first
    counts: np.ndarray | None  # how often the user had each of those, where lists may repeat them
    excluded: np.ndarray
    source: Source
    scored_by: ScoredBy

    @property
    def has_vector(self) -> bool:
        return self.scored_by in (ScoredBy.TRAINED_VECTOR, ScoredBy.FOLDED_IN_VECTOR)


class Chunk(NamedTuple):
    """Some queries that are scored together."""

    places: list[int]  # among all that were asked
    queries: list[Query]
    products: np.ndarray | None  # the graph model's scores


def _changed_history(stored: np.ndarray, given: Sequence[int], barred: Sequence[int]) -> np.ndarray:
    """Each item stands once, at its latest place."""
    latest_first = dict.fromkeys([*reversed(given), *stored[::-1].tolist()])
    unwanted = set(barred)
    return np.array([item for item in reversed(latest_first) if item not in unwanted], np.int32)


class Scorer:
    def __init__(self, content: Content) -> None:
        self._arrays, scoring = content.arrays, content.scoring
        self.blend = restore_blend(content.arrays, scoring["blend"], scoring["settings"])
        self._without_model = self.blend.without_model()
        model = self.blend.term(TrainedModel.name)
        self.model = model if isinstance(model, TrainedModel) else None
        self.new_items = NewItems(content.arrays, scoring["settings"]) if "new.prices" in content.arrays else None
        self.n_known = len(self.blend.popularity)
        # Of all items, the new ones included.
        self.popularity = np.pad(self.blend.popularity, (0, self.new_items.count if self.new_items else 0))
        self.unlisted = content.arrays.get("unlisted", _NO_ITEMS)

    @property
    def has_item_weights(self) -> bool:
        return bool(self._without_model.personal_terms)

    @property
    def folds_in(self) -> bool:
        """Whether all of the model can score a history."""
        return self.model is None or self.model.folds_in

    @property
    def can_score_a_history(self) -> bool:
        """Whether any part of the model can."""
        return self.folds_in or self.has_item_weights

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        assert self.model is not None
        return self.model.vector_of(history)

    def _known(self, history: np.ndarray) -> np.ndarray:
        return history if self.new_items is None else history[history < self.n_known]

    def _row(self, name: str, part: str, user: int) -> np.ndarray:
        starts = self._arrays[f"{name}.starts"]
        return self._arrays[f"{name}.{part}"][starts.item(user) : starts.item(user + 1)]

    def stored_history(self, user: int) -> np.ndarray:
        return self._row("history", "items", user)

    def _counts(self, user: int, history: np.ndarray, given: Sequence[int]) -> np.ndarray | None:
        if "history.counts" not in self._arrays:
            return None
        stored = self._row("history", "counts", user)
        if not given:
            return stored
        totals = np.bincount(given, minlength=len(self.popularity)).astype(np.float32)
        totals[self.stored_history(user)] += stored
        return totals[history]

    def _scored_by(self, user: int, history: np.ndarray, is_as_stored: bool) -> ScoredBy:
        if not len(self._known(history)):
            return ScoredBy.ITEM_TERMS
        if self.model is None:
            return ScoredBy.HISTORY
        if self.model.is_trained(user) and (is_as_stored or not self.model.folds_in):
            return ScoredBy.TRAINED_VECTOR
        if self.model.folds_in:
            return ScoredBy.FOLDED_IN_VECTOR
        return ScoredBy.HISTORY if self.has_item_weights else ScoredBy.ITEM_TERMS

    def query(self, user: int, given: Sequence[int] = (), barred: Sequence[int] = ()) -> Query:
        """A known user's `given` items come after the stored ones. `barred` items leave the history and the list."""
        stored = self.stored_history(user)
        is_as_stored = not given and not barred
        history = stored if is_as_stored else _changed_history(stored, given, barred)
        counts = self._counts(user, history, given)
        excluded = self._row("removed", "items", user)
        if counts is None:
            excluded = np.concatenate([history, excluded]) if len(excluded) else history
        if barred:
            excluded = np.concatenate([excluded, barred])

        scored_by = self._scored_by(user, history, is_as_stored)
        if not self.can_score_a_history and len(self._known(history)):
            if scored_by is ScoredBy.TRAINED_VECTOR:
                return Query(user, stored, counts, excluded, MODEL, scored_by)
            return Query(user, _NO_ITEMS, None, excluded, POPULAR, scored_by)
        if scored_by is ScoredBy.ITEM_TERMS:
            source = HISTORY if len(history) else POPULAR
        elif is_as_stored and (self.model is None or scored_by is ScoredBy.TRAINED_VECTOR):
            source = MODEL
        else:
            source = HISTORY
        return Query(user, history, counts, excluded, source, scored_by)

    def products(self, queries: Sequence[Query]) -> np.ndarray | None:
        """The trained model's scores, for queries that all have a vector or all lack one."""
        if self.model is None or not queries[0].has_vector:
            return None
        vectors = [
            self.model.arrays["user_vectors"][query.user]
            if query.scored_by is ScoredBy.TRAINED_VECTOR
            else self.model.vector_of(self._known(query.history))
            for query in queries
        ]
        return self.model.products(np.array(vectors))

    def blocks(self, queries: Sequence[Query]) -> list[list[int]]:
        """The places of queries that can be scored together."""
        kinds = defaultdict(list)
        for place, query in enumerate(queries):
            kinds[ScoredBy.TRAINED_VECTOR if query.has_vector else query.scored_by].append(place)
        size = max(1, _CELLS_PER_PRODUCT // len(self.popularity))
        return [places[start : start + size] for places in kinds.values() for start in range(0, len(places), size)]

    def chunks_of_block(
        self, queries: Sequence[Query], block: list[int], with_products: bool = True
    ) -> Iterator[Chunk]:
        """The queries at these places, a few at a time."""
        products = self.products([queries[place] for place in block]) if with_products else None
        step = max(1, _CELLS_PER_PASS // len(self.popularity))
        for start in range(0, len(block), step):
            places = block[start : start + step]
            own_products = None if products is None else products[start : start + step]
            yield Chunk(places, [queries[place] for place in places], own_products)

    def chunks(self, users: np.ndarray, with_products: bool = True) -> Iterator[Chunk]:
        """For these users with their stored histories. They come in any order."""
        queries = [self.query(user) for user in users.tolist()]
        for block in self.blocks(queries):
            yield from self.chunks_of_block(queries, block, with_products)

    def blend_for(self, products: np.ndarray | None) -> Blend:
        return self._without_model if products is None else self.blend

    def batch_of(self, queries: Sequence[Query], products: np.ndarray | None = None) -> tuple[Queries, SparseRows]:
        """What the terms see, which lacks the new items; and the whole histories."""
        whole = ranks = ranked([query.history for query in queries])
        counts = None
        if queries[0].counts is not None:
            counts = np.concatenate([query.counts for query in queries])
        if self.new_items is not None:
            has_rows = whole.indices < self.n_known
            ranks = whole.where(has_rows)
            counts = None if counts is None else counts[has_rows]
        return Queries(ranks, self.blend.popularity, products, counts), whole

    def scores(self, queries: Sequence[Query], products: np.ndarray | None) -> np.ndarray:
        """queries x all items, with -inf for what may not be listed. All queries are scored in the same way."""
        batch, histories = self.batch_of(queries, products)
        if queries[0].scored_by is ScoredBy.ITEM_TERMS:
            scores = np.tile(self.blend.visitor_scores(), (len(queries), 1))
        else:
            scores = self.blend_for(products).scores(batch)
        if self.new_items is not None:
            self.new_items.lift_by_new_history(scores, histories)
            self._exclude(scores, [self._known(query.excluded) for query in queries])
            scores = self.new_items.placed(scores, self.new_items.suitabilities(batch, histories))
        self._exclude(scores, [query.excluded for query in queries])
        return scores

    def _exclude(self, scores: np.ndarray, excluded: list[np.ndarray]) -> None:
        for row, items in enumerate(excluded):
            scores[row].put(items, -np.inf)
        scores[:, 0] = -np.inf
        if len(self.unlisted):
            scores[:, self.unlisted] = -np.inf

    def similarities(self, items: np.ndarray) -> np.ndarray:
        """These items x all items, with -inf for what may not be listed."""
        scores = self.blend.similarities(self._known(items))
        scores[:, 0] = -np.inf
        scores[np.arange(len(scores)), self._known(items)] = -np.inf
        if self.new_items is not None:
            scores = self.new_items.similarities(items, scores)
        self._exclude(scores, [])
        return scores

    def contributions(self, query: Query, items: np.ndarray) -> np.ndarray:
        """history x these items: what each adds to each one's score."""
        batch, _ = self.batch_of([query])
        if self.new_items is None:
            return self.blend.contributions(batch, items)
        added = self.new_items.contributions(batch, query.history, items)
        rows, columns = query.history < self.n_known, items < self.n_known
        if rows.any():
            added[np.ix_(rows, columns)] = self.blend.contributions(batch, items[columns])
        return added
