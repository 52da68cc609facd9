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


def _weighed(sent: Rows, weights: np.ndarray) -> np.ndarray:
    if (weights != 1).any():
        np.multiply(sent.data, np.repeat(weights, np.diff(sent.indptr)), out=sent.data)
    return sent.data


def history_scores(weights: Rows, histories: Rows, floor: np.ndarray) -> np.ndarray:
    """users x items. The data of `histories` weighs their items."""
    n_users, n_items = len(histories.indptr) - 1, len(floor)
    if n_users == 1:
        sent = weights.take(histories.indices)
        np.add.at(scores := floor.copy(), sent.indices, _weighed(sent, histories.data))
        return scores[None]
    import scipy.sparse as sp  # slow to import, and a single request does without

    sent = Rows.of(sp.csr_matrix(weights[::-1], (n_items, n_items))[histories.indices])
    by_user = _weighed(sent, histories.data), sent.indices, sent.indptr[histories.indptr]
    scores = sp.csr_matrix(by_user, (n_users, n_items)).toarray()
    scores += floor
    return scores
