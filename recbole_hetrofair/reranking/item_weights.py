"""Scoring histories with sparse item-to-item weights."""

from typing import NamedTuple

import numpy as np

# An item without evidence scores its popularity times this: next to nothing, but in the order that users expect.
_FLOOR = np.float32(1e-18)
LEAST_EVIDENCE = 1e-10
# Slices are quicker for a few long rows, and one array of places for many short ones.
_MOST_ROWS_TO_SLICE = 400


class SparseRows(NamedTuple):
    """A CSR matrix as plain arrays, which a kernel takes and which need no scipy."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, matrix: "SparseRows") -> "SparseRows":
        """From anything with these three attributes, such as scipy's matrix."""
        return cls(matrix.indptr, matrix.indices, matrix.data)

    @classmethod
    def stored(cls, arrays: dict[str, np.ndarray], stem: str) -> "SparseRows":
        return cls(*(arrays[f"{stem}.{part}"] for part in cls._fields))

    def as_arrays(self, stem: str) -> dict[str, np.ndarray]:
        """In the types that a model file holds."""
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
        return np.arange(self.n_rows).repeat(self.lengths)

    def take(self, rows: np.ndarray) -> "SparseRows":
        begins, ends = self.indptr[rows], self.indptr[rows + 1]
        starts = np.zeros(len(rows) + 1, np.int64)
        np.add.accumulate(ends - begins, out=starts[1:], dtype=np.int64)
        if 0 < len(rows) <= _MOST_ROWS_TO_SLICE:
            spans = list(map(slice, begins.tolist(), ends.tolist()))
            indices = np.concatenate([self.indices[span] for span in spans])
            return SparseRows(starts, indices, np.concatenate([self.data[span] for span in spans]))
        places = (begins - starts[:-1]).repeat(ends - begins) + np.arange(starts[-1])
        return SparseRows(starts, self.indices[places], self.data[places])

    def where(self, is_kept: np.ndarray) -> "SparseRows":
        """With only these entries."""
        (kept,) = is_kept.nonzero()
        return SparseRows(kept.searchsorted(self.indptr), self.indices[kept], self.data[kept])


Rows = SparseRows  # its name in earlier releases


def floor_scores(popularity: np.ndarray) -> np.ndarray:
    return popularity.astype(np.float32) * _FLOOR


def recency_weights(ranks: np.ndarray, power: float) -> np.ndarray:
    """The latest item has rank 1."""
    if not power:
        return np.ones(len(ranks), np.float32)
    return ranks.astype(np.float32) ** np.float32(-power)


def rows_sent(weights: SparseRows, items: np.ndarray, n_columns: int) -> SparseRows:
    """The rows of `weights` for these items of some histories."""
    if len(items) <= _MOST_ROWS_TO_SLICE:
        return weights.take(items)
    import scipy.sparse as sp  # slow to import, and an ordinary request does without

    matrix = sp.csr_matrix((weights.data, weights.indices, weights.indptr), (weights.n_rows, n_columns))
    return SparseRows.of(matrix[items])


def summed_by_user(sent: SparseRows, histories: SparseRows, n_columns: int) -> np.ndarray:
    """users x columns. `sent` has a row for each entry of `histories`, whose data weighs it."""
    values = sent.data
    if (histories.data != 1).any():
        values = histories.data.repeat(sent.lengths)
        values *= sent.data
    if histories.n_rows == 1:
        scores = np.zeros(n_columns, np.float32)
        np.add.at(scores, sent.indices, values)
        return scores[None]
    import scipy.sparse as sp

    shape = histories.n_rows, n_columns
    return sp.csr_matrix((values, sent.indices, sent.indptr[histories.indptr]), shape).toarray()


def history_scores(weights: SparseRows, histories: SparseRows, n_columns: int) -> np.ndarray:
    """users x columns. The data of `histories` weighs their items."""
    return summed_by_user(rows_sent(weights, histories.indices, n_columns), histories, n_columns)
