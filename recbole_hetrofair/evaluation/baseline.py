"""The most popular items for everyone: what any recommender must beat."""

import numpy as np

from recbole_hetrofair.core.common.interfaces import Loader
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph, binary_matrix
from recbole_hetrofair.core.reranking.sparse_lists import SparseLists
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.evaluation.batches import held_out_batches
from recbole_hetrofair.evaluation.ranking import Ranking

_USERS_PER_BATCH = 1 << 16


def most_popular(loader: Loader, graph: BipartiteGraph, k: int) -> Ranking:
    """Item-to-item weights that are all zero leave exactly this order."""
    no_weights = SparseRows.of(binary_matrix([], [], (graph.n_items, graph.n_items)))
    lists = SparseLists(
        no_weights, SparseRows.of(graph.matrix), graph.item_degree, np.ones(graph.n_items, np.float32), k
    )
    parts = []
    for batch in held_out_batches(loader, _USERS_PER_BATCH):
        cells, shape = (batch.history, (batch.rows, batch.items)), (len(batch.users), graph.n_items)
        known, held = (SparseRows.of(binary_matrix(*pairs, shape)) for pairs in cells)
        parts.append(Ranking.of_sparse(lists, batch.users.numpy(), known, held, k, None))
    return Ranking.join(parts)
