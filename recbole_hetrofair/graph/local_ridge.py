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

from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.graph.order_statistics import kth_largest
from recbole_hetrofair.runtime.compiling import kernel
from recbole_hetrofair.runtime.threads import kernel_threads

# The search for neighbours costs the square of a user's degree, so it sees at most this many of a user's items.
_ITEMS_SEEN_OF_A_USER = 1000
_STORED_COLUMNS = 256
_MOST_STEPS = 200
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
    if len(found) >= len(sums) - 1:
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
    for place in range(count):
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


@kernel
def _shared_users(
    data: _Data, j: int, light: np.ndarray, marks: np.ndarray, entries: np.ndarray, local_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """For each of these items, its users who have another of them too, renumbered from 1 in `entries`.

    Returns where each item's entries start, G_ij, the part of G_ii that the entries make up, and the count of users.
    `marks` holds for each user how often they were met, and then their new number; it is left clear.
    """
    users, starts, weights, size = data.users, data.item_starts, data.user_weights, len(light)
    first, target, covered = np.zeros(size + 1, np.int64), np.zeros(size, np.float32), np.zeros(size, np.float32)
    for user in users[starts[j] : starts[j + 1]]:
        marks[user] = -1
    for item in light:
        for edge in range(starts[item], starts[item + 1]):
            marks[users[np.uint64(edge)]] -= 2
    count, n_local = 0, 1
    for place in range(size):
        for edge in range(starts[light[place]], starts[light[place] + 1]):
            user = users[np.uint64(edge)]
            entries[count] = user
            count += marks[user] != -2
            marks[user] *= marks[user] != -2
        first[place + 1] = count
    kept = entries[:count].copy()
    for place in range(size):
        for entry in range(first[place], first[place + 1]):
            user = kept[entry]
            mark, weight = marks[user], weights[user]
            if mark < 0:  # the lowest bit still says whether the user has j
                mark = marks[user] = 2 * n_local + (mark & 1)
                local_weights[n_local] = weight
                n_local += 1
            entries[entry] = mark >> 1
            target[place] += weight * np.float32(mark & 1)
            covered[place] += weight
    for user in kept:
        marks[user] = 0
    for user in users[starts[j] : starts[j + 1]]:
        marks[user] = 0
    return first, target, covered, n_local


@kernel(fastmath=True)
def _multiply(
    first: np.ndarray,
    entries: np.ndarray,
    local_weights: np.ndarray,
    block: np.ndarray,
    rest: np.ndarray,
    direction: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """The regularised G[N, N] times `direction`. `block` has the rows of the stored items, which come last."""
    n_light = len(first) - 1
    sums[:] = 0
    for place in range(n_light):
        share = direction[place]
        for entry in range(first[place], first[place + 1]):
            sums[entries[np.uint64(entry)]] += share
    for user in range(len(sums)):
        sums[user] *= local_weights[user]
    for place in range(n_light):
        total = np.float32(0)
        for entry in range(first[place], first[place + 1]):
            total += sums[entries[np.uint64(entry)]]
        out[place] = total + rest[place] * direction[place]
    for row in range(len(block)):
        share, values = direction[n_light + row], block[row]
        for place in range(n_light):
            out[place] += share * values[place]
        out[n_light + row] = _dot(values, direction) + rest[n_light + row] * share


@kernel(fastmath=True)
def _solve_item(
    data: _Data,
    j: int,
    neighbours: np.ndarray,
    tolerance: float,
    marks: np.ndarray,
    entries: np.ndarray,
    local_weights: np.ndarray,
    solution: np.ndarray,
) -> None:
    is_light = data.stored_place[neighbours] < 0
    light, heavy = neighbours[is_light], neighbours[~is_light]
    size, n_light, columns = len(neighbours), len(light), data.stored_place[heavy]
    neighbours[:n_light], neighbours[n_light:] = light, heavy
    first, target, covered, n_local = _shared_users(data, j, light, marks, entries, local_weights)
    block = np.empty((len(heavy), size), np.float32)
    residual, rest, scaling = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for place in range(size):
        item = neighbours[place]
        for row in range(len(heavy)):
            block[row, place] = data.stored[item, columns[row]]
        whole = data.diagonal[item] + data.penalties[item]
        scaling[place] = 1 / whole
        rest[place] = whole - covered[place] if place < n_light else data.penalties[item]
        residual[place] = target[place] if place < n_light else data.stored[j, columns[place - n_light]]
    direction, product, sums = residual * scaling, np.empty(size, np.float32), np.empty(n_local, np.float32)
    energy = _dot(residual, direction)
    enough = energy * tolerance * tolerance
    for _ in range(_MOST_STEPS):
        if energy <= enough:
            break
        _multiply(first, entries, local_weights, block, rest, direction, sums, product)
        step, before, energy = energy / _dot(direction, product), energy, np.float32(0)
        for place in range(size):
            solution[place] += step * direction[place]
            residual[place] -= step * product[place]
            energy += residual[place] * residual[place] * scaling[place]
        for place in range(size):
            direction[place] = residual[place] * scaling[place] + energy / before * direction[place]


@kernel(parallel=True)
def _solve(
    data: _Data, tolerance: float, most_entries: int, threads: int, neighbours: np.ndarray, weights: np.ndarray
) -> None:
    n_items, n_users = len(neighbours), len(data.user_weights)
    for thread in prange(threads):
        sums, touched = np.zeros(n_items, np.float32), np.empty(n_items + 1, np.uint32)
        marks, local_weights = np.zeros(n_users, np.int32), np.zeros(n_users + 1, np.float32)
        entries = np.empty(most_entries + 1, np.uint32)
        for j in range(np.int64(thread), n_items, threads):
            count = _find_neighbours(data, j, sums, touched, neighbours[j])
            _solve_item(data, j, neighbours[j, :count], tolerance, marks, entries, local_weights, weights[j])


def _prepare(graph: BipartiteGraph, problem: RidgeProblem) -> _Data:
    by_user, by_item, degrees = graph.matrix, graph.matrix.T.tocsr(), np.maximum(graph.user_degree, 1)
    mean_degree = max(graph.n_edges, 1) / max(int(np.count_nonzero(graph.user_degree)), 1)
    user_weights = ((degrees / mean_degree) ** -problem.user_power).astype(np.float32)
    diagonal = by_item @ user_weights
    heavy = np.argsort(-graph.item_degree, kind="stable")[: min(_STORED_COLUMNS, graph.n_items // 4)]
    stored_place = np.full(graph.n_items, -1, np.int32)
    stored_place[heavy] = np.arange(len(heavy))
    stored = (by_item @ (sp.diags(user_weights) @ by_user[:, heavy])).toarray().astype(np.float32, copy=False)
    return _Data(
        *(by_user.indptr.astype(np.int64), by_user.indices.astype(np.uint32)),
        *(by_item.indptr.astype(np.int64), by_item.indices.astype(np.uint32)),
        *(user_weights, diagonal, np.maximum(diagonal, np.float32(1e-20)) ** np.float32(-0.5)),
        *((problem.ridge + problem.ridge_per_degree * diagonal).astype(np.float32), stored_place, stored),
    )


def solve(graph: BipartiteGraph, problem: RidgeProblem) -> sp.csr_matrix:
    """Row i holds what item i of a history adds to each item j: b_ji * (d_i / d_j) ** item_power."""
    data, size = _prepare(graph, problem), max(1, min(problem.n_neighbours, graph.n_items - 1))
    # Item 0 may be padding, so one neighbour fewer than all can mean every item too.
    size += size == graph.n_items - 2 and not graph.item_degree[0]
    exact = size == graph.n_items - 1 or graph.n_edges <= _SMALL_EDGES
    neighbours, weights = np.zeros((graph.n_items, size), np.int32), np.zeros((graph.n_items, size), np.float32)
    most_entries = int(np.sort(graph.item_degree)[-size:].sum())
    _solve(data, _TIGHT if exact else _LOOSE, most_entries, kernel_threads(), neighbours, weights)
    del data
    starts = np.arange(graph.n_items + 1) * size
    by_target = sp.csr_matrix((weights.ravel(), neighbours.ravel(), starts), (graph.n_items,) * 2)
    scale = np.maximum(graph.item_degree, 1).astype(np.float32) ** np.float32(problem.item_power)
    weights *= scale[neighbours]
    weights /= scale[:, None]
    by_target.eliminate_zeros()
    return by_target.T.tocsr()
