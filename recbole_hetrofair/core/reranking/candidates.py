"""Per-user statistics over the items that a user does not have. Scores are users x items; item 0 is padding."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from recbole_hetrofair.core.reranking.selection import best_unordered

Value = TypeVar("Value")

_TINY = 1e-30
# Scores that spread less than this hold no evidence.
_LEAST_DEVIATION = 1e-12


class Candidates:
    def __init__(self, starts: np.ndarray, known: np.ndarray, popularity: np.ndarray) -> None:
        """User u of the batch has the items `known[starts[u] : starts[u + 1]]`. All other items are candidates."""
        self.popularity = popularity
        self._starts = starts
        self._known = known
        lengths = starts[1:] - starts[:-1]
        # Cells are numbered as in the flattened scores. The first cell of each row is the padding item's.
        padding_cells = np.arange(len(lengths)) * len(popularity)
        known_cells = padding_cells.repeat(lengths) + known
        self._excluded_cells = np.concatenate([padding_cells, known_cells])
        self._n_candidates = np.maximum(len(popularity) - 1 - lengths, 1).astype(np.float32)[:, None]

    def set_others(self, scores: np.ndarray, value: float) -> None:
        """Overwrite the scores of the padding and of each user's own items with this value."""
        scores.put(self._excluded_cells, value)

    def _masked(self, scores: np.ndarray, compute: Callable[[], Value], fill: float) -> Value:
        """Return what `compute` gives while the excluded cells of `scores` hold `fill`. They are restored after it."""
        saved = scores.take(self._excluded_cells)
        scores.put(self._excluded_cells, fill)
        result = compute()
        scores.put(self._excluded_cells, saved)
        return result

    def mean(self, scores: np.ndarray) -> np.ndarray:
        """Return the mean of each user's candidates' scores, as a column."""
        sums = self._masked(scores, lambda: np.einsum("ui->u", scores), fill=0)
        return sums[:, None] / self._n_candidates

    def norm(self, scores: np.ndarray) -> np.ndarray:
        """Return the Euclidean norm of each user's candidates' scores, as a column."""
        sums_of_squares = self._masked(scores, lambda: np.einsum("ui,ui->u", scores, scores), fill=0)
        return np.sqrt(sums_of_squares)[:, None]

    def best(self, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each user's k best candidates and their scores, in no order. A score is -inf where they run out."""
        return self._masked(scores, lambda: best_unordered(scores, k), fill=-np.inf)

    def standardise(self, scores: np.ndarray, deviation: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Give each user's candidates a mean of 0 and this standard deviation, in place.

        Return each user's former mean, and the factor that the centred scores were multiplied by.
        """
        mean = self.mean(scores)
        scores -= mean
        current_deviation = self.norm(scores) / np.sqrt(self._n_candidates)
        factor = ratio(deviation, current_deviation, least=_LEAST_DEVIATION)
        scores *= factor
        return mean, factor

    def among(self, items: np.ndarray) -> "Candidates":
        """Return the candidates for narrower scores, whose columns are the padding and then these sorted items."""
        is_kept = np.isin(self._known, items)
        n_kept_before = np.r_[0, np.cumsum(is_kept)]
        starts = n_kept_before[self._starts]
        known = 1 + np.searchsorted(items, self._known[is_kept])
        return Candidates(starts, known, self.popularity[np.r_[0, items]])


def ratio(numerator: np.ndarray | float, denominator: np.ndarray, least: float = _TINY) -> np.ndarray:
    """Return numerator / denominator, and 0 where the denominator is not above `least`."""
    is_large_enough = (denominator > least).astype(denominator.dtype)
    return numerator * is_large_enough / np.maximum(denominator, least)


class Pool(NamedTuple):
    """Each user's best candidates, which is all that prices need to see, as two users x places arrays."""

    items: np.ndarray
    relevance: np.ndarray  # an item's score before prices, and -inf in an empty place

    @classmethod
    def joined(cls, pools: Iterable["Pool"]) -> "Pool":
        """Return one pool with the users of all these pools, in order."""
        items, relevance = zip(*pools, strict=True)
        return cls(np.concatenate(items), np.concatenate(relevance))
