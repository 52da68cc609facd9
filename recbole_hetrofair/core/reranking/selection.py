"""The largest cells of each row, with numpy alone."""

import math

import numpy as np


def best_unordered(scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns and values of each row's k largest cells, in no order. A shorter row gives all its cells."""
    n_rows, width = scores.shape
    rows = np.arange(n_rows)[:, None]
    group_size = math.isqrt(width // (2 * k))
    if group_size < 2:
        columns = np.argpartition(scores, -min(k, width), axis=1)[:, -k:]
        return columns, scores[rows, columns]

    # The best k cells lie in the k groups with the best maxima, and a maximum is far cheaper than a partition.
    # Group g has the columns g, g + n_groups, g + 2 * n_groups and so on.
    n_groups = width // group_size
    n_grouped = group_size * n_groups
    maxima = scores[:, :n_grouped].reshape(n_rows, group_size, n_groups).max(axis=1)
    best_groups = np.argpartition(maxima, -k, axis=1)[:, -k:]

    # The shortlist has the columns of those groups, and then the last few columns, which are in no group.
    n_from_groups = k * group_size
    offsets = np.arange(0, n_grouped, n_groups)[:, None]
    columns = np.empty((n_rows, n_from_groups + width - n_grouped), np.intp)
    columns[:, :n_from_groups] = (best_groups[:, None] + offsets).reshape(n_rows, n_from_groups)
    columns[:, n_from_groups:] = np.arange(n_grouped, width)
    values = scores[rows, columns]
    chosen = np.argpartition(values, -k, axis=1)[:, -k:]
    return columns[rows, chosen], values[rows, chosen]


def top_lists(scores: np.ndarray, k: int, popularity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's k best items and their scores, best first. A score of -inf marks an empty place.

    Among ties, the more popular item comes first, and then the one with the lower id.
    """
    items, values = best_unordered(scores, k + 1)
    rows = np.arange(len(scores))[:, None]
    order = np.lexsort((items, -popularity[items], -values))
    items, values = items[rows, order], values[rows, order]
    if items.shape[1] > k:
        # Where the last place ties with the next one, items that were not selected may tie with it too.
        has_tie_at_the_end = (values[:, k - 1] == values[:, k]) & (values[:, k] > -np.inf)
        for row in np.flatnonzero(has_tie_at_the_end):
            contenders = np.flatnonzero(scores[row] >= values[row, k])
            best_first = np.lexsort((-popularity[contenders], -scores[row, contenders]))
            items[row] = contenders[best_first[: k + 1]]
    return items[:, :k], values[:, :k]
