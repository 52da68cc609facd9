"""Kernels for top lists whose cost follows a user's history, and not the number of items.

Only the items that a history reaches through the item-to-item matrices have a personal score. All others keep one
order that every user shares. The arithmetic is that of `LearnedBlend`, step by step, so the scores are the same.
Only the bonuses of shares and of the cold-start ramp are added in another order, which can change the last digit.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import overload

from recbole_hetrofair.core.reranking.item_weights import LEAST_EVIDENCE
from recbole_hetrofair.core.reranking.packed_rows import LEVELS, PackedRows
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.top_lists import precedes
from recbole_hetrofair.core.runtime.compiling import kernel

_HASH_MULTIPLIER = 0x9E3779B97F4A7C15
# Where no more items pass a filter, sorting them is quicker than a walk down the order of all items.
MOST_ITEMS_SORTED_ANEW = 1000


class SparseTerm(NamedTuple):
    matrix: SparseRows | PackedRows
    histories: SparseRows  # a row of weighted items for each user
    weight: np.float32
    is_scaled: bool  # whether it counts as sqrt(max(score, 0) / the user's largest score), or as it is


class SharedOrder(NamedTuple):
    offsets: np.ndarray  # added to a personal score: bonuses less prices, and -inf for what is never listed
    scores: np.ndarray  # each item's final score for a user who does not reach it
    order: np.ndarray  # the listable items by those scores, best first

    @classmethod
    def of(cls, item_scores: np.ndarray, offsets: np.ndarray, popularity: np.ndarray) -> "SharedOrder":
        scores = item_scores + offsets
        order = np.lexsort((-popularity, -scores)).astype(np.int32)
        return cls(offsets, scores, order[: np.count_nonzero(scores > -np.inf)])

    def narrowed(self, passes: np.ndarray, popularity: np.ndarray) -> "SharedOrder":
        """Return the order of just the items that pass, if they are few. `passes` is empty if all do."""
        if not len(passes) or np.count_nonzero(passes) > MOST_ITEMS_SORTED_ANEW:
            return self
        items = np.flatnonzero(passes[: len(self.scores)]).astype(np.int32)
        items = items[self.scores[items] > -np.inf]
        return self._replace(order=items[np.lexsort((-popularity[items], -self.scores[items]))])


def _entry(matrix: SparseRows | PackedRows, row: int, cell: int, column_before: int) -> tuple[int, np.float32]:
    """Return the column and the value of one entry. `column_before` is -1 for a row's first."""
    raise NotImplementedError("Only kernels can call this.")


@overload(_entry)
def _compiled_entry(matrix, row, cell, column_before):  # type: ignore[no-untyped-def]  # Numba compares the signatures
    def of_plain(matrix, row, cell, column_before):  # type: ignore[no-untyped-def]
        return matrix.indices[np.uint64(cell)], matrix.data[np.uint64(cell)]

    def of_packed(matrix, row, cell, column_before):  # type: ignore[no-untyped-def]
        column = matrix.firsts[row] if column_before < 0 else column_before + matrix.gaps[np.uint64(cell)]
        return column, LEVELS[matrix.codes[np.uint64(cell)]] * matrix.scales[row]

    return of_packed if matrix.instance_class is PackedRows else of_plain


@kernel(inline="always")
def _slot_of(item: int, table: np.ndarray, items: np.ndarray) -> np.uint64:
    """Return the slot of a hash table that holds the item's place in `items`, or else the free slot for it (-1)."""
    mask = np.uint64(len(table) - 1)
    slot = (np.uint64(item) * np.uint64(_HASH_MULTIPLIER) >> np.uint64(32)) & mask
    while table[slot] >= 0 and items[np.uint32(table[slot])] != item:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def _most_reached(terms: tuple[SparseTerm, ...], own: SparseRows, n_items: int) -> np.ndarray:
    counts = 1 + own.indptr[1:] - own.indptr[:-1]
    for term in terms:
        for user in range(len(counts)):
            for item in term.histories.indices[term.histories.indptr[user] : term.histories.indptr[user + 1]]:
                counts[user] += term.matrix.indptr[item + 1] - term.matrix.indptr[item]
    return np.minimum(counts, n_items)


@kernel
def _table_size(n_entries: int) -> int:
    size = 2
    while size < 3 * n_entries:
        size *= 2
    return size


@kernel
def _sum_rows(
    term: SparseTerm,
    user: int,
    table: np.ndarray,
    items: np.ndarray,
    sums: np.ndarray,
    count: int,
) -> int:
    """Add the matrix rows of one user's history to `sums`, and return how many `items` there are then."""
    matrix = term.matrix
    for entry in range(term.histories.indptr[user], term.histories.indptr[user + 1]):
        source = term.histories.indices[entry]
        factor = term.histories.data[entry]
        item = -1
        for cell in range(matrix.indptr[source], matrix.indptr[source + 1]):
            item, value = _entry(matrix, source, cell, item)
            slot = _slot_of(item, table, items)
            if table[slot] < 0:
                table[slot] = count
                items[count] = item
                count += 1
            sums[np.uint32(table[slot])] += factor * value
    return count


