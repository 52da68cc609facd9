"""A model file's scores, by item number. It changes nothing once built, so threads and forks can share it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from recbole_hetrofair.reranking import blend as blending
from recbole_hetrofair.reranking.item_weights import SparseRows
from recbole_hetrofair.reranking.new_items import NewItems
from recbole_hetrofair.reranking.queries import Queries, ranked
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


class Question(NamedTuple):
    user: int  # 0 for a new one
    history: np.ndarray  # oldest first
    counts: np.ndarray | None  # how often the user had each of those, where lists may repeat them
    excluded: np.ndarray
    source: Source
    # What scores it: the blend with a user's vector, the blend without the trained model, or what a visitor gets.
    scored_by: Literal["trained vector", "folded-in vector", "history", "nothing"]

    @property
    def has_vector(self) -> bool:
        return self.scored_by.endswith("vector")


class Scorer:
    def __init__(self, content: Content) -> None:
        self._arrays, scoring = content.arrays, content.scoring
        self.blend = blending.restore(content.arrays, scoring["blend"], scoring["settings"])
        self._without_model = self.blend.without_model()
        model = self.blend.term(TrainedModel.name)
        self.model = model if isinstance(model, TrainedModel) else None
        self.new_items = NewItems(content.arrays, scoring["settings"]) if "new.prices" in content.arrays else None
        self.n_known = len(self.blend.popularity)
        # Of all items, the new ones included.
        self.popularity = np.pad(self.blend.popularity, (0, self.new_items.count if self.new_items else 0))
        self._unlisted = content.arrays.get("unlisted", _NO_ITEMS)

    @property
    def has_item_weights(self) -> bool:
        return bool(self._without_model.personal_terms)

    @property
    def folds_in(self) -> bool:
        """Whether all of the model can score a history."""
        return self.model is None or self.model.folds_in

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

    def question(self, user: int, given: Sequence[int] = (), barred: Sequence[int] = ()) -> Question:
        """A known user's `given` items come after the stored ones. `barred` items leave the history and the list."""
        stored = history = self.stored_history(user)
        if given or barred:
            latest_first = dict.fromkeys([*reversed(given), *stored[::-1].tolist()])
            unwanted = set(barred)
            history = np.array([item for item in reversed(latest_first) if item not in unwanted], np.int32)
        counts = self._counts(user, history, given)
        excluded = self._row("removed", "items", user)
        if counts is None:
            excluded = np.concatenate([history, excluded]) if len(excluded) else history
        if barred:
            excluded = np.concatenate([excluded, barred])
        is_trained = self.model is not None and self.model.is_trained(user)
        is_as_stored = history is stored
        if not len(self._known(history)):
            return Question(user, history, counts, excluded, HISTORY if len(history) else POPULAR, "nothing")
        if self.model is None:
            return Question(user, history, counts, excluded, MODEL if is_as_stored else HISTORY, "history")
        if is_trained and is_as_stored:
            return Question(user, history, counts, excluded, MODEL, "trained vector")
        if self.model.folds_in:
            return Question(user, history, counts, excluded, HISTORY, "folded-in vector")
        if self.has_item_weights:
            return Question(user, history, counts, excluded, HISTORY, "trained vector" if is_trained else "history")
        if is_trained:
            return Question(user, stored, counts, excluded, MODEL, "trained vector")
        return Question(user, _NO_ITEMS, None, excluded, POPULAR, "nothing")

    def products(self, questions: Sequence[Question]) -> np.ndarray | None:
        """The trained model's scores, for questions that all have a vector or all lack one."""
        if self.model is None or not questions[0].has_vector:
            return None
        vectors = [
            self.model.arrays["user_vectors"][question.user]
            if question.scored_by == "trained vector"
            else self.model.vector_of(self._known(question.history))
            for question in questions
        ]
        return self.model.products(np.array(vectors))

    def blocks(self, questions: Sequence[Question]) -> list[list[int]]:
        """The places of questions that can be scored together."""
        kinds = defaultdict(list)
        for place, question in enumerate(questions):
            kinds["vector" if question.has_vector else question.scored_by].append(place)
        size = max(1, _CELLS_PER_PRODUCT // len(self.popularity))
        return [places[start : start + size] for places in kinds.values() for start in range(0, len(places), size)]

    def passes(self, block: Sequence[Question]) -> Iterator[tuple[Sequence[Question], np.ndarray | None]]:
        """A block's questions a few at a time, with their products."""
        products = self.products(block)
        step = max(1, _CELLS_PER_PASS // len(self.popularity))
        for start in range(0, len(block), step):
            yield block[start : start + step], None if products is None else products[start : start + step]

    def blend_for(self, products: np.ndarray | None) -> blending.Blend:
        return self._without_model if products is None else self.blend

    def queries(self, questions: Sequence[Question], products: np.ndarray | None = None) -> tuple[Queries, SparseRows]:
        """What the terms see, which lacks the new items; and the whole histories."""
        whole = ranks = ranked([question.history for question in questions])
        counts = None
        if questions[0].counts is not None:
            counts = np.concatenate([question.counts for question in questions])
        if self.new_items is not None:
            has_rows = whole.indices < self.n_known
            ranks = whole.where(has_rows)
            counts = None if counts is None else counts[has_rows]
        return Queries(ranks, self.blend.popularity, products, counts), whole

    def scores(self, questions: Sequence[Question], products: np.ndarray | None) -> np.ndarray:
        """questions x all items, with -inf for what may not be listed. All questions are scored in the same way."""
        queries, histories = self.queries(questions, products)
        if questions[0].scored_by == "nothing":
            scores = np.tile(self.blend.visitor_scores(), (len(questions), 1))
        else:
            scores = self.blend_for(products).scores(queries)
        if self.new_items is not None:
            self.new_items.lift_by_new_history(scores, histories)
            self._exclude(scores, [self._known(question.excluded) for question in questions])
            scores = self.new_items.placed(scores, self.new_items.suits(queries, histories))
        self._exclude(scores, [question.excluded for question in questions])
        return scores

    def _exclude(self, scores: np.ndarray, excluded: list[np.ndarray]) -> None:
        for row, items in enumerate(excluded):
            scores[row].put(items, -np.inf)
        scores[:, 0] = -np.inf
        if len(self._unlisted):
            scores[:, self._unlisted] = -np.inf

    def similarities(self, items: np.ndarray) -> np.ndarray:
        """These items x all items, with -inf for what may not be listed."""
        scores = self.blend.similarities(self._known(items))
        scores[:, 0] = -np.inf
        scores[np.arange(len(scores)), self._known(items)] = -np.inf
        if self.new_items is not None:
            scores = self.new_items.similarities(items, scores)
        self._exclude(scores, [])
        return scores

    def contributions(self, question: Question, items: np.ndarray) -> np.ndarray:
        """history x these items: what each adds to each one's score."""
        query, _ = self.queries([question])
        if self.new_items is None:
            return self.blend.contributions(query, items)
        added = self.new_items.contributions(query, question.history, items)
        rows, columns = question.history < self.n_known, items < self.n_known
        if rows.any():
            added[np.ix_(rows, columns)] = self.blend.contributions(query, items[columns])
        return added
