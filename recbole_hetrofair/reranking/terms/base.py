"""What a term is. Fitting may use any library; scoring needs numpy alone, and scipy for a batch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from recbole_hetrofair.data.timeline import Timeline
from recbole_hetrofair.reranking.item_weights import LEAST_EVIDENCE, SparseRows, history_scores, summed_by_user
from recbole_hetrofair.reranking.queries import Queries

if TYPE_CHECKING:
    import scipy.sparse as sp

    from recbole_hetrofair.graph.bipartite import BipartiteGraph
    from recbole_hetrofair.graph.text_neighbours import TextVectors

Arrays = dict[str, np.ndarray]
TermSettings = Mapping[str, Any]

LEAST_DEVIATION = 1e-12


@dataclass(frozen=True)
class Evidence:
    """What terms are fitted on."""

    graph: BipartiteGraph
    settings: TermSettings
    timeline: Timeline | None = None  # each edge's first row; only where lists are judged on what happens next
    texts: TextVectors | None = None  # a row for each item, where there is a catalogue
    repeats: bool = False
    timeline_with_repeats: Timeline | None = None  # all rows, where there is a timeline and repeats count


class Term:
    """One part of a score. Its setting `NAME_weight` fixes its weight, which is otherwise searched or learned."""

    name: ClassVar[str]
    # Its own settings, with their defaults. They become settings of every run.
    defaults: ClassVar[dict[str, Any]] = {}
    # The settings that its arrays depend on, besides those.
    fitted_with: ClassVar[tuple[str, ...]] = ()
    # What --preset=fair tries for its weight. A replay learns the weight instead.
    weights_to_try: ClassVar[tuple[float, ...]] = (0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
    may_be_negative: ClassVar[bool] = True
    needs_timeline: ClassVar[bool] = False

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        """`arrays` has at least those that `fit` gave, by their names."""
        self.arrays, self.settings = arrays, settings

    @classmethod
    def applies(cls, evidence: Evidence) -> bool:
        return evidence.timeline is not None or not cls.needs_timeline

    @classmethod
    def fit(cls, evidence: Evidence) -> Arrays:
        """All that scoring needs, under names that no other term uses for something else."""
        raise NotImplementedError

    def scores(self, queries: Queries) -> np.ndarray:
        """users x items, in a new array."""
        raise NotImplementedError

    def comparable_scores(self, queries: Queries) -> np.ndarray:
        """The same on a scale that all users share, for a learned weight."""
        return self.scores(queries)

    def standardised_scores(self, queries: Queries, deviation: float) -> np.ndarray:
        """The same with a mean of 0 and this deviation over each user's candidates, for a searched weight."""
        scores = self.scores(queries)
        queries.candidates.standardise(scores, deviation)
        return scores

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray | None:
        """These items x all items; None if the term says nothing about which items are alike."""
        return None

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray | None:
        """For one user: history x these items, in deviations of the term's scores. None if a history adds nothing."""
        return None


class ItemTerm(Term):
    """A number for each item."""

    @classmethod
    def item_scores(cls, evidence: Evidence) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def fit(cls, evidence: Evidence) -> Arrays:
        return {f"{cls.name}.values": cls.item_scores(evidence).astype(np.float32)}

    @property
    def values(self) -> np.ndarray:
        return self.arrays[f"{self.name}.values"]

    def scores(self, queries: Queries) -> np.ndarray:
        return np.tile(self.values, (len(queries), 1))


class HistoryTerm(Term):
    """A weighted history through a sparse item-to-item matrix."""

    # The n-th latest item of a history counts n to minus this power.
    recency_power: float = 0.0
    # Only so many of the latest count at all, which keeps a long history quick. None for all.
    latest_items: ClassVar[int | None] = None

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        self.matrix = SparseRows.stored(arrays, self.matrix_name())

    @classmethod
    def matrix_name(cls) -> str:
        return cls.name

    @classmethod
    def item_to_item(cls, evidence: Evidence) -> sp.csr_matrix:
        """Row i holds what item i of a history adds to each item."""
        raise NotImplementedError

    @classmethod
    def fit(cls, evidence: Evidence) -> Arrays:
        return SparseRows.of(cls.item_to_item(evidence).tocsr()).as_arrays(cls.matrix_name())

    def weighed(self, queries: Queries) -> SparseRows:
        return queries.weighed(self.recency_power, self.latest_items)

    def _sent(self, queries: Queries) -> SparseRows:
        return queries.rows_sent(self.matrix_name(), self.matrix, self.latest_items)

    def _summed(self, queries: Queries) -> np.ndarray:
        return summed_by_user(self._sent(queries), self.weighed(queries), queries.n_items)

    def scores(self, queries: Queries) -> np.ndarray:
        return self._summed(queries)

    def comparable_scores(self, queries: Queries) -> np.ndarray:
        """sqrt(max(score, 0) / the user's largest score)"""
        scores = self._summed(queries)
        queries.candidates.set_others(scores, 0)
        np.maximum(scores, 0, out=scores)
        scores *= 1 / np.maximum(scores.max(axis=1, keepdims=True), LEAST_EVIDENCE)
        return np.sqrt(scores, out=scores)

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray | None:
        each_alone = SparseRows(np.arange(len(items) + 1), items, np.ones(len(items), np.float32))
        return history_scores(self.matrix, each_alone, n_items)

    def added_by_each(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """For one user: history x these items, which sums to their scores."""
        sent = self._sent(query)
        column = np.full(query.n_items, -1)
        column[items] = np.arange(len(items))
        sent = sent.where(column[sent.indices] >= 0)
        counted = np.flatnonzero(query.ranks.data <= (self.latest_items or np.inf))
        added = np.zeros((len(query.ranks.data), len(items)))
        rows = sent.row_of_entries
        added[counted[rows], column[sent.indices]] = sent.data * self.weighed(query).data[rows]
        return added

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray | None:
        return self.added_by_each(query, items) / max(self.scores(query).std(), LEAST_DEVIATION)
