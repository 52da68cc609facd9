"""The largest cells of each row, with numpy alone."""

import math

import numpy as np


def best_unordered(scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns and values of each row's k largest cells; all of them if there are no more."""
    n_rows, width = scores.shape
    rows = np.arange(n_rows)[:, None]
    size = math.isqrt(width // (2 * k))
    if size < 2:
        columns = np.argpartition(scores, -min(k, width), axis=1)[:, -k:]
        return columns, scores[rows, columns]
    # The best k cells lie in the k groups with the best maxima, and a maximum is far cheaper than a partition.
    count = width // size
    maxima = scores[:, : size * count].reshape(n_rows, size, count).max(axis=1)
    groups = np.argpartition(maxima, -k, axis=1)[:, -k:]
    columns = np.empty((n_rows, k * size + width % size), np.intp)
    columns[:, : k * size] = (groups[:, None] + np.arange(0, size * count, count)[:, None]).reshape(n_rows, k * size)
    columns[:, k * size :] = np.arange(size * count, width)
    values = scores[rows, columns]
    chosen = np.argpartition(values, -k, axis=1)[:, -k:]
    return columns[rows, chosen], values[rows, chosen]


def top_lists(scores: np.ndarray, k: int, popularity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Items and scores, best first; among ties the more popular item, then the lower id. -inf marks an empty place."""
    items, values = best_unordered(scores, k + 1)
    rows = np.arange(len(scores))[:, None]
    order = np.lexsort((items, -popularity[items], -values))
    items, values = items[rows, order], values[rows, order]
    if items.shape[1] > k:
        for row in np.flatnonzero((values[:, k - 1] == values[:, k]) & (values[:, k] > -np.inf)):
            tied = np.flatnonzero(scores[row] >= values[row, k])
            items[row] = tied[np.lexsort((-popularity[tied], -scores[row, tied]))[: k + 1]]
    return items[:, :k], values[:, :k]
