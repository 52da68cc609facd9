"""EASE (Steck, WWW 2019) within a memory budget: scores X B, where B_ij = -P_ij / P_jj and P = (X'X + lambda I)^-1."""

import logging
import math

import numpy as np
import scipy.sparse as sp
import torch
from scipy.linalg import lapack

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking.candidates import Candidates
from recbole_hetrofair.reranking.queries import Queries
from recbole_hetrofair.reranking.terms import Term

logger = logging.getLogger(__name__)
_BLOCK = 512


def covered_items(graph: BipartiteGraph, memory_gb: float) -> np.ndarray:
    """The most popular items whose float32 square matrix fits the budget."""
    size = max(1, math.isqrt(int(memory_gb * 1e9 / 4)))
    return np.sort(np.argsort(-graph.item_degree, kind="stable")[:size])


def _inverse_gram(interactions: sp.csr_matrix, regularisation: float) -> np.ndarray:
    """Built, factorised and inverted in one array."""
    size, by_item = interactions.shape[1], interactions.T.tocsr()
    gram = np.empty((size, size), np.float32)
    for start in range(0, size, _BLOCK):
        (by_item[start : start + _BLOCK] @ interactions).toarray(out=gram[start : start + _BLOCK])
    gram[np.diag_indices(size)] += regularisation
    factor, failed = lapack.spotrf(gram.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise HetroFairError(f"blend_lambda={regularisation} is too small for a stable inverse. Raise it.")
    inverse = lapack.spotri(factor, lower=True, overwrite_c=True)[0].T
    # LAPACK fills one triangle.
    for start in range(0, size, _BLOCK):
        stop = start + _BLOCK
        corner = inverse[start:stop, start:stop]
        corner[:] = np.triu(corner) + np.triu(corner, 1).T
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
        """users x `self.items`, on the CPU."""
        rows = self._interactions[users.cpu().numpy()]
        items, starts = torch.from_numpy(rows.indices).long(), torch.from_numpy(rows.indptr[:-1]).long()
        return torch.nn.functional.embedding_bag(items, self._weights, starts, mode="sum")

    def standardised(self, users: np.ndarray, own: np.ndarray, candidates: Candidates) -> np.ndarray:
        """users x all items. Those that the term does not cover keep the model's `own` score, standardised."""
        scores = self.scores(torch.from_numpy(users)).numpy().astype(own.dtype, copy=False)
        if scores.shape == own.shape:
            candidates.standardise(scores)
            return scores
        whole, items = own.copy(), self.items[self.items > 0]
        covered = np.pad(scores[:, self.items > 0], ((0, 0), (1, 0)))
        candidates.standardise(whole)
        candidates.among(items).standardise(covered)
        whole[:, items] = covered[:, 1:]
        return whole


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
