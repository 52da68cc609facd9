"""Drawing from the items that a user does not have, by popularity, with fixed shapes and no wait for a GPU."""

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph


class UnseenItems:
    """Each user's unseen items have places from 0, from the least popular on. The padding is no item."""

    def __init__(self, graph: BipartiteGraph, device: torch.device) -> None:
        by_degree = 1 + np.argsort(graph.item_degree[1:], kind="stable")
        ranks = graph.matrix[:, by_degree].sorted_indices()
        users = np.repeat(np.arange(graph.n_users), graph.user_degree)
        seen_before = np.arange(ranks.nnz) - ranks.indptr[users]

        def on_device(array: np.ndarray) -> Tensor:
            return torch.from_numpy(array.astype(np.int64)).to(device)

        self._stride = graph.n_items  # keeps one user's keys apart from the next one's
        self._by_degree = on_device(by_degree)
        self._degrees = on_device(graph.item_degree[by_degree]).float()
        self._first_edges = on_device(ranks.indptr)
        # For each edge: its item's rank, and the number of the user's unseen items before that.
        self._rank_keys = on_device(users * self._stride + ranks.indices)
        self._place_keys = on_device(users * self._stride + ranks.indices - seen_before)

    @classmethod
    def of(cls, graph: BipartiteGraph, device: torch.device) -> "UnseenItems":
        return graph.derived(("unseen items", device), lambda: cls(graph, device))

    def count(self, users: Tensor) -> Tensor:
        return len(self._by_degree) - (self._first_edges[users + 1] - self._first_edges[users])

    def count_below(self, users: Tensor, degrees: Tensor) -> Tensor:
        """How many of each user's unseen items have a lower degree than this."""
        ranks = torch.searchsorted(self._degrees, degrees.float())
        return ranks - (torch.searchsorted(self._rank_keys, users * self._stride + ranks) - self._first_edges[users])

    def at(self, users: Tensor, places: Tensor) -> Tensor:
        """B x n items, for B users and n places of each."""
        edges = torch.searchsorted(self._place_keys, users[:, None] * self._stride + places, right=True)
        ranks = places + edges - self._first_edges[users, None]
        return self._by_degree[ranks.clamp(max=len(self._by_degree) - 1)]


def uniform_places(sizes: Tensor, count: int) -> Tensor:
    """B x count places, each below its row's size."""
    draws = torch.randint(1 << 62, (len(sizes), count), device=sizes.device)
    return draws % sizes.clamp(min=1)[:, None]


def distinct_places(sizes: Tensor, count: int) -> Tensor:
    """The same without repeats in a row, where its size allows that. This is Floyd's algorithm."""
    places = sizes.new_empty(len(sizes), 0)
    for n_left in reversed(range(count)):
        limits = (sizes - n_left).clamp(min=1)
        drawn = uniform_places(limits, 1)
        is_taken = (places == drawn).any(1, keepdim=True)
        places = torch.cat([places, torch.where(is_taken, limits[:, None] - 1, drawn)], dim=1)
    return places
