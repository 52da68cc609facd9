"""The one order of a top list, for kernels: by score, then by popularity, then by the lower id."""

import numpy as np

from recbole_hetrofair.core.runtime.compiling import kernel


@kernel(inline="always")
def precedes(score: float, item: int, other_score: float, other: int, popularity: np.ndarray) -> bool:
    """Return whether `item` goes before `other` in a list."""
    if score != other_score:
        return score > other_score
    return popularity[item] > popularity[other] or (popularity[item] == popularity[other] and item < other)


@kernel
def offer(scores: np.ndarray, items: np.ndarray, popularity: np.ndarray, score: float, item: int) -> None:
    """Insert the item into the sorted list in `scores` and `items`, if it belongs there. Empty places hold -inf."""
    place = len(items) - 1
    if precedes(score, item, scores[place], items[place], popularity):
        while place > 0 and precedes(score, item, scores[place - 1], items[place - 1], popularity):
            scores[place], items[place] = scores[place - 1], items[place - 1]
            place -= 1
        scores[place], items[place] = score, item
