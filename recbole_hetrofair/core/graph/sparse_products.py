"""Sparse matrices of which only each row's largest entries are ever held."""

import numpy as np
import scipy.sparse as sp
from numba import prange

from recbole_hetrofair.core.graph.order_statistics import keep_largest
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

# A product costs the square of a user's degree, so it sees at most this many entries of a row, evenly spread.
_MOST_ENTRIES_SEEN = 500

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]


def arrays_of(matrix: sp.csr_matrix) -> Csr:
    """The arrays in the types that kernels take. They are the matrix's own wherever those have these types."""
    return (
        np.require(matrix.indptr, np.int64, ["C", "W"]),
        np.require(matrix.indices, np.int32, ["C", "W"]),
        np.require(matrix.data, np.float32, ["C", "W"]),
    )


def fixed_width_matrix(columns: np.ndarray, values: np.ndarray, n_columns: int) -> sp.csr_matrix:
    """From rows of equal width, in which a value of 0 marks an empty place."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    matrix = sp.csr_matrix((values.ravel(), columns.ravel(), starts), (len(columns), n_columns))
    matrix.eliminate_zeros()
    return matrix


@kernel(parallel=True)
def _multiply(left: Csr, right: Csr, n_columns: int, threads: int, columns: np.ndarray, values: np.ndarray) -> None:
    left_starts, middles, left_values = left
    right_starts, right_columns, right_values = right
    for thread in prange(threads):
        sums, met = np.zeros(n_columns, np.float32), np.empty(n_columns + 1, np.int32)
        for row in range(np.int64(thread), len(columns), threads):
            count = 0
            for entry in range(left_starts[row], left_starts[row + 1]):
                start, stop = right_starts[middles[entry]], right_starts[middles[entry] + 1]
                stride = max(1, (stop - start + _MOST_ENTRIES_SEEN - 1) // _MOST_ENTRIES_SEEN)
                for other in range(start + row % stride, stop, stride):
                    column = right_columns[other]
                    met[count] = column
                    count += sums[column] == 0
                    sums[column] += left_values[entry] * right_values[other]
            keep_largest(met[:count], sums[met[:count]], columns[row], values[row])
            sums[met[:count]] = 0


def largest_of_product(left: sp.csr_matrix, right: sp.csr_matrix, most: int) -> sp.csr_matrix:
    """The `most` largest entries of each row of left @ right, whose entries are positive."""
    shape = left.shape[0], most
    columns, values = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    _multiply(arrays_of(left), arrays_of(right), right.shape[1], kernel_threads(), columns, values)
    return fixed_width_matrix(columns, values, right.shape[1])
