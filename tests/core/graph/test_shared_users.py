"""The shared users against a dense matrix."""

import numpy as np
import pytest
import scipy.sparse as sp

from recbole_hetrofair.core.graph.shared_users import UsersByItem, new_scratch, shared_users


@pytest.mark.parametrize("density", [0.0, 0.05, 0.3, 1.0])
def test_they_give_the_gram_matrix_and_leave_the_scratch_clear(density):
    generator = np.random.default_rng(0)
    has = generator.random((12, 40)) < density  # items x users
    weights = generator.uniform(0.5, 2, 40).astype(np.float32)
    gram = has @ (weights[:, None] * has.T)
    matrix = sp.csr_matrix(has)
    by_item = UsersByItem(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), weights)
    scratch = new_scratch(40, matrix.nnz)

    for target in range(12):
        items = generator.permutation(np.delete(np.arange(12, dtype=np.int32), target))[:target]
        shared = shared_users(by_item, target, items, scratch)

        is_shared = has[items].sum(axis=0) + has[target] > 1
        entries = np.ones(len(shared.entries)), shared.entries, shared.starts
        found = sp.csr_matrix(entries, (len(items), len(shared.weights))).toarray()
        expected = gram[np.ix_(items, items)]
        np.fill_diagonal(expected, has[items] @ (weights * is_shared))
        np.testing.assert_allclose(found @ (shared.weights[:, None] * found.T), expected, rtol=1e-5)
        np.testing.assert_allclose(shared.covered, expected.diagonal(), rtol=1e-5)
        np.testing.assert_allclose(shared.with_target, gram[target, items], rtol=1e-5)
        assert not scratch.numbers.any()
