"""The top of `Scorer.scores`, found without a pass over all items. reached_items.py has the idea."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.blend import Blend, LearnedBlend, Weighted
from recbole_hetrofair.core.reranking.packed_rows import PackedRows, unpacked
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.selection import top_lists
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import HistoryTerm, ItemTerm
from recbole_hetrofair.core.reranking.top_lists import count_ahead, mean_rank_in_shared_order
from recbole_hetrofair.production.serving import rotation
from recbole_hetrofair.production.serving.queries import Query, ScoredBy
from recbole_hetrofair.production.serving.reached_items import SharedOrder, SparseTerm, best_items, reach
from recbole_hetrofair.production.serving.scorer import Scorer, blocks_of_one_kind

_USERS_PER_BLOCK = 64
_ALL_PASS = np.zeros(0, bool)
_ROUNDING = 1e-3  # more than a score can be off by

Top = tuple[np.ndarray, np.ndarray]  # items and their scores, each as queries x depth; -inf marks an empty place


def _frozen(array: np.ndarray, dtype: Any) -> np.ndarray:
    """Return a read-only view, as a model file's arrays are. A kernel is compiled anew for each type of array."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def _for_kernel(rows: SparseRows) -> SparseRows:
    return SparseRows(_frozen(rows.indptr, np.int64), _frozen(rows.indices, np.int32), _frozen(rows.data, np.float32))


def _matrices_for_kernel(terms: Sequence[HistoryTerm]) -> Sequence[SparseRows | PackedRows]:
    """A kernel needs them all of one kind, so one plain matrix has the others unpacked too."""
    packed = [matrix for term in terms if (matrix := PackedRows.stored(term.arrays, term.matrix_name()))]
    if len(packed) < len(terms):
        return [_for_kernel(unpacked(term.matrix)) for term in terms]
    return [PackedRows(*(_frozen(array, array.dtype) for array in matrix)) for matrix in packed]


def _rows_of(item_lists: Sequence[np.ndarray]) -> SparseRows:
    starts = np.cumsum([0, *map(len, item_lists)])
    return _for_kernel(SparseRows(starts, np.concatenate(item_lists), np.zeros(0)))


def _unwanted(query: Query) -> np.ndarray:
    return np.concatenate([query.excluded, query.denied]) if len(query.denied) else query.excluded


class _Part(NamedTuple):
    term: HistoryTerm
    weight: float
    is_scaled: bool


class _Terms:
    """Some history terms, with their matrices as the kernel takes them."""

    def __init__(self, terms: Sequence[_Part]) -> None:
        self._terms = terms
        self._matrices = _matrices_for_kernel([part.term for part in terms])

    def reached(self, batch: Queries, own: SparseRows, item_scores: np.ndarray) -> SparseRows:
        terms = tuple(
            SparseTerm(matrix, _for_kernel(term.weighed(batch)), np.float32(weight), is_scaled)
            for matrix, (term, weight, is_scaled) in zip(self._matrices, self._terms, strict=True)
        )
        return SparseRows(*reach(terms, _for_kernel(own), item_scores))


def _personal_terms(blend: Blend) -> list[Weighted]:
    return [part for part in blend.terms if part.weight and not isinstance(part.term, ItemTerm)]


def _is_sparse(blend: Blend) -> bool:
    terms = [term for term, _ in _personal_terms(blend)]
    are_sparse = all(isinstance(term, HistoryTerm) and term.has_plain_scores() for term in terms)
    return isinstance(blend, LearnedBlend) and not blend.alpha and bool(terms) and are_sparse


class _OwnScores(NamedTuple):
    """What differs from the shared order, for some queries."""

    reached: SparseRows  # before the offsets
    of_new_items: np.ndarray | None  # queries x new items, and final


