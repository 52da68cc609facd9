"""EASE (Steck, WWW 2019) within a memory budget: scores X B, where B_ij = -P_ij / P_jj and P = (X'X + lambda I)^-1."""

import logging
import math

import numpy as np
import scipy.sparse as sp
import torch
from scipy.linalg import lapack

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.candidates import Candidates
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms import Term

logger = logging.getLogger(__name__)
_ROWS_PER_BLOCK = 512
_BYTES_PER_GB = 1e9
_BYTES_PER_WEIGHT = 4


def covered_items(graph: BipartiteGraph, memory_gb: float) -> np.ndarray:
    """Return the sorted ids of as many of the most popular items as a square matrix within the budget can hold."""
    most_weights = int(memory_gb * _BYTES_PER_GB / _BYTES_PER_WEIGHT)
    size = max(1, math.isqrt(most_weights))
    by_popularity = np.argsort(-graph.item_degree, kind="stable")
    return np.sort(by_popularity[:size])


def _inverse_gram(interactions: sp.csr_matrix, regularisation: float) -> np.ndarray:
    """Return P = (X'X + lambda I)^-1. To save memory, it is built, factorised and inverted in one array."""
    size = interactions.shape[1]
    by_item = interactions.T.tocsr()
    gram = np.empty((size, size), np.float32)
    for start in range(0, size, _ROWS_PER_BLOCK):
        stop = start + _ROWS_PER_BLOCK
        (by_item[start:stop] @ interactions).toarray(out=gram[start:stop])
    gram[np.diag_indices(size)] += regularisation
    factor, failed = lapack.spotrf(gram.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise HetroFairError(f"blend_lambda={regularisation} is too small for a stable inverse. Raise it.")
    inverse = lapack.spotri(factor, lower=True, overwrite_c=True)[0].T
    # LAPACK fills only one triangle, so mirror it into the other.
    for start in range(0, size, _ROWS_PER_BLOCK):
        stop = start + _ROWS_PER_BLOCK
        diagonal_block = inverse[start:stop, start:stop]
        diagonal_block[:] = np.triu(diagonal_block) + np.triu(diagonal_block, 1).T
        inverse[stop:, start:stop] = inverse[start:stop, stop:].T
    return inverse


class ItemToItem:
    def __init__(self, graph: BipartiteGraph, regularisation: float, memory_gb: float) -> None:
        self.regularisation = regularisation
        self.items = covered_items(graph, memory_gb)
        if len(self.items) < graph.n_items:
            logger.warning(
                "The item-to-item term covers the %d most popular of %d items, to fit blend_memory_gb=%g. "
                "The others keep the model's score.",
                len(self.items),
                graph.n_items - 1,
                memory_gb,
            )
        self._interactions = graph.matrix[:, self.items]
        weights = _inverse_gram(self._interactions, regularisation)
        weights /= -weights.diagonal()
        np.fill_diagonal(weights, 0)
        self._weights = torch.from_numpy(weights)

    def scores(self, users: torch.Tensor) -> torch.Tensor:
        """Return the scores as users x `self.items`, on the CPU."""
        rows = self._interactions[users.cpu().numpy()]
        items = torch.from_numpy(rows.indices).long()
        starts = torch.from_numpy(rows.indptr[:-1]).long()
        return torch.nn.functional.embedding_bag(items, self._weights, starts, mode="sum")

    def standardised(self, users: np.ndarray, model_scores: np.ndarray, candidates: Candidates) -> np.ndarray:
        """Return standardised scores, as users x all items. An item that EASE does not cover gets the model's."""
        scores = self.scores(torch.from_numpy(users)).numpy().astype(model_scores.dtype, copy=False)
        if scores.shape == model_scores.shape:
            candidates.standardise(scores)
            return scores
        all_scores = model_scores.copy()
        candidates.standardise(all_scores)
        is_real_item = self.items > 0
        items = self.items[is_real_item]
        # Candidates expect the padding item in column 0.
        covered_scores = np.pad(scores[:, is_real_item], ((0, 0), (1, 0)))
        candidates.among(items).standardise(covered_scores)
        all_scores[:, items] = covered_scores[:, 1:]
        return all_scores


class EaseTerm(Term):
    """EASE within a blend. It is not registered, since no model file can hold it."""

    name = "ease"

    def __init__(self, solved: ItemToItem) -> None:
        super().__init__({}, {})
        self._solved = solved

    def standardised_scores(self, queries: Queries, deviation: float) -> np.ndarray:
        assert queries.users is not None
        assert queries.model_scores is not None
        scores = self._solved.standardised(queries.users, queries.model_scores, queries.candidates)
        scores *= deviation
        return scores
