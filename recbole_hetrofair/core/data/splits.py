"""Choosing the interactions to hold out. Users and items are integer codes."""

from typing import Any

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


def hold_out_of_each_item(items: np.ndarray, order: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A mask of the last `counts[item]` of each item's interactions in `order`."""
    degrees = np.bincount(items, minlength=len(counts))
    by_item = order[stable_order(items[order])]
    mask = np.empty(len(items), bool)
    mask[by_item] = np.arange(len(items)) >= np.repeat(np.cumsum(degrees) - counts, degrees)
    return mask


def balanced_counts(degrees: np.ndarray, total: float) -> np.ndarray:
    """How many interactions each item gives for about this total: all as many, but none more than half of its own."""
    halves = degrees // 2
    # With a quota of q, the items that have at least q to give add one each to the total of q - 1.
    totals = np.cumsum(np.cumsum(np.bincount(halves)[::-1])[::-1][1:])
    quota = 1 + np.abs(totals - total).argmin() if len(totals) else 0
    return np.minimum(halves, quota)


def balanced_parts(items: np.ndarray, order: np.ndarray, most_tested: float) -> tuple[np.ndarray, np.ndarray]:
    """Masks of a validation and a test set. Each item with enough gives the test as many, and validation half as many.

    An item has enough if it keeps half of its interactions. The typical item must, or the test would lack the tail.
    """
    degrees = np.bincount(items)
    present = degrees[degrees > 0]
    n_tested = max(1, int(min(np.median(present) // 2 * 2 // 3, most_tested / len(present))))
    n_validated = (n_tested + 1) // 2
    has_enough = degrees >= 2 * (n_tested + n_validated)
    if not has_enough.any():
        raise TooFewRows("No item has four interactions to share among a balanced split's parts. Use more data.")
    is_test = hold_out_of_each_item(items, order, has_enough * n_tested)
    is_held_out = hold_out_of_each_item(items, order, has_enough * (n_tested + n_validated))
    return is_held_out & ~is_test, is_test


def is_balanced(training_items: np.ndarray, test_items: np.ndarray) -> bool:
    """Whether nearly all tested items have the same count, where a random split would favour the popular ones."""
    counts = np.bincount(test_items)
    counts = counts[counts > 0]
    usual = np.bincount(counts).argmax()
    most_at_random = np.bincount(training_items).max() * len(test_items) / len(training_items)
    return bool((counts == usual).mean() >= 0.9 and counts.max() <= 2 * usual and most_at_random >= 4 * usual)


def shuffled_within(groups: np.ndarray, seed: int) -> np.ndarray:
    """A random order in which each place gets an interaction of the group that it had."""
    shuffled = np.random.default_rng(seed).permutation(len(groups))
    order = np.empty(len(groups), np.int64)
    order[stable_order(groups)] = shuffled[stable_order(groups[shuffled])]
    return order


def with_valid_seed(settings: dict[str, Any]) -> dict[str, Any]:
    """Before `valid_seed`, that is what `split_seed` meant for a dataset that comes split. Results and exports too."""
    if "valid_seed" in settings or settings.get("split_seed") is None or not settings.get("benchmark_filename"):
        return settings
    return settings | {"split_seed": None, "valid_seed": settings["split_seed"]}
