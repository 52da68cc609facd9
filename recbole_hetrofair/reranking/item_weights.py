"""Scoring histories with sparse item-to-item weights."""

from typing import NamedTuple

import numpy as np

# An item without evidence scores its popularity times this: next to nothing, but in the order that users expect.
_FLOOR = np.float32(1e-18)
LEAST_EVIDENCE = 1e-10


class Rows(NamedTuple):
    """A CSR matrix as plain arrays, which a kernel takes and which need no scipy."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, matrix: "Rows") -> "Rows":
        return cls(matrix.indptr, matrix.indices, matrix.data)

    def take(self, rows: np.ndarray) -> "Rows":
        spans = list(map(slice, self.indptr[rows].tolist(), self.indptr[rows + 1].tolist())) or [slice(0)]
        starts = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(self.indptr[rows + 1] - self.indptr[rows], out=starts[1:])
        return Rows(starts, *(np.concatenate([part[span] for span in spans]) for part in (self.indices, self.data)))


def floor_scores(popularity: np.ndarray) -> np.ndarray:
    return popularity.astype(np.float32) * _FLOOR


def recency_weights(ranks: np.ndarray, power: float) -> np.ndarray:
    """The latest item has rank 1."""
    return ranks.astype(np.float32) ** np.float32(-power)


def history_scores(weights: Rows, histories: Rows, floor: np.ndarray) -> np.ndarray:
    """users x items. The data of `histories` weighs their items."""
    sent, n_users = weights.take(histories.indices), len(histories.indptr) - 1
    if (histories.data != 1).any():
        np.multiply(sent.data, np.repeat(histories.data, np.diff(sent.indptr)), out=sent.data)
    if n_users == 1:
        scores = floor.copy()
        np.add.at(scores, sent.indices, sent.data)
        return scores[None]
    import scipy.sparse as sp  # slow to import, and a single request does without

    starts = sent.indptr[histories.indptr].astype(sent.indices.dtype)
    scores = sp.csr_matrix((sent.data, sent.indices, starts), (n_users, len(floor))).toarray()
    scores += floor
    return scores
