"""Scoring histories with sparse item-to-item weights."""

import numpy as np

from recbole_hetrofair.core.reranking.packed_rows import PackedRows
from recbole_hetrofair.core.reranking.sparse_rows import MOST_ROWS_TO_SLICE, SparseRows

# An item without evidence scores its popularity times this: next to nothing, but in the order that users expect.
_FLOOR = np.float32(1e-18)
# A score that is no larger than this counts as no evidence.
LEAST_EVIDENCE = 1e-10


def floor_scores(popularity: np.ndarray) -> np.ndarray:
    """Return the score that each item has without evidence."""
    return popularity.astype(np.float32) * _FLOOR


def recency_weights(ranks: np.ndarray, power: float) -> np.ndarray:
    """Return rank ** -power for each rank. The latest item has rank 1."""
    if not power:
        return np.ones(len(ranks), np.float32)
    return ranks.astype(np.float32) ** np.float32(-power)


def rows_sent(weights: SparseRows | PackedRows, items: np.ndarray, n_columns: int) -> SparseRows:
    """Return the row of `weights` for each of these items, which holds what that item adds to the scores."""
    if len(items) <= MOST_ROWS_TO_SLICE or not isinstance(weights, SparseRows):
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


def history_scores(weights: SparseRows | PackedRows, histories: SparseRows, n_columns: int) -> np.ndarray:
    """Return the product histories @ weights, as a dense users x columns array."""
    return summed_by_user(rows_sent(weights, histories.indices, n_columns), histories, n_columns)
