"""A CSR matrix as plain arrays, which a kernel takes and which need no scipy."""

from typing import NamedTuple

import numpy as np

# Slices are quicker for a few long rows, and one array of positions for many short ones.
MOST_ROWS_TO_SLICE = 400


class SparseRows(NamedTuple):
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
        if 0 < len(rows) <= MOST_ROWS_TO_SLICE:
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
