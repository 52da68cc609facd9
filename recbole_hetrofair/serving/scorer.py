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
    """Return the stored items and then the given ones, without the barred. A repeated item keeps its latest place."""
    latest_first = dict.fromkeys([*reversed(given), *stored[::-1].tolist()])
    unwanted = set(barred)
    return np.array([item for item in reversed(latest_first) if item not in unwanted], np.int32)


class Scorer:
    def __init__(self, content: Content) -> None:
        self._arrays = content.arrays
        scoring = content.scoring
        self.blend = restore_blend(content.arrays, scoring["blend"], scoring["settings"])
        self._without_model = self.blend.without_model()
        model = self.blend.term(TrainedModel.name)
        self.model = model if isinstance(model, TrainedModel) else None
        self.new_items = NewItems(content.arrays, scoring["settings"]) if "new.prices" in content.arrays else None
        self.n_known = len(self.blend.popularity)
        n_new = self.new_items.count if self.new_items else 0
        self.popularity = np.pad(self.blend.popularity, (0, n_new))  # of all items, with 0 for the new ones
        self.unlisted = content.arrays.get("unlisted", _NO_ITEMS)
        self._bonuses = content.arrays.get("bonuses")  # of all items, for the shares that were promised

    @property
    def has_item_weights(self) -> bool:
        return bool(self._without_model.personal_terms)

    @property
    def folds_in(self) -> bool:
        """Whether all of the model can score a history."""
        return self.model is None or self.model.folds_in

    @property
    def can_score_a_history(self) -> bool:
        """Whether any part of the model can score a history."""
        return self.folds_in or self.has_item_weights

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        assert self.model is not None
        return self.model.vector_of(history)

    def _without_new_items(self, history: np.ndarray) -> np.ndarray:
        return history if self.new_items is None else history[history < self.n_known]

    def _user_row(self, name: str, part: str, user: int) -> np.ndarray:
        starts = self._arrays[f"{name}.starts"]
        return self._arrays[f"{name}.{part}"][starts.item(user) : starts.item(user + 1)]

    def stored_history(self, user: int) -> np.ndarray:
        return self._user_row("history", "items", user)

    def _counts(self, user: int, history: np.ndarray, given: Sequence[int]) -> np.ndarray | None:
        """Return how often the user had each item of the history, or None if lists may not repeat items."""
        if "history.counts" not in self._arrays:
            return None
        stored = self._user_row("history", "counts", user)
        if not given:
            return stored
        totals = np.bincount(given, minlength=len(self.popularity)).astype(np.float32)
        totals[self.stored_history(user)] += stored
        return totals[history]

    def _scored_by(self, user: int, history: np.ndarray, is_as_stored: bool) -> ScoredBy:
        if not len(self._without_new_items(history)):
            return ScoredBy.ITEM_TERMS
        if self.model is None:
            return ScoredBy.HISTORY
        if self.model.is_trained(user) and (is_as_stored or not self.model.folds_in):
            return ScoredBy.TRAINED_VECTOR
        if self.model.folds_in:
            return ScoredBy.FOLDED_IN_VECTOR
        return ScoredBy.HISTORY if self.has_item_weights else ScoredBy.ITEM_TERMS

    def query(self, user: int, given: Sequence[int] = (), barred: Sequence[int] = ()) -> Query:
        """Return the query for a user, whose number is 0 if the user is new.

        `given` items come after the stored ones. `barred` items are left out of both the history and the list.
        """
        stored = self.stored_history(user)
        is_as_stored = not given and not barred
        history = stored if is_as_stored else _changed_history(stored, given, barred)
        counts = self._counts(user, history, given)
        excluded = self._user_row("removed", "items", user)
        if counts is None:
            excluded = np.concatenate([history, excluded]) if len(excluded) else history
        if barred:
            excluded = np.concatenate([excluded, barred])

        scored_by = self._scored_by(user, history, is_as_stored)
        if not self.can_score_a_history and len(self._without_new_items(history)):
            if scored_by is ScoredBy.TRAINED_VECTOR:
                return Query(user, stored, counts, excluded, MODEL, scored_by)
            return Query(user, history=_NO_ITEMS, counts=None, excluded=excluded, source=POPULAR, scored_by=scored_by)
        if scored_by is ScoredBy.ITEM_TERMS:
            source = HISTORY if len(history) else POPULAR
        elif is_as_stored and (self.model is None or scored_by is ScoredBy.TRAINED_VECTOR):
            source = MODEL
        else:
            source = HISTORY
        return Query(user, history, counts, excluded, source, scored_by)

    def products(self, queries: Sequence[Query]) -> np.ndarray | None:
        """Return the trained model's scores if all of the queries have a vector, or None if all lack one."""
        if self.model is None or not queries[0].has_vector:
            return None
        vectors = [
            self.model.arrays["user_vectors"][query.user]
            if query.scored_by is ScoredBy.TRAINED_VECTOR
            else self.model.vector_of(self._without_new_items(query.history))
            for query in queries
        ]
        return self.model.products(np.array(vectors))

    def blocks(self, queries: Sequence[Query]) -> list[list[int]]:
        """Return the places of the queries, grouped into blocks that can each be scored together."""
        places_by_kind = defaultdict(list)
        for place, query in enumerate(queries):
            kind = ScoredBy.TRAINED_VECTOR if query.has_vector else query.scored_by
            places_by_kind[kind].append(place)
        block_size = max(1, _CELLS_PER_PRODUCT // len(self.popularity))
        blocks = []
        for places in places_by_kind.values():
            for start in range(0, len(places), block_size):
                blocks.append(places[start : start + block_size])
        return blocks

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

    def chunks(self, users: np.ndarray, with_products: bool = True) -> Iterator[Chunk]:
        """Yield the queries of these users with their stored histories, in chunks that may come in any order."""
        queries = [self.query(user) for user in users.tolist()]
        for block in self.blocks(queries):
            yield from self.chunks_of_block(queries, block, with_products)

    def blend_for(self, products: np.ndarray | None) -> Blend:
        return self._without_model if products is None else self.blend

    def batch_of(self, queries: Sequence[Query], products: np.ndarray | None = None) -> tuple[Queries, SparseRows]:
        """Return the batch that the blend's terms score, which lacks the new items, and the whole histories."""
        histories = ranked([query.history for query in queries])
        ranks = histories
        counts = None
        if queries[0].counts is not None:
            counts = np.concatenate([query.counts for query in queries])
        if self.new_items is not None:
            is_known = histories.indices < self.n_known
            ranks = histories.where(is_known)
            counts = None if counts is None else counts[is_known]
        return Queries(ranks, self.blend.popularity, products, counts), histories

    def scores(self, queries: Sequence[Query], products: np.ndarray | None) -> np.ndarray:
        """Return scores, queries x all items, with -inf for what may not be listed.

        All of the queries must be scored in the same way, as those of one block are.
        """
        batch, histories = self.batch_of(queries, products)
        if queries[0].scored_by is ScoredBy.ITEM_TERMS:
            scores = np.tile(self.blend.visitor_scores(), (len(queries), 1))
        else:
            scores = self.blend_for(products).scores(batch)
        if self.new_items is not None:
            self.new_items.lift_by_new_history(scores, histories)
            self._exclude(scores, [self._without_new_items(query.excluded) for query in queries])
            scores = self.new_items.placed(scores, self.new_items.suitabilities(batch, histories))
        if self._bonuses is not None and queries[0].scored_by is not ScoredBy.ITEM_TERMS:
            scores += self._bonuses
        self._exclude(scores, [query.excluded for query in queries])
        return scores

    def _exclude(self, scores: np.ndarray, excluded: list[np.ndarray]) -> None:
        """Set to -inf, in place, each row's excluded items, the padding, and the items that are never listed."""
        for row, items in enumerate(excluded):
            scores[row].put(items, -np.inf)
        scores[:, 0] = -np.inf
        if len(self.unlisted):
            scores[:, self.unlisted] = -np.inf

    def similarities(self, items: np.ndarray) -> np.ndarray:
        """Return similarities, these items x all items, with -inf for what may not be listed."""
        known_items = self._without_new_items(items)
        scores = self.blend.similarities(known_items)
        scores[:, 0] = -np.inf
        scores[np.arange(len(scores)), known_items] = -np.inf  # no item is listed as like itself
        if self.new_items is not None:
            scores = self.new_items.similarities(items, scores)
        self._exclude(scores, excluded=[])
        return scores

    def contributions(self, query: Query, items: np.ndarray) -> np.ndarray:
        """Return what each item of the history adds to the score of each of these items, as history x items."""
        batch, _ = self.batch_of([query])
        if self.new_items is None:
            return self.blend.contributions(batch, items)
        contributions = self.new_items.contributions(batch, query.history, items)
        known_rows = query.history < self.n_known
        known_columns = items < self.n_known
        if known_rows.any():
            contributions[np.ix_(known_rows, known_columns)] = self.blend.contributions(batch, items[known_columns])
        return contributions
