"""From queries to top-k lists, by user and item number. Number 0 is padding."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.core.reranking.selection import top_lists
from recbole_hetrofair.core.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.core.runtime.processes import one_blas_thread
from recbole_hetrofair.production.serving.filters import Filter
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.queries import POPULAR, Query, ScoredBy, Source
from recbole_hetrofair.production.serving.scorer import Scorer

if TYPE_CHECKING:
    from recbole_hetrofair.production.serving.sparse_ranker import SparseRanker

# With fewer items, whole rows of scores are about as quick as the sparse ranker, and need no compiler.
LEAST_ITEMS_FOR_SPARSE_RANKER = 20_000
_DEEPEST_SPARSE_LIST = 2000
# Under a cap, the sparse ranker is asked for the first number of items for each place, and then for the second.
# If those do not fill the list either, a whole row is scored.
_DEPTHS_PER_CAPPED_PLACE = (3, 30)


def sparse_ranker(scorer: Scorer) -> "SparseRanker | None":
    """Return the ranker for a large model, and None for a small one."""
    if len(scorer.popularity) < LEAST_ITEMS_FOR_SPARSE_RANKER:
        return None
    from recbole_hetrofair.production.serving.sparse_ranker import SparseRanker

    return SparseRanker(scorer)


class Answer(NamedTuple):
    items: np.ndarray
    scores: np.ndarray
    source: Source


class Lists:
    def __init__(self, content: ModelFileData) -> None:
        self.scorer = Scorer(content)
        self.sparse_ranker = sparse_ranker(self.scorer)

    def best(self, scores: np.ndarray, k: int, passing: Filter) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's top k items that pass the filter, and their scores. -inf marks an empty place."""
        items, values = self._best_from_the_top(scores, passing.offset + k, passing)
        return items[:, passing.offset :], values[:, passing.offset :]

    def _best_from_the_top(self, scores: np.ndarray, k: int, passing: Filter) -> tuple[np.ndarray, np.ndarray]:
        if len(passing.denied):
            scores[:, passing.denied] = -np.inf
        if passing.caps is not None:
            if passing.allowed is not None:
                allowed_scores = scores[:, passing.allowed]
                scores.fill(-np.inf)
                scores[:, passing.allowed] = allowed_scores
            return passing.caps.top_lists(scores, min(k, scores.shape[1]), self.scorer.popularity)
        if passing.allowed is None:
            return top_lists(scores, min(k, scores.shape[1]), self.scorer.popularity)
        allowed = passing.allowed if len(passing.allowed) else np.zeros(1, np.intp)  # padding is never listed
        allowed_scores = scores.take(allowed, axis=1)
        places, top_scores = top_lists(allowed_scores, min(k, len(allowed)), self.scorer.popularity[allowed])
        return allowed[places], top_scores

    def _source(self, query: Query, best_score: float) -> Source:
        """Return a list's source. It is "popular" if the item-to-item weights know nothing of the history."""
        is_sparse = query.scored_by is ScoredBy.HISTORY and isinstance(self.scorer.blend, StandardisedBlend)
        return POPULAR if is_sparse and abs(best_score) <= LEAST_EVIDENCE else query.source

    def _answer_chunk(
        self, queries: Sequence[Query], products: np.ndarray | None, k: int, passing: Filter
    ) -> list[Answer]:
        """Return an answer for each query. All of them must be scored in the same way."""
        all_scores = self.scorer.scores(queries, products)
        for row, query in zip(all_scores, queries, strict=True):
            row[query.denied] = -np.inf
        items, scores = self.best(all_scores, k, passing)
        lengths = (scores > -np.inf).sum(axis=1).tolist()
        best_scores = scores.max(axis=1, initial=-np.inf).tolist()
        sources = map(self._source, queries, best_scores)
        return [
            Answer(items[row, :length], scores[row, :length], source)
            for row, (length, source) in enumerate(zip(lengths, sources, strict=True))
        ]

    def _answer_from_whole_row(self, query: Query, k: int, passing: Filter) -> Answer:
        return self._answer_chunk([query], self.scorer.products([query]), k, passing)[0]

    def _answer_sparsely(
        self, queries: Sequence[Query], k: int, passing: Filter, depths_per_place: Sequence[int]
    ) -> list[Answer]:
        """Return an answer for each query of one of the sparse ranker's blocks."""
        assert self.sparse_ranker is not None
        end = passing.offset + k
        depth = end if passing.caps is None else depths_per_place[0] * end
        is_filtered = passing.allowed is not None or len(passing.denied)
        passes = passing.mask(len(self.scorer.popularity)) if is_filtered else None
        all_items, all_scores = self.sparse_ranker.best(queries, depth, passes)
        lengths = np.count_nonzero(all_scores > -np.inf, axis=1).tolist()
        answers = []
        for row, (query, length) in enumerate(zip(queries, lengths, strict=True)):
            items = all_items[row, :length]
            scores = all_scores[row, :length]
            if passing.caps is not None:
                is_listed = np.isin(items, passing.caps.walked(items, end))
                items = items[is_listed]
                scores = scores[is_listed]
            if len(items) == end or length < depth:
                answers.append(Answer(items[passing.offset :], scores[passing.offset :], query.source))
            elif depths_per_place[1:]:
                answers += self._answer_sparsely([query], k, passing, depths_per_place[1:])
            else:
                answers.append(self._answer_from_whole_row(query, k, passing))
        return answers

    def _sparse_blocks(self, queries: Sequence[Query], k: int, passing: Filter) -> list[list[int]]:
        if self.sparse_ranker is None or passing.offset + k > _DEEPEST_SPARSE_LIST:
            return []
        return self.sparse_ranker.blocks(queries)

    def answer(self, query: Query, k: int, passing: Filter) -> Answer:
        if self._sparse_blocks([query], k, passing):
            return self._answer_sparsely([query], k, passing, _DEPTHS_PER_CAPPED_PLACE)[0]
        return self._answer_from_whole_row(query, k, passing)

    def answers(self, queries: Sequence[Query], k: int, passing: Filter, threads: int) -> list[Answer]:
        """Return an answer for each query, in the order of the queries."""
        if len(queries) == 1:
            return [self.answer(queries[0], k, passing)]
        sparse_blocks = self._sparse_blocks(queries, k, passing)
        ranked_sparsely = {place for block in sparse_blocks for place in block}
        others = [place for place in range(len(queries)) if place not in ranked_sparsely]
        blocks = sparse_blocks + self.scorer.blocks(queries, others)

        def answer_block(places: list[int]) -> list[Answer]:
            if places[0] in ranked_sparsely:
                return self._answer_sparsely([queries[place] for place in places], k, passing, _DEPTHS_PER_CAPPED_PLACE)
            answers = []
            for chunk in self.scorer.chunks_of_block(queries, places):
                answers += self._answer_chunk(chunk.queries, chunk.products, k, passing)
            return answers

        if threads == 1 or len(blocks) <= 1:
            answers_by_block = list(map(answer_block, blocks))
        else:
            with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
                answers_by_block = list(pool.map(answer_block, blocks))
        by_place: dict[int, Answer] = {}
        for places, answers in zip(blocks, answers_by_block, strict=True):
            by_place.update(zip(places, answers, strict=True))
        return [by_place[place] for place in range(len(queries))]
