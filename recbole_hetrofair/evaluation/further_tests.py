"""Ranking for a test that was no part of a run's data, and so may have users and items that the model does not know."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
import torch
from torch import Tensor

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph, binary_matrix
from recbole_hetrofair.evaluation.batches import HeldOutBatch
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.evaluation.scoring import user_batches

Pairs = tuple[np.ndarray, np.ndarray]


def _numbered(known_ids: np.ndarray, ids: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the known ids followed by the new ones, and the number of each of `ids` among those."""
    new_ids = ids[~ids.isin(known_ids[1:])].unique()
    all_ids = np.concatenate([known_ids.astype(object), np.asarray(new_ids, object)])
    return all_ids, 1 + pd.Index(all_ids[1:]).get_indexer(ids)


@dataclass(frozen=True)
class FurtherTest:
    """A new user gets the popular items. A new item ranks last, and counts as missed."""

    user_ids: np.ndarray
    item_ids: np.ndarray
    graph: BipartiteGraph  # of the training interactions, with room for the new ids
    known: BipartiteGraph  # also of the validation interactions; lists leave these out
    held_out: sp.csr_matrix
    n_known_users: int

    @classmethod
    def of(
        cls, users: pd.Series, items: pd.Series, ids: tuple[np.ndarray, np.ndarray], training: Pairs, known: Pairs
    ) -> "FurtherTest":
        """`users` and `items` are the test's pairs as typed. Any that is `known` is dropped."""
        user_ids, user_numbers = _numbered(ids[0], users)
        item_ids, item_numbers = _numbered(ids[1], items)
        shape = len(user_ids), len(item_ids)
        known_graph = BipartiteGraph(*known, *shape)
        held_out = binary_matrix(user_numbers, item_numbers, shape) > known_graph.matrix
        held_out.sort_indices()
        return cls(user_ids, item_ids, BipartiteGraph(*training, *shape), known_graph, held_out, len(ids[0]))

    def rank(self, scores_of: Callable[[Tensor], Tensor], k: int) -> Ranking:
        """`scores_of` gives the model's users x items scores."""
        judged = torch.from_numpy(np.flatnonzero(self.held_out.getnnz(axis=1)))
        parts = []
        for users in user_batches(judged, self.graph.n_items):
            own_scores = scores_of(torch.where(users < self.n_known_users, users, 0)).cpu()
            scores = own_scores.new_full((len(users), self.graph.n_items), torch.finfo(own_scores.dtype).min)
            scores[:, : own_scores.shape[1]] = own_scores
            rows, items = map(torch.from_numpy, np.array(self.held_out[users.numpy()].nonzero(), np.int64))
            parts.append(HeldOutBatch(users, self.known.history(users), rows, items).rank(scores, k, self.graph))
        return Ranking.join(parts)

    def most_popular(self, k: int) -> Ranking:
        popularity = torch.from_numpy(self.graph.item_degree).float()
        return self.rank(lambda users: popularity.expand(len(users), -1), k)
