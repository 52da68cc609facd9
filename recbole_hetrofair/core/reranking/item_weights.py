"""Scoring histories with sparse item-to-item weights."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from recbole_hetrofair.reranking.packed_rows import PackedRows

# An item without evidence scores its popularity times this: next to nothing, but in the order that users expect.
_FLOOR = np.float32(1e-18)
# A score that is no larger than this counts as no evidence.
LEAST_EVIDENCE = 1e-10
# Slices are quicker for a few long rows, and one array of positions for many short ones.
_MOST_ROWS_TO_SLICE = 400


class SparseRows(NamedTuple):
    """A CSR matrix as plain arrays, which a kernel takes and which need no scipy."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, matrix: "SparseRows") -> "SparseRows":
        """Return the arrays of any object with these three attributes, such as scipy's CSR matrix, without copying."""
        return cls(matrix.indptr, matrix.indices, matrix.data)

    @classmethod
    def stored(cls, arrays: dict[str, np.ndarray], stem: str) -> "SparseRows":
        """Return the matrix that `as_arrays` stored under this stem."""
        return cls(arrays[f"{stem}.indptr"], arrays[f"{stem}.indices"], arrays[f"{stem}.data"])

    def as_arrays(self, stem: str) -> dict[str, np.ndarray]:
        """Return the three arrays under the names and in the types that a model file holds."""
        return {
            f"{stem}.indptr": self.indptr,
            f"{stem}.indices": self.indices.astype(np.int32, copy=False),
            f"{stem}.data": self.data.astype(np.float32, copy=False),
        }

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def lengths(self) -> np.ndarray:
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def row_of_entries(self) -> np.ndarray:
        """The row number of each stored entry."""
        return np.arange(self.n_rows).repeat(self.lengths)

    def take(self, rows: np.ndarray) -> "SparseRows":
        """Return a matrix of these rows, in this order."""
        begins, ends = self.indptr[rows], self.indptr[rows + 1]
        indptr = np.zeros(len(rows) + 1, np.int64)
        np.add.accumulate(ends - begins, out=indptr[1:], dtype=np.int64)
        if 0 < len(rows) <= _MOST_ROWS_TO_SLICE:
            spans = list(map(slice, begins.tolist(), ends.tolist()))
            indices = np.concatenate([self.indices[span] for span in spans])
            data = np.concatenate([self.data[span] for span in spans])
            return SparseRows(indptr, indices, data)
        row_shifts = begins - indptr[:-1]
        positions = row_shifts.repeat(ends - begins) + np.arange(indptr[-1])
        return SparseRows(indptr, self.indices[positions], self.data[positions])

    def where(self, is_kept: np.ndarray) -> "SparseRows":
        """Return the same rows with only the entries for which `is_kept` is true."""
        (kept,) = is_kept.nonzero()
        return SparseRows(kept.searchsorted(self.indptr), self.indices[kept], self.data[kept])


Rows = SparseRows  # its name in earlier releases


def floor_scores(popularity: np.ndarray) -> np.ndarray:
    """Return the score that each item has without evidence."""
    return popularity.astype(np.float32) * _FLOOR


def recency_weights(ranks: np.ndarray, power: float) -> np.ndarray:
    """Return rank ** -power for each rank. The latest item has rank 1."""
    if not power:
        return np.ones(len(ranks), np.float32)
    return ranks.astype(np.float32) ** np.float32(-power)


def rows_sent(weights: "SparseRows | PackedRows", items: np.ndarray, n_columns: int) -> SparseRows:
    """Return the row of `weights` for each of these items, which holds what that item adds to the scores."""
    if len(items) <= _MOST_ROWS_TO_SLICE or not isinstance(weights, SparseRows):
        return weights.take(items)
    import scipy.sparse as sp  # slow to import, and an ordinary request does without

    matrix = sp.csr_matrix((weights.data, weights.indices, weights.indptr), (weights.n_rows, n_columns))
    return SparseRows.of(matrix[items])


def summed_by_user(weight_rows: SparseRows, histories: SparseRows, n_columns: int) -> np.ndarray:
    """Return each user's weighted sum of rows, as users x columns.

    `weight_rows` has a row for each entry of `histories`, and is multiplied by that entry's value.
    """
    values = weight_rows.data
    if (histories.data != 1).any():
        values = histories.data.repeat(weight_rows.lengths)
        values *= weight_rows.data
    if histories.n_rows == 1:
        scores = np.zeros(n_columns, np.float32)
        np.add.at(scores, weight_rows.indices, values)
        return scores[None]
    import scipy.sparse as sp

    # A user's rows are joined into one, and toarray adds up the entries that share a column.
    user_starts = weight_rows.indptr[histories.indptr]
    shape = histories.n_rows, n_columns
    return sp.csr_matrix((values, weight_rows.indices, user_starts), shape).toarray()


def history_scores(weights: "SparseRows | PackedRows", histories: SparseRows, n_columns: int) -> np.ndarray:
    """Return the product histories @ weights, as a dense users x columns array."""
    return summed_by_user(rows_sent(weights, histories.indices, n_columns), histories, n_columns)
