"""The items whose text is nearest to each item's, at a cost that grows in step with the catalogue.

A word that half of all items have would make the sparse product cost items squared. So each item follows its words to
at most a fixed number of others, the rarest words first and for a common word only those in which it weighs most. The
best of those then get their exact cosine.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import prange

from recbole_hetrofair.core.graph.order_statistics import keep_largest
from recbole_hetrofair.core.graph.sparse_products import Csr, arrays_of, fixed_width_matrix
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

_ITEMS_FOLLOWED = 2000
_CHECKED_PER_NEIGHBOUR = 2
_CELLS_PER_BLOCK = 1 << 24


@kernel
def _follow_words(
    words: np.ndarray, weights: np.ndarray, by_word: Csr, sums: np.ndarray, met: np.ndarray
) -> tuple[int, bool]:
    """Adds up partial cosines. Returns how many items were met, and whether those cosines are whole."""
    starts, items, item_weights = by_word
    lengths = starts[words + 1] - starts[words]
    count, budget, is_whole = 0, _ITEMS_FOLLOWED, True
    for done, place in enumerate(np.argsort(lengths, kind="mergesort")):
        followed = min(lengths[place], budget // (len(words) - done))
        budget -= followed
        is_whole &= followed == lengths[place]
        for entry in range(starts[words[place]], starts[words[place]] + followed):
            item = items[entry]
            met[count] = item
            count += sums[item] == 0
            sums[item] += weights[place] * item_weights[entry]
    return count, is_whole


@kernel
def _exact_cosines(items: np.ndarray, by_item: Csr, own_weights: np.ndarray, cosines: np.ndarray) -> None:
    starts, words, weights = by_item
    # The rows lie anywhere in memory. Touching them all first lets their loads overlap.
    for place, item in enumerate(items):
        cosines[place] = weights[starts[item]] + words[starts[item]]
    for place, item in enumerate(items):
        total = np.float32(0)
        for entry in range(starts[item], starts[item + 1]):
            total += weights[entry] * own_weights[words[entry]]
        cosines[place] = total


@kernel(parallel=True)
def _nearest_by_words(
    targets: Csr, by_item: Csr, by_word: Csr, threads: int, neighbours: np.ndarray, cosines: np.ndarray
) -> None:
    starts, words, weights = targets
    item_starts, item_words, item_weights = by_item
    word_starts, word_items, word_weights = by_word
    for thread in prange(threads):
        sums = np.zeros(len(item_starts) - 1, np.float32)
        own_weights = np.zeros(len(word_starts) - 1, np.float32)
        met = np.empty(_ITEMS_FOLLOWED + 1, np.int32)
        checked = np.empty(_CHECKED_PER_NEIGHBOUR * neighbours.shape[1], np.int32)
        values = np.empty(len(checked), np.float32)
        for target in range(np.int64(thread), len(neighbours), threads):
            own = words[starts[target] : starts[target + 1]]
            shares = weights[starts[target] : starts[target + 1]]
            count, is_whole = _follow_words(own, shares, (word_starts, word_items, word_weights), sums, met)
            kept = keep_largest(met[:count], sums[met[:count]], checked, values)
            sums[met[:count]] = 0
            if not is_whole:
                own_weights[own] = shares
                _exact_cosines(checked[:kept], (item_starts, item_words, item_weights), own_weights, values)
                own_weights[own] = 0
            keep_largest(checked[:kept], values[:kept], neighbours[target], cosines[target])


@kernel
def _largest_of_rows(block: np.ndarray, neighbours: np.ndarray, cosines: np.ndarray) -> None:
    columns = np.arange(block.shape[1]).astype(np.int32)
    for row in range(len(block)):
        keep_largest(columns, block[row], neighbours[row], cosines[row])


def _heaviest_first(by_word: sp.csr_matrix) -> Csr:
    starts, items, weights = arrays_of(by_word)
    order = np.lexsort((-weights, np.repeat(np.arange(by_word.shape[0]), np.diff(starts))))
    return starts, items[order], weights[order]


class TextVectors(NamedTuple):
    """A row for each item, of length 1; or of zeros, for an item without text."""

    words: sp.csr_matrix
    encoded: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "TextVectors":
        """Row -1 stands for an item without text."""
        has_text = (rows >= 0).astype(np.float32)
        words = (sp.diags(has_text) @ self.words[rows]).tocsr()
        words.eliminate_zeros()
        return TextVectors(words, None if self.encoded is None else self.encoded[rows] * has_text[:, None])

    def nearest(self, among: "TextVectors", k: int) -> sp.csr_matrix:
        """These items x those, with the k largest positive cosines of each row.

        With an encoder's vectors, a cosine is the mean of theirs and the words'.
        """
        n_targets, n_others = self.words.shape[0], among.words.shape[0]
        neighbours, cosines = np.zeros((n_targets, k), np.int32), np.zeros((n_targets, k), np.float32)
        by_word = among.words.T.tocsr()
        if self.encoded is None or among.encoded is None:
            index = arrays_of(among.words), _heaviest_first(by_word)
            _nearest_by_words(arrays_of(self.words), *index, kernel_threads(), neighbours, cosines)
            return fixed_width_matrix(neighbours, cosines, n_others)
        step = max(1, _CELLS_PER_BLOCK // n_others)
        for start in range(0, n_targets, step):
            rows = slice(start, start + step)
            block = self.encoded[rows] @ among.encoded.T
            block += (self.words[rows] @ by_word).toarray()
            _largest_of_rows(np.maximum(block / 2, 0), neighbours[rows], cosines[rows])
        return fixed_width_matrix(neighbours, cosines, n_others)

    def nearest_others(self, k: int) -> sp.csr_matrix:
        """Among these items themselves."""
        found = self.nearest(self, k + 1)
        found.data[found.indices == np.repeat(np.arange(found.shape[0]), np.diff(found.indptr))] = 0
        found.eliminate_zeros()
        return found
