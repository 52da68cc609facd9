"""The items that are most like each item, for a model with text:

    alike_ij = K_ij + 2 * (the number of users of both) / sqrt((d_i + 5) (d_j + 5))

K is the cosine of the texts, and d an item's number of users. Each part counts for an item's nearest ones by it.
"""

import scipy.sparse as sp

from recbole_hetrofair.core.graph.sparse_products import largest_of_product
from recbole_hetrofair.core.reranking.packed_rows import stored_matrix, unpacked
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import Text
from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.fitting.components import Components

_WEIGHT_OF_USERS = 2
_DAMPING = 5
_NEAREST_BY_USERS = 100
_NEIGHBOURS = 50


def alike_arrays(components: Components) -> Arrays:
    graph = components.graph
    squared = unpacked(stored_matrix(components.terms.get(Text.name).arrays, Text.matrix_name()))
    # The term's matrix has an item's nearest ones in its column.
    by_text = sp.csr_matrix((squared.data, squared.indices, squared.indptr), (graph.n_items, graph.n_items)).T.sqrt()
    users = (graph.matrix @ sp.diags((graph.item_degree + _DAMPING) ** -0.5)).tocsr()
    by_users = largest_of_product(users.T.tocsr(), users, _NEAREST_BY_USERS)
    both = (by_text + _WEIGHT_OF_USERS * by_users).tocsr()
    nearest = largest_of_product(sp.identity(graph.n_items, format="csr"), both, _NEIGHBOURS)  # of each row
    return SparseRows.of(nearest).as_arrays("alike")
