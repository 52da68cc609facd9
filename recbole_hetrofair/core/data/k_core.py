"""The k-core of a log."""

import numpy as np

from recbole_hetrofair.core.data.splits import stable_order

# Real logs settle within this many passes over all interactions. A chain would need one for every few interactions.
_MOST_PASSES = 30


def _peeled(users: np.ndarray, items: np.ndarray, k: int) -> np.ndarray:
    """The same mask, by dropping one user or item at a time, which looks at each interaction twice at most."""
    items = items.astype(np.int64) + users.max() + 1  # users and items are the nodes of one graph
    nodes = np.concatenate([users, items])
    neighbours = np.concatenate([items, users])[stable_order(nodes)]
    degrees = np.bincount(nodes)
    starts = np.concatenate([[0], np.cumsum(degrees)])
    to_drop = np.flatnonzero((degrees > 0) & (degrees < k)).tolist()
    while to_drop:
        node = to_drop.pop()
        for neighbour in neighbours[starts[node] : starts[node + 1]].tolist():
            degrees[neighbour] -= 1
            if degrees[neighbour] == k - 1:
                to_drop.append(neighbour)
    return (degrees[users] >= k) & (degrees[items] >= k)


def k_core(users: np.ndarray, items: np.ndarray, k: int) -> np.ndarray:
    """Return a mask of the interactions left once users and items with fewer than k are dropped, repeatedly."""
    kept, rows = np.zeros(len(users), bool), np.arange(len(users))
    for _ in range(_MOST_PASSES):
        enough = (np.bincount(users)[users] >= k) & (np.bincount(items)[items] >= k)
        if enough.all():
            kept[rows] = True
            return kept
        users, items, rows = users[enough], items[enough], rows[enough]
    if len(rows):
        kept[rows] = _peeled(users, items, k)
    return kept