class _HistoryRanker:
    """For the queries of one blend: those with a history, or those with a basket."""

    def __init__(self, scorer: Scorer, query: Query, bonuses: np.ndarray) -> None:
        """`query` is any of this kind. `bonuses` has a value for every item."""
        blend = scorer.blend_for(query)
        assert isinstance(blend, LearnedBlend)
        self._scorer = scorer
        self._item_scores = blend.item_scores
        self._popularity = _frozen(scorer.popularity, np.int32)
        self._bonuses_of_new = bonuses[scorer.n_known :]
        terms = [
            _Part(term, weight, term.is_scaled)
            for term, weight in _personal_terms(blend)
            if isinstance(term, HistoryTerm)
        ]
        self._offsets = np.zeros(scorer.n_known, np.float32) if blend.prices is None else -blend.prices
        if scorer.cold_start_ramp is not None and query.is_personal:
            terms.append(_Part(scorer.cold_start_ramp, weight=1.0, is_scaled=False))
            self._offsets += scorer.cold_start_ramp.bonuses
        scorer.exclude(self._offsets[None], excluded=[])  # in place, as one row of scores
        self._terms = _Terms(terms)
        self._shared = SharedOrder.of(self._item_scores, self._offsets + bonuses[: scorer.n_known], blend.popularity)

    @cached_property
    def _orders_before_bonuses(self) -> tuple[SharedOrder, SharedOrder]:
        """From the best item down, and from the worst up with negated scores."""
        popularity = self._popularity[: self._scorer.n_known]
        negated_offsets = np.where(self._offsets > -np.inf, -self._offsets, self._offsets)
        downwards = SharedOrder.of(self._item_scores, self._offsets, popularity)
        return downwards, SharedOrder.of(-self._item_scores, negated_offsets, popularity)

    @cached_property
    def _ridge(self) -> tuple[_Terms, np.ndarray]:
        """The term through which new items borrow, and item scores of 0."""
        assert self._scorer.new_items is not None
        ridge = _Part(self._scorer.new_items.ridge, weight=1.0, is_scaled=False)
        return _Terms([ridge]), np.zeros(self._scorer.n_known, np.float32)

    def _scores_of_new_items(self, queries: Sequence[Query], batch: Queries, reached: SparseRows) -> np.ndarray:
        new_items = self._scorer.new_items
        assert new_items is not None
        ridge, zeros = self._ridge
        ridge_scores = ridge.reached(batch, batch.ranks, zeros)
        affinities = ridge_scores._replace(data=new_items.borrowed(ridge_scores.data))
        # The history's own items count once more (x_ui in new_items.py). In each row, they follow the padding.
        rows = batch.ranks.row_of_entries
        places_of_own_items = 1 + affinities.indptr[rows] + np.arange(len(rows)) - batch.ranks.indptr[rows]
        affinities.data[places_of_own_items] += 1
        # New items often tie with known ones, so the sums must be taken in the order that whole rows have.
        by_item = np.argsort(affinities.row_of_entries * self._scorer.n_known + affinities.indices)
        affinities = SparseRows(affinities.indptr, affinities.indices[by_item], affinities.data[by_item])

        # New items are placed between a user's best scores and the lowest, which is the best of the negated ones.
        excluded = _rows_of([query.excluded for query in queries])
        downwards, upwards = self._orders_before_bonuses
        _, best = best_items(reached, excluded, downwards, _ALL_PASS, self._popularity, new_items.n_thresholds)
        negated = reached._replace(data=-reached.data)
        _, negated_lowest = best_items(negated, excluded, upwards, _ALL_PASS, self._popularity, 1)
        suitabilities = new_items.suitabilities_from(affinities, batch.ranks)
        scores = new_items.scores(best, -negated_lowest[:, 0], suitabilities, batch.ranks)
        scores += self._bonuses_of_new
        for row, query in zip(scores, queries, strict=True):
            unwanted = _unwanted(query)
            row[unwanted[unwanted >= new_items.first] - new_items.first] = -np.inf
        return scores

    def _own_scores(self, queries: Sequence[Query]) -> _OwnScores:
        batch, _ = self._scorer.batch_of(queries)
        reached = self._terms.reached(batch, batch.not_candidates, self._item_scores)
        has_new_items = self._scorer.new_items is not None
        return _OwnScores(reached, self._scores_of_new_items(queries, batch, reached) if has_new_items else None)

    def best(self, queries: Sequence[Query], depth: int, passes: np.ndarray) -> Top:
        reached, of_new_items = self._own_scores(queries)
        unwanted = _rows_of(list(map(_unwanted, queries)))
        shared = self._shared.narrowed(passes, self._popularity)
        items, scores = best_items(reached, unwanted, shared, passes, self._popularity, depth)
        if of_new_items is None:
            return items, scores
        n_known = self._scorer.n_known
        if len(passes):
            of_new_items[:, ~passes[n_known:]] = -np.inf
        new_items, new_scores = top_lists(of_new_items, min(depth, of_new_items.shape[1]), self._popularity[n_known:])
        items = np.hstack([items, n_known + new_items])
        scores = np.hstack([scores, new_scores])
        # The sort is stable, and a new item is less popular or has a higher number than a known one.
        order = np.argsort(-scores, axis=1, kind="stable")[:, :depth]
        return np.take_along_axis(items, order, axis=1), np.take_along_axis(scores, order, axis=1)

    @cached_property
    def _sorted_shared_scores(self) -> np.ndarray:
        return np.sort(self._shared.scores)

    def mean_ranks(self, query: Query, items: np.ndarray) -> list[float]:
        n_known = self._scorer.n_known
        reached, of_new_items = self._own_scores([query])
        excluded = self._scorer.queries.without_new_items(_unwanted(query))
        # These have left their places in the shared order. A real history reaches thousands, so none is sorted.
        excluded_and_reached = reached.indices[np.isin(reached.indices, excluded)]
        moved = np.concatenate([reached.indices, np.setdiff1d(excluded, excluded_and_reached)])
        own_scores = np.full(len(moved), -np.inf, np.float32)
        own_scores[: len(reached.indices)] = reached.data + self._shared.offsets[reached.indices]
        own_scores[np.isin(moved, excluded)] = -np.inf
        former_scores = self._shared.scores[moved]
        if of_new_items is not None:
            moved = np.concatenate([moved, np.arange(n_known, len(self._popularity))])
            own_scores = np.concatenate([own_scores, of_new_items[0]])
        ranks = []
        for item in items.tolist():
            (places,) = np.nonzero(moved == item)
            score = own_scores[places[0]] if len(places) else self._shared.scores[item]
            shared_rank = mean_rank_in_shared_order(self._sorted_shared_scores, former_scores, score)
            ranks.append(shared_rank + count_ahead(own_scores, score))
        return ranks


