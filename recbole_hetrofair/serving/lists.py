"""From questions to top-k lists, by user and item number. Number 0 is padding."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.reranking.selection import top_lists
from recbole_hetrofair.runtime.processes import one_blas_thread
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.scorer import Scorer

MODEL, HISTORY, POPULAR = "model", "history", "popular"
# A product of vectors is quicker in large blocks, and the passes that follow in ones that stay in the cache.
_CELLS_PER_PRODUCT, _CELLS_PER_PASS = 1 << 24, 1 << 20
_NO_ITEMS = np.zeros(0, np.int32)


class Question(NamedTuple):
    user: int  # 0 for a new one
    history: np.ndarray  # oldest first
    excluded: np.ndarray
    source: str
    on_vectors: bool


class Answer(NamedTuple):
    items: np.ndarray
    scores: np.ndarray
    source: str


class Lists:
    def __init__(self, content: Content) -> None:
        self.scorer, self._arrays = Scorer(content), content.arrays

    def _row(self, name: str, user: int) -> np.ndarray:
        starts = self._arrays[f"{name}.starts"]
        return self._arrays[f"{name}.items"][starts[user] : starts[user + 1]]

    def question(self, user: int, given: Sequence[int] = ()) -> Question:
        """A known user's `given` items come after the stored ones."""
        scorer, stored, removed = self.scorer, self._row("history", user), self._row("removed", user)
        has_vectors, history = scorer.user_vectors is not None, stored
        if given:
            latest_first = dict.fromkeys([*reversed(given), *stored[::-1].tolist()])
            history = np.array(list(latest_first)[::-1], np.int32)
        excluded = np.concatenate([history, removed]) if len(removed) else history
        if given and scorer.folds_in:
            return Question(user, history, excluded, HISTORY, has_vectors)
        if given and scorer.has_item_weights:
            return Question(user, history, excluded, HISTORY, has_vectors and len(stored) > 0)
        if len(stored):
            return Question(user, stored, excluded, MODEL, has_vectors)
        return Question(user, _NO_ITEMS, excluded, POPULAR, False)

    def _vector(self, question: Question) -> np.ndarray:
        if question.source == HISTORY and self.scorer.folds_in:
            return self.scorer.vector_of(question.history)
        assert self.scorer.user_vectors is not None
        return self.scorer.user_vectors[question.user]

    def _answer_alike(
        self, questions: Sequence[Question], products: np.ndarray | None, k: int, barred: np.ndarray
    ) -> list[Answer]:
        popularity = self.scorer.popularity
        if questions[0].source == POPULAR:
            scores = np.tile(popularity.astype(np.float32), (len(questions), 1))
        else:
            scores = self.scorer.scores([question.history for question in questions], products)
        for row, question in zip(scores, questions, strict=True):
            row[question.excluded] = -np.inf
        scores[:, barred] = -np.inf
        items, values = top_lists(scores, k, popularity)
        lengths = (values > -np.inf).sum(axis=1).tolist()
        # Item-to-item weights that know nothing of a history leave the popular items.
        blind = ((np.abs(values[:, 0]) <= LEAST_EVIDENCE) & (products is None)).tolist()
        return [
            Answer(items[row, :length], values[row, :length], POPULAR if blind[row] else questions[row].source)
            for row, length in enumerate(lengths)
        ]

    def _products(self, questions: Sequence[Question]) -> np.ndarray | None:
        return self.scorer.products(np.stack(list(map(self._vector, questions)))) if questions[0].on_vectors else None

    def answer(self, question: Question, k: int, barred: np.ndarray) -> Answer:
        """`barred` holds the items that no list may have, the padding among them."""
        return self._answer_alike([question], self._products([question]), k, barred)[0]

    def answers(self, questions: Sequence[Question], k: int, barred: np.ndarray, threads: int) -> list[Answer]:
        if len(questions) == 1:
            return [self.answer(questions[0], k, barred)]
        block, step = (max(1, cells // len(self.scorer.popularity)) for cells in (_CELLS_PER_PRODUCT, _CELLS_PER_PASS))

        def answer_block(places: list[int]) -> Iterator[tuple[int, Answer]]:
            own = [questions[place] for place in places]
            products, found = self._products(own), []
            for start in range(0, len(own), step):
                part = None if products is None else products[start : start + step]
                found += self._answer_alike(own[start : start + step], part, k, barred)
            return zip(places, found, strict=True)

        kinds: dict[tuple[bool, bool], list[int]] = {}
        for place, question in enumerate(questions):
            kinds.setdefault((question.source == POPULAR, question.on_vectors), []).append(place)
        blocks = [places[start : start + block] for places in kinds.values() for start in range(0, len(places), block)]
        if threads == 1 or len(blocks) <= 1:
            found = dict(pair for places in blocks for pair in answer_block(places))
        else:
            with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
                found = dict(pair for pairs in pool.map(answer_block, blocks) for pair in pairs)
        return [found[place] for place in range(len(questions))]
