"""The base classes of terms. Fitting may use any library; scoring needs numpy alone, and scipy for a batch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from recbole_hetrofair.core.data.timeline import Timeline
from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE, history_scores, summed_by_user
from recbole_hetrofair.core.reranking.packed_rows import PackedRows, stored_matrix
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows

if TYPE_CHECKING:
    import scipy.sparse as sp

    from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
    from recbole_hetrofair.core.graph.text_neighbours import TextVectors

Arrays = dict[str, np.ndarray]
TermSettings = Mapping[str, Any]

# The smallest standard deviation that scores are divided by.
LEAST_DEVIATION = 1e-12


@dataclass(frozen=True)
class TermInputs:
    """What terms are fitted on."""

    graph: BipartiteGraph
    settings: TermSettings
    timeline: Timeline | None = None  # each edge's first interaction; only where lists are judged on what happens next
    texts: TextVectors | None = None  # a row for each item, where there is a catalogue
    repeats: bool = False  # whether a list may hold items that the user already has
    timeline_with_repeats: Timeline | None = None  # all interactions, where there is a timeline and repeats count


class Term:
    """One part of a score. Its setting `NAME_weight` fixes its weight, which is otherwise searched or learned."""

    name: ClassVar[str]
    # Its own settings, with their defaults. They become settings of every run.
    defaults: ClassVar[dict[str, Any]] = {}
    # The other settings that its arrays depend on. It is fitted again when one of them changes.
    fitted_with: ClassVar[tuple[str, ...]] = ()
    # What --preset=fair tries for its weight. A replay learns the weight instead.
    weights_to_try: ClassVar[tuple[float, ...]] = (0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
    may_be_negative: ClassVar[bool] = True
    needs_timeline: ClassVar[bool] = False

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        """`arrays` holds the arrays that `fit` returned, by name, and may hold those of other terms too."""
        self.arrays = arrays
        self.settings = settings

    @classmethod
    def applies(cls, inputs: TermInputs) -> bool:
        """Return whether the term can be fitted on these inputs."""
        return inputs.timeline is not None or not cls.needs_timeline

    @classmethod
    def fit(cls, inputs: TermInputs) -> Arrays:
        """Return the arrays that scoring needs, under names that no other term uses for something else."""
        raise NotImplementedError

    def scores(self, queries: Queries) -> np.ndarray:
        """Return a new users x items array of scores, which the caller may overwrite."""
        raise NotImplementedError

    def comparable_scores(self, queries: Queries) -> np.ndarray:
        """Return the scores on a scale that all users share. A learned weight multiplies these."""
        return self.scores(queries)

    def standardised_scores(self, queries: Queries, deviation: float) -> np.ndarray:
        """Return the scores with a mean of 0 and this standard deviation over each user's candidates.

        A blend with searched weights passes the term's weight as the deviation.
        """
        scores = self.scores(queries)
        queries.candidates.standardise(scores, deviation)
        return scores

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray | None:
        """Return how alike the items are, as `items` x all items, or None if the term does not compare items."""
        return None

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray | None:
        """Return what each item of one user's history adds to the score of each of `items`, as history x `items`.

        The unit is the standard deviation of the term's scores. Return None if the term ignores the history.
        """
        return None


class ItemTerm(Term):
    """A term that gives each item one score, which is the same for all users.

    `arrays` and `settings` are as for any `Term`.
    """

    @classmethod
    def item_scores(cls, inputs: TermInputs) -> np.ndarray:
        """Return a score for each item, including the padding item 0."""
        raise NotImplementedError

    @classmethod
    def fit(cls, inputs: TermInputs) -> Arrays:
        return {f"{cls.name}.values": cls.item_scores(inputs).astype(np.float32)}

    @property
    def values(self) -> np.ndarray:
        return self.arrays[f"{self.name}.values"]

    def scores(self, queries: Queries) -> np.ndarray:
        return np.tile(self.values, (len(queries), 1))


class HistoryTerm(Term):
    """A term that multiplies a user's weighted history by a sparse item-to-item matrix.

    `arrays` and `settings` are as for any `Term`.
    """

    # The n-th latest item of a history has the weight n ** -recency_power.
    recency_power: float = 0.0
    # Only this many of a history's latest items count, which keeps a long history quick. With None, all count.
    latest_items: ClassVar[int | None] = None
    # Whether a learned weight multiplies the scores on the scale of `comparable_scores`, or as they are.
    is_scaled: ClassVar[bool] = True

    def __init__(self, arrays: Arrays, settings: TermSettings) -> None:
        super().__init__(arrays, settings)
        self.matrix = stored_matrix(arrays, self.matrix_name())

    @classmethod
    def matrix_name(cls) -> str:
        """Return the name that the matrix is stored under. Terms that return the same name share one matrix."""
        return cls.name

    @classmethod
    def item_to_item(cls, inputs: TermInputs) -> sp.csr_matrix:
        """Return the items x items matrix. Row i holds what item i of a history adds to each item's score."""
        raise NotImplementedError

    @classmethod
    def fit(cls, inputs: TermInputs) -> Arrays:
        return cls.arrays_of(cls.item_to_item(inputs).tocsr(), inputs)

    @classmethod
    def arrays_of(cls, matrix: sp.csr_matrix, inputs: TermInputs) -> Arrays:
        """A replay packs its matrices. A run keeps them exact, since its metrics are compared with other runs'."""
        rows = SparseRows.of(matrix) if inputs.timeline is None else PackedRows.of(matrix)
        return rows.as_arrays(cls.matrix_name())

    def has_plain_scores(self) -> bool:
        """Return whether its matrix and `weighed` say all about its scores in a learned blend."""
        return type(self).comparable_scores is HistoryTerm.comparable_scores

    def weighed(self, queries: Queries) -> SparseRows:
        """Return a row for each user, with the weight of each item of the history that counts."""
        return queries.weighed(self.recency_power, self.latest_items)

    def _matrix_rows(self, queries: Queries) -> SparseRows:
        return queries.rows_sent(self.matrix_name(), self.matrix, self.latest_items)

    def _history_scores(self, queries: Queries) -> np.ndarray:
        return summed_by_user(self._matrix_rows(queries), self.weighed(queries), queries.n_items)

    def scores(self, queries: Queries) -> np.ndarray:
        return self._history_scores(queries)

    def comparable_scores(self, queries: Queries) -> np.ndarray:
        """Return sqrt(max(score, 0) / the user's largest score among the candidates)."""
        scores = self._history_scores(queries)
        if not self.is_scaled:
            return scores
        queries.candidates.set_others(scores, 0)
        np.maximum(scores, 0, out=scores)
        scores *= 1 / np.maximum(scores.max(axis=1, keepdims=True), LEAST_EVIDENCE)
        return np.sqrt(scores, out=scores)

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray | None:
        one_item_histories = SparseRows(np.arange(len(items) + 1), items, np.ones(len(items), np.float32))
        return history_scores(self.matrix, one_item_histories, n_items)

    def added_by_each(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """Return one user's contributions unscaled, as history x `items`. Each column sums to its item's score."""
        column_of_item = np.full(query.n_items, -1)
        column_of_item[items] = np.arange(len(items))
        matrix_rows = self._matrix_rows(query)
        entries = matrix_rows.where(column_of_item[matrix_rows.indices] >= 0)
        rows = entries.row_of_entries
        # There are matrix rows only for the latest items, and the result has a row for every item of the history.
        counted_positions = np.flatnonzero(query.ranks.data <= (self.latest_items or np.inf))
        history_weights = self.weighed(query).data
        added = np.zeros((len(query.ranks.data), len(items)))
        added[counted_positions[rows], column_of_item[entries.indices]] = entries.data * history_weights[rows]
        return added

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray | None:
        return self.added_by_each(query, items) / max(self.scores(query).std(), LEAST_DEVIATION)