class _VisitorRanker:
    """All visitors have the same scores but for the rotation, whose noise can lift an item only so far."""

    def __init__(self, scorer: Scorer, query: Query) -> None:
        self._scorer = scorer
        self._popularity = _frozen(scorer.popularity, np.int32)
        (scores,) = scorer.unrotated_scores([query], None)
        self._shared = SharedOrder.of(scores, np.zeros_like(scores), scorer.popularity)
        self._negated_scores = -self._shared.scores[self._shared.order]
        self._rotation = scorer.rotation if scorer.is_rotated(query) else 0.0

    def best(self, queries: Sequence[Query], depth: int, passes: np.ndarray) -> Top:
        nothing = SparseRows(np.zeros(len(queries) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))
        denied = _rows_of([query.denied for query in queries])
        shared = self._shared.narrowed(passes, self._popularity)
        negated_scores = self._negated_scores if shared is self._shared else -shared.scores[shared.order]
        items, scores = best_items(nothing, denied, shared, passes, self._popularity, depth)
        for row, query in enumerate(queries if self._rotation else ()):
            least_score = scores[row, -1] - self._rotation * rotation.NOISE_RANGE - _ROUNDING
            contenders = np.sort(shared.order[: negated_scores.searchsorted(np.float32(-least_score))])
            if len(passes):
                contenders = contenders[passes[contenders]]
            if len(query.denied):
                contenders = np.setdiff1d(contenders, query.denied)
            if length := min(depth, len(contenders)):
                rotated = self._shared.scores[contenders][None]
                self._scorer.rotate(rotated, [query], contenders)
                (places,), scores[row, :length] = top_lists(rotated, length, self._popularity[contenders])
                items[row, :length] = contenders[places]
        return items, scores


class SparseRanker:
    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._is_sparse = {
            ScoredBy.HISTORY: _is_sparse(scorer.blend.without_model()),
            ScoredBy.BASKET: scorer.basket_blend is not None and _is_sparse(scorer.basket_blend),
        }
        self._rankers: dict[tuple[ScoredBy, bool], _HistoryRanker | _VisitorRanker] = {}

    def covers(self, query: Query) -> bool:
        """Return whether it can rank for this query. A trained vector reaches all items, as does a new item's text."""
        if query.scored_by is ScoredBy.ITEM_TERMS:
            return not len(query.history) and not len(query.excluded)
        if not self._is_sparse.get(query.scored_by):
            return False
        return self._scorer.new_items is None or query.history.max() < self._scorer.n_known

    def _kind(self, query: Query) -> tuple[ScoredBy, bool]:
        return query.scored_by, self._scorer.is_rotated(query)

    def _ranker_for(self, query: Query) -> _HistoryRanker | _VisitorRanker:
        kind = self._kind(query)
        if kind in self._rankers:
            return self._rankers[kind]
        if query.scored_by is ScoredBy.ITEM_TERMS:
            self._rankers[kind] = _VisitorRanker(self._scorer, query)
        else:
            bonuses = self._scorer.bonuses(query)
            if bonuses is None:
                bonuses = np.zeros(len(self._scorer.popularity), np.float32)
            self._rankers[kind] = _HistoryRanker(self._scorer, query, bonuses)
        return self._rankers[kind]

    def blocks(self, queries: Sequence[Query]) -> list[list[int]]:
        """Return the places of the queries that it covers, in blocks that can each be ranked together."""
        kinds = {place: self._kind(query) for place, query in enumerate(queries) if self.covers(query)}
        return blocks_of_one_kind(kinds, _USERS_PER_BLOCK)

    def best(self, queries: Sequence[Query], depth: int, passes: np.ndarray | None = None) -> Top:
        """Return the best items for the queries of one block, among those that pass."""
        return self._ranker_for(queries[0]).best(queries, depth, _ALL_PASS if passes is None else passes)

    def mean_ranks(self, query: Query, items: np.ndarray) -> list[float]:
        """Return the ranks of these items for a query with a history. The best is 1, and ties share their mean."""
        ranker = self._ranker_for(query)
        assert isinstance(ranker, _HistoryRanker)
        return ranker.mean_ranks(query, items)
