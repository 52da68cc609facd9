"""Per-user statistics over the items that a user does not have. Scores are users x items; item 0 is padding."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from recbole_hetrofair.reranking.selection import best_unordered

Value = TypeVar("Value")

_TINY = 1e-30
# Scores that spread less than this hold no evidence.
_LEAST_DEVIATION = 1e-12


class Candidates:
    def __init__(self, starts: np.ndarray, known: np.ndarray, popularity: np.ndarray) -> None:
        """A batch of users, whose items are `known`, cut at `starts` as in a CSR matrix."""
        self.popularity = popularity
        self._starts = starts
        self._known = known
        lengths = starts[1:] - starts[:-1]
        padding = np.arange(len(lengths)) * len(popularity)
        self._others = np.concatenate([padding, padding.repeat(lengths) + known])  # as places in the flat scores
        self._counts = np.maximum(len(popularity) - 1 - lengths, 1).astype(np.float32)[:, None]

    def set_others(self, scores: np.ndarray, value: float) -> None:
        """Overwrite the cells that are no candidates."""
        scores.put(self._others, value)

    def _with_others_at(self, value: float, scores: np.ndarray, function: Callable[..., Value], *more: object) -> Value:
        kept = scores.take(self._others)
        scores.put(self._others, value)
        found = function(*more)
        scores.put(self._others, kept)
        return found

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return self._with_others_at(0, scores, np.einsum, "ui->u", scores)[:, None] / self._counts

    def norm(self, scores: np.ndarray) -> np.ndarray:
        return np.sqrt(self._with_others_at(0, scores, np.einsum, "ui,ui->u", scores, scores))[:, None]

    def best(self, scores: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Items and scores, in no order; -inf where candidates run out."""
        return self._with_others_at(-np.inf, scores, best_unordered, scores, k)

    def standardise(self, scores: np.ndarray, deviation: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """In place. Returns each user's mean, and the factor that the centred scores got."""
        mean = self.mean(scores)
        scores -= mean
        factor = ratio(deviation, self.norm(scores) / np.sqrt(self._counts), _LEAST_DEVIATION)
        scores *= factor
        return mean, factor

    def among(self, items: np.ndarray) -> "Candidates":
        """For scores of the padding and these sorted items only."""
        inside = np.isin(self._known, items)
        starts = np.r_[0, np.cumsum(inside)][self._starts]
        known = 1 + np.searchsorted(items, self._known[inside])
        return Candidates(starts, known, self.popularity[np.r_[0, items]])


def ratio(over: np.ndarray | float, under: np.ndarray, least: float = _TINY) -> np.ndarray:
    """Zero where `under` is too small."""
    return over * (under > least).astype(under.dtype) / np.maximum(under, least)
