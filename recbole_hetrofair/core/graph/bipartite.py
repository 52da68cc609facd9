"""The user-item graph. Nodes are numbered users first, then items."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import ArrayLike

Derived = TypeVar("Derived")


def binary_matrix(users: ArrayLike, items: ArrayLike, shape: tuple[int, int]) -> sp.csr_matrix:
    """A users x items matrix with sorted rows and a one for each distinct pair."""
    users, items = np.asarray(users), np.asarray(items)
    matrix = sp.csr_matrix((np.ones(len(users), np.float32), (users, items)), shape=shape)
    matrix.data[:] = 1
    return matrix


class BipartiteGraph:
    """Undirected, without self loops; a repeated pair is one edge."""

    def __init__(self, users: ArrayLike, items: ArrayLike, n_users: int, n_items: int) -> None:
        self.n_users, self.n_items, self.n_nodes = n_users, n_items, n_users + n_items
        self.matrix = binary_matrix(users, items, (n_users, n_items))
        self.n_edges: int = self.matrix.nnz
        self.user_degree = np.diff(self.matrix.indptr).astype(np.int64)
        self.item_degree = np.bincount(self.matrix.indices, minlength=n_items)
        self.degree = np.concatenate([self.user_degree, self.item_degree])
        # For each entry of `matrix`, where the rows have an order: 1 for the user's latest item, 2 for the one before.
        self.recency_ranks: np.ndarray | None = None
        self._derived: dict[Hashable, Any] = {}

    def set_times(self, users: np.ndarray, items: np.ndarray, times: np.ndarray) -> None:
        """From the rows that made the graph. Among equal times the later row is the later event."""
        order = np.argsort(times, kind="stable")[::-1]
        order = order[np.argsort(users[order], kind="stable")]
        # The first occurrence of a pair is its latest, and `unique` returns pairs in the matrix's order.
        _, latest = np.unique(users[order].astype(np.int64) * self.n_items + items[order], return_index=True)
        places = np.empty(len(latest), np.int32)
        places[np.argsort(latest)] = np.arange(1, len(latest) + 1)
        self.recency_ranks = places - np.repeat(self.matrix.indptr[:-1], self.user_degree)

    @property
    def ranked_matrix(self) -> sp.csr_matrix:
        """`matrix` with the recency ranks as its values; all ones where the rows have no order."""
        if self.recency_ranks is None:
            return self.matrix
        parts = self.recency_ranks, self.matrix.indices, self.matrix.indptr
        return self.derived("ranked", lambda: sp.csr_matrix(parts, self.matrix.shape))

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The user node and the item node of each edge, sorted by user."""
        return np.repeat(np.arange(self.n_users), self.user_degree), self.matrix.indices.astype(np.int64) + self.n_users

    def adjacency(self) -> sp.csr_matrix:
        """nodes x nodes, with each edge in both directions."""
        return sp.bmat([[None, self.matrix], [self.matrix.T, None]], format="csr")

    def degree_power(self, exponent: float) -> np.ndarray:
        """degree ** exponent; an isolated node sends and receives nothing, so it counts as 1."""
        return np.maximum(self.degree, 1).astype(np.float64) ** exponent

    def history(self, users: torch.Tensor, items: torch.Tensor | None = None) -> tuple[torch.Tensor, torch.Tensor]:
        """Positions (row in `users`, column in `items` or in the catalogue) that are edges."""
        block = self.matrix[users.cpu().numpy()]
        if items is not None:
            block = block[:, items.cpu().numpy()]
        rows = np.repeat(np.arange(len(users)), np.diff(block.indptr))
        return torch.from_numpy(rows).to(users.device), torch.from_numpy(block.indices).long().to(users.device)

    def derived(self, key: Hashable, build: Callable[[], Derived]) -> Derived:
        """An operator's own layout of this graph, built on first use."""
        if key not in self._derived:
            self._derived[key] = build()
        return self._derived[key]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_derived": {}}
