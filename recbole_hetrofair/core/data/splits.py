"""Choosing the interactions to hold out. Users and items are integer codes."""

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError


class TooFewRows(HetroFairError):
    """Users have too few interactions for any to be held out."""


def pair_keys(users: np.ndarray, items: np.ndarray) -> np.ndarray:
    """One integer for each (user, item) pair."""
    return users.astype(np.int64) << 32 | items


def users_of_keys(keys: np.ndarray) -> np.ndarray:
    """The users that `pair_keys` made these keys from."""
    return keys >> 32


def items_of_keys(keys: np.ndarray) -> np.ndarray:
    """The items that `pair_keys` made these keys from."""
    return keys & 0xFFFFFFFF


def stable_order(keys: np.ndarray) -> np.ndarray:
    """`np.argsort(keys, kind="stable")`, several times as fast for whole numbers.

    Sorting values is far quicker than sorting places, so each key carries its place in its low bits. A key too long
    for that is sorted by its low part first and by its high part then.
    """
    places = np.arange(len(keys))
    if len(keys) < 2 or (keys[1:] >= keys[:-1]).all():
        return places
    if keys.dtype.kind == "f" and (np.abs(keys).max() > 2**53 or (keys != np.rint(keys)).any()):
        return np.argsort(keys, kind="stable")
    rest = keys.astype(np.int64)
    if rest.min() < 0:
        rest -= rest.min()
    low = rest & 0xFFFFFFFF  # a pair's key has a gap in its middle, and is far shorter without it
    rest >>= 32
    rest *= low.max() + 1
    rest += low
    del low
    place_bits = len(keys).bit_length()
    key_bits, order = 63 - place_bits, None
    while True:
        packed = rest & ((1 << key_bits) - 1)
        packed <<= place_bits
        packed |= places
        packed.sort()
        packed &= (1 << place_bits) - 1
        order = packed if order is None else order[packed]
        rest >>= key_bits
        if not rest.any():
            return order
        rest = rest[packed]


def first_occurrences(keys: np.ndarray) -> np.ndarray:
    """A mask of the first interaction with each key."""
    order = stable_order(keys)
    ordered, first = keys[order], np.ones(len(keys), bool)
    first[order[1:][ordered[1:] == ordered[:-1]]] = False
    return first


def last_occurrences(keys: np.ndarray) -> np.ndarray:
    """A mask of the last interaction with each key."""
    return first_occurrences(keys[::-1])[::-1]


def hold_out_last(users: np.ndarray, order: np.ndarray, ratio: float, at_least: int = 0) -> np.ndarray:
    """A mask of the last round(ratio * n) of each user's n interactions in `order`. One interaction always stays."""
    counts = np.bincount(users)
    held = np.minimum(np.maximum(np.floor(ratio * counts + 0.5), at_least), counts - 1).astype(np.int64)
    by_user = order[stable_order(users[order])]
    mask = np.empty(len(users), bool)
    mask[by_user] = np.arange(len(users)) >= np.repeat(np.cumsum(counts) - held, counts)
    return mask


def is_among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`np.isin`, in a fraction of its memory."""
    ordered = np.sort(others)
    return (
        ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys if len(ordered) else np.zeros(len(keys), bool)
    )


def count_unseen_ids(codes: np.ndarray, known: np.ndarray) -> int:
    """How many distinct codes are not among the known ones."""
    counts = np.bincount(codes)
    return int(np.count_nonzero(counts[np.bincount(known, minlength=len(counts))[: len(counts)] == 0]))
