"""For each item, the items that users took soon after it."""

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.graph.order_statistics import keep_largest
from recbole_hetrofair.core.graph.sparse_products import fixed_width_matrix
from recbole_hetrofair.core.runtime.compiling import kernel


@kernel
def _fill(
    users: np.ndarray,
    items: np.ndarray,
    by_item: np.ndarray,
    starts: np.ndarray,
    scale: np.ndarray,
    longest_gap: int,
    successors: np.ndarray,
    strengths: np.ndarray,
) -> None:
    sums, met = np.zeros(len(scale), np.float32), np.empty(len(scale), np.int32)
    for item in range(len(scale)):
        count = 0
        for row in by_item[starts[item] : starts[item + 1]]:
            for later in range(row + 1, min(row + longest_gap + 1, len(users))):
                if users[later] != users[row]:
                    break
                successor = items[later]
                if sums[successor] == 0:
                    met[count] = successor
                    count += 1
                sums[successor] += scale[item] * scale[successor] / (later - row)
        keep_largest(met[:count], sums[met[:count]], successors[item], strengths[item])
        sums[met[:count]] = 0


def strongest_successors(
    users: np.ndarray, items: np.ndarray, by_item: np.ndarray, scale: np.ndarray, longest_gap: int, most: int
) -> sp.csr_matrix:
    """Row i has the `most` largest of scale_i * scale_j * (the sum of 1 / gap wherever j follows i).

    The rows go user by user, and in order of time for each. `by_item` sorts them by item.
    """
    n_items = len(scale)
    starts = np.concatenate([[0], np.cumsum(np.bincount(items, minlength=n_items))])
    successors, strengths = np.zeros((n_items, most), np.int32), np.zeros((n_items, most), np.float32)
    users = users.astype(np.int32, copy=False)
    items = items.astype(np.int32, copy=False)
    _fill(users, items, by_item, starts, scale, longest_gap, successors, strengths)
    return fixed_width_matrix(successors, strengths, n_items)
