"""Top lists and ranks, for kernels. A list goes by score, then by popularity, then by the lower id."""

import numpy as np

from recbole_hetrofair.core.runtime.compiling import kernel


@kernel(inline="always")
def precedes(score: float, item: int, other_score: float, other: int, popularity: np.ndarray | None) -> bool:
    """Return whether `item` goes before `other` in a list. Without `popularity`, only a higher score does."""
    if popularity is None:
        return score > other_score
    if score != other_score:
        return score > other_score
    return popularity[item] > popularity[other] or (popularity[item] == popularity[other] and item < other)


@kernel(inline="always")
def insert(
    scores: np.ndarray, items: np.ndarray, score: float, item: int, popularity: np.ndarray | None = None
) -> None:
    """Insert an item into the sorted list in `scores` and `items`, whose last entry drops out."""
    place = len(scores) - 1
    while place > 0 and precedes(score, item, scores[place - 1], items[place - 1], popularity):
        scores[place] = scores[place - 1]
        items[place] = items[place - 1]
        place -= 1
    scores[place] = score
    items[place] = item


@kernel
def offer(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray, score: float, item: int) -> None:
    """Insert the item if it belongs in the list. Empty places hold -inf."""
    if precedes(score, item, scores[-1], items[-1], popularity):
        insert(scores, items, score, item, popularity)


@kernel
def count_ahead(scores: np.ndarray, score: float) -> float:
    """Count the scores that are above this one. One that ties with it counts as a half."""
    above = np.int32(0)
    tied = np.int32(0)
    for place in range(len(scores)):  # with counts of 32 bits, this is a vector loop
        above = np.int32(above + np.int32(scores[place] > score))
        tied = np.int32(tied + np.int32(scores[place] == score))
    return above + tied / 2


@kernel
def mean_rank(scores: np.ndarray, score: float) -> float:
    """Return the rank of one of these scores. The best is 1, and tied scores share the mean of their ranks."""
    return count_ahead(scores, score) + 0.5


@kernel
def mean_rank_in_shared_order(shared: np.ndarray, removed: np.ndarray, score: float) -> float:
    """As `mean_rank`, among the scores that all users share, without those that are `removed` for one user.

    `shared` is in ascending order, so that the cost follows the number of removed scores.
    """
    n_below = np.searchsorted(shared, score, side="left")
    n_up_to = np.searchsorted(shared, score, side="right")
    return len(shared) - (n_below + n_up_to - 1) / 2 - count_ahead(removed, score)
