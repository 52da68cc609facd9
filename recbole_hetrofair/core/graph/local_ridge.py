"""Sparse item-to-item weights: a ridge regression of each item on its neighbours.

    w_u  = (d_u / mean d_u) ** -user_power
    G    = X' diag(w) X
    N(j) = the items i != j with the largest G_ij / sqrt(G_ii)
    b_j  = solve(G[N, N] + diag(ridge + ridge_per_degree * G_ii), G[N, j])

G is never held whole. Conjugate gradients multiply by it through X, where only users with two or more of the
neighbours matter. The few most popular items would dominate that cost, so their columns of G are stored.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import prange

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.order_statistics import kth_largest
from recbole_hetrofair.core.graph.shared_users import Scratch, SharedUsers, UsersByItem, new_scratch, shared_users
from recbole_hetrofair.core.graph.sparse_products import fixed_width_matrix
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

# The search for neighbours costs the square of a user's degree, so it sees at most this many of a user's items.
_ITEMS_SEEN_OF_A_USER = 1000
_STORED_COLUMNS = 256
_MOST_STEPS = 200
_ROWS_AT_ONCE = 50_000
# The relative residual. A loose one costs no accuracy in the lists, but a small problem can afford to be exact.
_LOOSE, _TIGHT, _SMALL_EDGES = 0.02, 1e-6, 50_000


class RidgeProblem(NamedTuple):
    n_neighbours: int
    ridge: float
    ridge_per_degree: float
    user_power: float
    item_power: float


class _Data(NamedTuple):
    user_starts: np.ndarray
    items: np.ndarray
    item_starts: np.ndarray
    users: np.ndarray
    user_weights: np.ndarray
    diagonal: np.ndarray  # G_ii
    inverse_norms: np.ndarray
    penalties: np.ndarray
    stored_place: np.ndarray  # an item's column in `stored`, or -1
    stored: np.ndarray


@kernel
def _find_neighbours(data: _Data, j: int, sums: np.ndarray, touched: np.ndarray, found: np.ndarray) -> int:
    """Write N(j) to `found`, and return its size. `sums` must be all 0, and is left so."""
    if len(found) >= len(sums) - 1:  # there is room for every other item
        found[:j], found[j:] = np.arange(j), np.arange(j + 1, len(sums))
        return len(found)
    items, count = data.items, 0
    sums[j] = 1  # so that it is never listed
    for user in data.users[data.item_starts[j] : data.item_starts[j + 1]]:
        start, stop, weight = data.user_starts[user], data.user_starts[user + 1], data.user_weights[user]
        stride = (stop - start + _ITEMS_SEEN_OF_A_USER - 1) // _ITEMS_SEEN_OF_A_USER
        for edge in range(start + j % stride, stop, stride):
            item = items[np.uint64(edge)]
            touched[count] = item
            count += sums[item] == 0
            sums[item] += weight
    keys = np.empty(count, np.float32)
    for place in range(count):
        item = touched[place]
        keys[place], sums[item] = sums[item] * data.inverse_norms[item], 0
    sums[j] = 0
    if count <= len(found):
        found[:count] = touched[:count]
        return count
    least, taken = kth_largest(keys, len(found)), 0
    for place in range(count):  # fewer keys than `found` holds are above the least, so this stays in bounds
        found[taken] = touched[place]
        taken += keys[place] > least
    for place in range(count):
        if taken < len(found) and keys[place] == least:
            found[taken] = touched[place]
            taken += 1
    return taken


@kernel(fastmath=True)
def _dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    total = np.float32(0)
    for place in range(len(left)):
        total += left[place] * right[place]
    return total


@kernel(fastmath=True)
def _multiply(
    shared: SharedUsers,
    block: np.ndarray,
    other_diagonal: np.ndarray,
    direction: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """The regularised G[N, N] times `direction`. `block` has the rows of the stored items, which come last.

    `other_diagonal` is the part of the diagonal that neither `shared` nor `block` holds.
    """
    first = shared.starts
    entries = shared.entries
    n_unstored = len(first) - 1
    sums[:] = 0
    for place in range(n_unstored):
        share = direction[place]
        for entry in range(first[place], first[place + 1]):
            sums[entries[np.uint64(entry)]] += share
    for user in range(len(sums)):
        sums[user] *= shared.weights[user]
    for place in range(n_unstored):
        total = np.float32(0)
        for entry in range(first[place], first[place + 1]):
            total += sums[entries[np.uint64(entry)]]
        out[place] = total + other_diagonal[place] * direction[place]
    for row in range(len(block)):
        share, values = direction[n_unstored + row], block[row]
        for place in range(n_unstored):
            out[place] += share * values[place]
        out[n_unstored + row] = _dot(values, direction) + other_diagonal[n_unstored + row] * share


@kernel(fastmath=True)
def _solve_item(
    data: _Data, j: int, neighbours: np.ndarray, tolerance: float, scratch: Scratch, solution: np.ndarray
) -> None:
    """Solve for b_j by conjugate gradients. `neighbours` is reordered in place, so that the stored items come last."""
    is_stored = data.stored_place[neighbours] >= 0
    unstored, stored = neighbours[~is_stored], neighbours[is_stored]
    size = len(neighbours)
    n_unstored = len(unstored)
    neighbours[:n_unstored] = unstored
    neighbours[n_unstored:] = stored
    columns = data.stored_place[stored]
    shared = shared_users(UsersByItem(data.item_starts, data.users, data.user_weights), j, unstored, scratch)

    block = np.empty((len(stored), size), np.float32)
    residual = np.empty(size, np.float32)
    other_diagonal = np.empty(size, np.float32)
    preconditioner = np.empty(size, np.float32)
    for place in range(size):
        item = neighbours[place]
        for row in range(len(stored)):
            block[row, place] = data.stored[item, columns[row]]
        penalised_diagonal = data.diagonal[item] + data.penalties[item]
        preconditioner[place] = 1 / penalised_diagonal
        if place < n_unstored:
            other_diagonal[place] = penalised_diagonal - shared.covered[place]
            residual[place] = shared.with_target[place]
        else:
            other_diagonal[place] = data.penalties[item]
            residual[place] = data.stored[j, columns[place - n_unstored]]

    direction = residual * preconditioner
    product = np.empty(size, np.float32)
    sums = np.empty_like(shared.weights)
    squared_residual = _dot(residual, direction)
    small_enough = squared_residual * tolerance * tolerance
    for _ in range(_MOST_STEPS):
        if squared_residual <= small_enough:
            break
        _multiply(shared, block, other_diagonal, direction, sums, product)
        step = squared_residual / _dot(direction, product)
        before = squared_residual
        squared_residual = np.float32(0)
        for place in range(size):
            solution[place] += step * direction[place]
            residual[place] -= step * product[place]
            squared_residual += residual[place] * residual[place] * preconditioner[place]
        for place in range(size):
            direction[place] = residual[place] * preconditioner[place] + squared_residual / before * direction[place]


@kernel(parallel=True)
def _solve(
    data: _Data, tolerance: float, most_entries: int, threads: int, neighbours: np.ndarray, weights: np.ndarray
) -> None:
    n_items, n_users = len(neighbours), len(data.user_weights)
    for thread in prange(threads):
        sums, touched = np.zeros(n_items, np.float32), np.empty(n_items + 1, np.uint32)
        scratch = new_scratch(n_users, most_entries)
        for j in range(np.int64(thread), n_items, threads):
            count = _find_neighbours(data, j, sums, touched, neighbours[j])
            _solve_item(data, j, neighbours[j, :count], tolerance, scratch, weights[j])


def _stored_columns(by_item: sp.csr_matrix, weighted_columns: sp.csr_matrix) -> np.ndarray:
    """Return their product as a dense array. It goes in parts, since the sparse product is larger still."""
    stored = np.zeros((by_item.shape[0], weighted_columns.shape[1]), np.float32)
    for first in range(0, len(stored), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        (by_item[rows] @ weighted_columns).toarray(out=stored[rows])
    return stored


def _unsigned(indices: np.ndarray) -> np.ndarray:
    """A kernel need not check an unsigned index for being negative."""
    return indices.astype(np.int32, copy=False).view(np.uint32)


def _prepare(graph: BipartiteGraph, problem: RidgeProblem) -> _Data:
    by_user = graph.matrix
    by_item = by_user.T.tocsr()
    mean_degree = max(graph.n_edges, 1) / max(int(np.count_nonzero(graph.user_degree)), 1)
    user_weights = ((np.maximum(graph.user_degree, 1) / mean_degree) ** -problem.user_power).astype(np.float32)
    diagonal = by_item @ user_weights
    heavy = np.argsort(-graph.item_degree, kind="stable")[: min(_STORED_COLUMNS, graph.n_items // 4)]
    stored_place = np.full(graph.n_items, -1, np.int32)
    stored_place[heavy] = np.arange(len(heavy))
    return _Data(
        user_starts=by_user.indptr.astype(np.int64),
        items=_unsigned(by_user.indices),
        item_starts=by_item.indptr.astype(np.int64),
        users=_unsigned(by_item.indices),
        user_weights=user_weights,
        diagonal=diagonal,
        inverse_norms=np.maximum(diagonal, np.float32(1e-20)) ** np.float32(-0.5),
        penalties=(problem.ridge + problem.ridge_per_degree * diagonal).astype(np.float32),
        stored_place=stored_place,
        stored=_stored_columns(by_item, sp.diags(user_weights) @ by_user[:, heavy]),
    )


def solve(graph: BipartiteGraph, problem: RidgeProblem) -> sp.csr_matrix:
    """Row i holds what item i of a history adds to each item j: b_ji * (d_i / d_j) ** item_power."""
    size = max(1, min(problem.n_neighbours, graph.n_items - 1))
    # Item 0 may be padding, so one neighbour fewer than all can mean every item too.
    if size == graph.n_items - 2 and not graph.item_degree[0]:
        size += 1
    is_exact = size == graph.n_items - 1 or graph.n_edges <= _SMALL_EDGES
    neighbours = np.zeros((graph.n_items, size), np.int32)
    weights = np.zeros((graph.n_items, size), np.float32)
    most_entries = int(np.sort(graph.item_degree)[-size:].sum())
    tolerance = _TIGHT if is_exact else _LOOSE
    _solve(_prepare(graph, problem), tolerance, most_entries, kernel_threads(), neighbours, weights)

    scale = np.maximum(graph.item_degree, 1).astype(np.float32) ** np.float32(problem.item_power)
    for first in range(0, graph.n_items, _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        weights[rows] *= scale[neighbours[rows]]
    weights /= scale[:, None]
    return fixed_width_matrix(neighbours, weights, graph.n_items).T.tocsr()
