"""Top lists and ranks, for kernels. A list goes by score, then by popularity, then by the lower id.

While a list is being filled, it is a heap whose root is its last item. An empty place has the score -inf.
"""

import numpy as np

from recbole_hetrofair.core.runtime.compiling import kernel


@kernel(inline="always")
def precedes(score: float, item: int, other_score: float, other: int, popularity: np.ndarray) -> bool:
    """Return whether `item` goes before `other` in a list."""
    if score != other_score:
        return score > other_score
    return popularity[item] > popularity[other] or (popularity[item] == popularity[other] and item < other)


@kernel
def replace_last(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray, score: float, item: int) -> None:
    """Put an item in the place of a list's last one, which is the root of the heap in `scores` and `items`."""
    place = 0
    while 2 * place + 1 < len(items):
        child = 2 * place + 1
        other = min(child + 1, len(items) - 1)
        if precedes(scores[child], items[child], scores[other], items[other], popularity):
            child = other
        if not precedes(score, item, scores[child], items[child], popularity):
            break
        scores[place] = scores[child]
        items[place] = items[child]
        place = child
    scores[place] = score
    items[place] = item


@kernel
def sort_heap(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray) -> None:
    """Turn the heap into the finished list, best first."""
    for end in range(len(items) - 1, 0, -1):
        score = scores[end]
        item = items[end]
        scores[end] = scores[0]
        items[end] = items[0]
        replace_last(scores[:end], items[:end], popularity, score, item)


@kernel(inline="always")
def offer(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray, score: float, item: int) -> None:
    """Put the item into the heap, if it belongs in the list."""
    if precedes(score, item, scores[0], items[0], popularity):
        replace_last(scores, items, popularity, score, item)


@kernel
def mean_rank(scores: np.ndarray, score: float) -> float:
    """Return the rank of one of these scores. The best is 1, and tied scores share the mean of their ranks."""
    above = np.int32(0)
    tied = np.int32(0)
    for place in range(len(scores)):  # with counts of 32 bits, this is a vector loop
        above = np.int32(above + np.int32(scores[place] > score))
        tied = np.int32(tied + np.int32(scores[place] == score))
    return above + (tied + 1) / 2


@kernel
def mean_rank_in_shared_order(shared: np.ndarray, removed: np.ndarray, added: np.ndarray, score: float) -> float:
    """As `mean_rank`, for a user whose scores are the `shared` ones without `removed` and with `added`.

    `shared` is in ascending order, so that the cost follows the number of the user's own scores.
    """
    n_below = np.searchsorted(shared, score, side="left")
    n_up_to = np.searchsorted(shared, score, side="right")
    shared_rank = len(shared) - (n_below + n_up_to - 1) / 2
    return shared_rank - mean_rank(removed, score) + mean_rank(added, score)
