"""The k-core of a log."""

import numpy as np


def k_core(users: np.ndarray, items: np.ndarray, k: int) -> np.ndarray:
    """A mask of the rows left once users and items with fewer than k rows are dropped, again and again."""
    kept, rows = np.zeros(len(users), bool), np.arange(len(users))
    while not (enough := (np.bincount(users)[users] >= k) & (np.bincount(items)[items] >= k)).all():
        users, items, rows = users[enough], items[enough], rows[enough]
    kept[rows] = True
    return kept
