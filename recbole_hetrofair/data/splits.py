"""Choosing the rows to hold out. Users and items are integer codes."""

import numpy as np


def pair_keys(users: np.ndarray, items: np.ndarray) -> np.ndarray:
    """One integer for each (user, item) pair."""
    return users.astype(np.int64) << 32 | items


def first_occurrences(keys: np.ndarray) -> np.ndarray:
    """A mask of the first row with each key."""
    order = np.argsort(keys, kind="stable")
    ordered, first = keys[order], np.ones(len(keys), bool)
    first[order[1:]] = ordered[1:] != ordered[:-1]
    return first


def hold_out_last(users: np.ndarray, order: np.ndarray, ratio: float, at_least: int = 0) -> np.ndarray:
    """A mask of the last round(ratio * n) of each user's n rows in `order`. One row always stays."""
    counts = np.bincount(users)
    held = np.minimum(np.maximum(np.floor(ratio * counts + 0.5), at_least), counts - 1).astype(np.int64)
    by_user = order[np.argsort(users[order], kind="stable")]
    mask = np.empty(len(users), bool)
    mask[by_user] = np.arange(len(users)) >= np.repeat(np.cumsum(counts) - held, counts)
    return mask


def is_among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`np.isin`, in a fraction of its memory."""
    ordered = np.sort(others)
    return (
        ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys if len(ordered) else np.zeros(len(keys), bool)
    )


def count_strangers(codes: np.ndarray, known: np.ndarray) -> int:
    """How many distinct codes are not among the known ones."""
    return len(np.setdiff1d(np.flatnonzero(np.bincount(codes)), np.flatnonzero(np.bincount(known))))