@kernel
def _scale(sums: np.ndarray) -> None:
    largest = np.float32(LEAST_EVIDENCE)
    for place in range(len(sums)):
        largest = max(largest, sums[place])
    factor = np.float32(1) / largest
    for place in range(len(sums)):
        sums[place] = np.sqrt(max(sums[place], np.float32(0)) * factor)


@kernel(nogil=True)
def reach(
    terms: tuple[SparseTerm, ...], own: SparseRows, item_scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three arrays of a CSR matrix: the items that each user reaches, with item score plus terms.

    A row starts with the padding and the user's `own` items, which are distinct. A scaled term gives those nothing.
    """
    most = _most_reached(terms, own, len(item_scores))
    starts = np.zeros(len(most) + 1, np.int64)
    all_items = np.empty(most.sum(), np.int32)
    all_scores = np.empty(most.sum(), np.float32)
    largest_table = np.empty(_table_size(most.max()), np.int32)
    sums = np.zeros(most.max(), np.float32)
    for user in range(len(most)):
        items = all_items[starts[user] :]
        scores = all_scores[starts[user] :]
        table = largest_table[: _table_size(most[user])]
        table[:] = -1
        count = n_own = 1 + own.indptr[user + 1] - own.indptr[user]
        items[0] = 0
        for place in range(n_own):
            if place:
                items[place] = own.indices[own.indptr[user] + place - 1]
            table[_slot_of(items[place], table, items)] = place
        n_scored = 0
        for term in terms:
            count = _sum_rows(term, user, table, items, sums, count)
            for place in range(n_scored, count):
                scores[place] = item_scores[np.uint32(items[place])]
            n_scored = count
            if term.is_scaled:
                sums[:n_own] = 0
                _scale(sums[:count])
            for place in range(count):
                scores[place] += sums[place] * term.weight
                sums[place] = 0
        starts[user + 1] = starts[user] + count
    return starts, all_items[: starts[-1]], all_scores[: starts[-1]]


@kernel
def _replace_last(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray, score: float, item: int) -> None:
    """In a heap whose root is the last item of a list, put another item in the root's stead.

    A request may ask for thousands of places, where `top_lists.insert` would move too many entries.
    """
    place = 0
    while 2 * place + 1 < len(items):
        child = 2 * place + 1
        other = min(child + 1, len(items) - 1)
        if precedes(scores[child], items[child], scores[other], items[other], popularity):
            child = other
        if not precedes(score, item, scores[child], items[child], popularity):
            break
        scores[place] = scores[child]
        items[place] = items[child]
        place = child
    scores[place] = score
    items[place] = item


@kernel
def _sort_heap(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray) -> None:
    for end in range(len(items) - 1, 0, -1):
        score = scores[end]
        item = items[end]
        scores[end] = scores[0]
        items[end] = items[0]
        _replace_last(scores[:end], items[:end], popularity, score, item)


@kernel(inline="always")
def _is_marked(marks: np.ndarray, item: int) -> bool:
    return marks[np.uint32(item) >> 3] & (1 << (item & 7)) != 0


@kernel(inline="always")
def _mark(marks: np.ndarray, item: int) -> None:
    marks[np.uint32(item) >> 3] |= 1 << (item & 7)


@kernel(nogil=True)
def best_items(
    reached: SparseRows,
    excluded: SparseRows,
    shared: SharedOrder,
    passes: np.ndarray,
    popularity: np.ndarray,
    depth: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each user's best items and their scores, as `selection.top_lists` does from whole rows.

    `passes` says for each item whether it may be listed, and is empty if all may.
    """
    n_users = len(reached.indptr) - 1
    all_items = np.zeros((n_users, depth), np.int32)
    all_scores = np.full((n_users, depth), -np.inf, np.float32)
    marks = np.zeros(len(popularity) // 8 + 1, np.uint8)  # a bit for each item that is dealt with
    for user in range(n_users):
        items = all_items[user]
        scores = all_scores[user]
        unwanted = excluded.indices[excluded.indptr[user] : excluded.indptr[user + 1]]
        for item in unwanted:
            _mark(marks, item)
        for entry in range(reached.indptr[user], reached.indptr[user + 1]):
            item = reached.indices[entry]
            score = reached.data[entry] + shared.offsets[np.uint32(item)]
            is_listable = score > -np.inf and not _is_marked(marks, item) and (not len(passes) or passes[item])
            _mark(marks, item)
            if not is_listable or score < scores[0]:
                continue
            if precedes(score, item, scores[0], items[0], popularity):
                _replace_last(scores, items, popularity, score, item)
        for item in shared.order:
            if not precedes(shared.scores[item], item, scores[0], items[0], popularity):
                break
            if not _is_marked(marks, item) and (not len(passes) or passes[item]):
                _replace_last(scores, items, popularity, shared.scores[item], item)
        _sort_heap(scores, items, popularity)
        for item in unwanted:
            marks[item >> 3] = 0
        for item in reached.indices[reached.indptr[user] : reached.indptr[user + 1]]:
            marks[np.uint32(item) >> 3] = 0
    return all_items, all_scores
