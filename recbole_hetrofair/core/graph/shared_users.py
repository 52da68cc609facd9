"""The users whom some items share, in small numbers of their own.

LocalRidge multiplies by the Gram matrix of an item's neighbours many times. An array of all users may be far larger
than the processor's cache, so it is visited once for each item, and all later passes use the small numbers.
"""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.graph.fused.simd import prefetch
from recbole_hetrofair.core.runtime.compiling import kernel


class UsersByItem(NamedTuple):
    starts: np.ndarray
    users: np.ndarray
    weights: np.ndarray  # by user


class Scratch(NamedTuple):
    """One thread's working arrays."""

    numbers: np.ndarray  # by user: the small number, and 0 for none. It is all 0 between two calls.
    users: np.ndarray  # by small number
    entries: np.ndarray  # each item's users in turn


class SharedUsers(NamedTuple):
    """Some items' users who also have the target item, or another of these items."""

    starts: np.ndarray  # where each item's entries start
    entries: np.ndarray  # the users' small numbers, which count from 1
    weights: np.ndarray  # by small number
    with_target: np.ndarray  # by item: the weight of its users who have the target, which is G_ij
    covered: np.ndarray  # by item: the weight of its entries, which is a part of G_ii


@kernel
def new_scratch(n_users: int, most_entries: int) -> Scratch:
    # The loops write one place ahead, to save a branch.
    return Scratch(
        np.zeros(n_users, np.uint32), np.zeros(n_users + 2, np.uint32), np.empty(most_entries + 1, np.uint32)
    )


@kernel
def _copy_users(by_item: UsersByItem, items: np.ndarray, scratch: Scratch) -> np.ndarray:
    """Copy each item's users to `scratch.entries`, and return where they start. Their numbers are fetched meanwhile."""
    for item in items:
        prefetch(by_item.users, by_item.starts[item])
    starts = np.zeros(len(items) + 1, np.int64)
    count = 0
    for place, item in enumerate(items):
        for edge in range(by_item.starts[item], by_item.starts[item + 1]):
            user = by_item.users[np.uint64(edge)]
            prefetch(scratch.numbers, np.intp(user))
            scratch.entries[np.uint64(count)] = user
            count += 1
        starts[place + 1] = count
    return starts


@kernel
def _number_users(users_of_target: np.ndarray, entries: np.ndarray, scratch: Scratch) -> int:
    """Replace the users in `entries` by small numbers, and return the first unused one.

    The target's users get the numbers 1, 2, ...
    """
    numbers = scratch.numbers
    count = 1
    for user in users_of_target:
        numbers[user] = count
        scratch.users[count] = user
        count += 1
    for entry in range(len(entries)):
        user = entries[entry]
        is_new = numbers[user] == 0
        number = numbers[user] + np.uint32(is_new * count)
        numbers[user] = number
        entries[entry] = number
        scratch.users[np.uint64(count)] = user
        count += is_new
    for user in scratch.users[1:count]:
        numbers[user] = 0
    return count


@kernel
def _renumber_shared(users: np.ndarray, n_of_target: int, entries: np.ndarray) -> tuple[np.ndarray, int]:
    """Return new numbers by the old, with 0 for a user who is not shared, and the first unused new number.

    `users` is compacted in place, so that it goes by the new numbers.
    """
    times_met = np.zeros(len(users), np.uint32)
    times_met[1 : n_of_target + 1] = 2  # the target's users always count as shared, and so keep their numbers
    for number in entries:
        times_met[number] += 1
    new_numbers = np.zeros(len(users), np.uint32)
    count = 1
    for number in range(1, len(users)):
        is_shared = times_met[number] > 1
        new_numbers[number] = is_shared * count
        users[np.uint64(count)] = users[number]
        count += is_shared
    return new_numbers, count


@kernel
def shared_users(by_item: UsersByItem, target: int, items: np.ndarray, scratch: Scratch) -> SharedUsers:
    """Return the users of `items` who are shared. The result's entries last until the next call with this scratch."""
    users_of_target = by_item.users[by_item.starts[target] : by_item.starts[target + 1]]
    n_of_target = len(users_of_target)
    old_starts = _copy_users(by_item, items, scratch)
    entries = scratch.entries[: old_starts[-1]]
    n_numbers = _number_users(users_of_target, entries, scratch)
    new_numbers, n_new_numbers = _renumber_shared(scratch.users[:n_numbers], n_of_target, entries)

    weights = np.zeros(n_new_numbers, np.float32)
    for number in range(1, n_new_numbers):
        weights[number] = by_item.weights[scratch.users[number]]
    weights_with_target = np.zeros(n_new_numbers, np.float32)
    weights_with_target[: n_of_target + 1] = weights[: n_of_target + 1]

    starts = np.zeros(len(items) + 1, np.int64)
    with_target = np.empty(len(items), np.float32)
    covered = np.empty(len(items), np.float32)
    count = 0
    for place in range(len(items)):
        sum_with_target = np.float32(0)
        sum_covered = np.float32(0)
        for entry in range(old_starts[place], old_starts[place + 1]):
            number = new_numbers[entries[np.uint64(entry)]]
            entries[np.uint64(count)] = number
            count += number > 0
            sum_with_target += weights_with_target[number]
            sum_covered += weights[number]
        starts[place + 1] = count
        with_target[place] = sum_with_target
        covered[place] = sum_covered
    return SharedUsers(starts, entries[:count], weights, with_target, covered)
