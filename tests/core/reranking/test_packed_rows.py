"""Packed matrices against scipy's."""

import numpy as np
import pytest
import scipy.sparse as sp

from recbole_hetrofair.core.reranking import packed_rows
from recbole_hetrofair.core.reranking.packed_rows import PackedRows, unpacked


def as_scipy(rows, n_columns):
    return sp.csr_matrix((rows.data, rows.indices, rows.indptr), (rows.n_rows, n_columns))


@pytest.mark.parametrize("n_columns", [40, 65_537, 3_000_000])
def test_every_value_is_within_a_hundredth_of_its_rows_largest(n_columns, monkeypatch):
    monkeypatch.setattr(packed_rows, "_ROWS_AT_ONCE", 7)
    generator = np.random.default_rng(0)
    rows = generator.choice([0, 1, 2, *range(15, 29)], 150)  # so a whole part is empty
    columns = generator.choice([0, n_columns - 1, n_columns - 2, *generator.integers(n_columns, size=20)], 150)
    matrix = sp.csr_matrix((generator.normal(size=150) ** 3 * 10.0 ** (rows - 20), (rows, columns)), (30, n_columns))
    packed = PackedRows.of(matrix)
    restored = as_scipy(unpacked(packed), n_columns)
    assert (abs(restored - matrix).max(axis=1).toarray() <= 0.01 * abs(matrix).max(axis=1).toarray()).all()
    assert restored.count_nonzero() < matrix.count_nonzero()
    assert packed.gaps.itemsize + packed.codes.itemsize == 3
    some = np.array([28, 5, 0, 28, 29])
    assert (as_scipy(packed.take(some), n_columns) != restored[some]).nnz == 0
