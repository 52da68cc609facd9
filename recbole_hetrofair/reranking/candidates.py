"""Per-user statistics over the items that a user does not have. Scores are users x items; item 0 is padding."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_TINY = 1e-30
# Scores that spread less than this hold no evidence.
_LEAST_DEVIATION = 1e-12


class Candidates:
    def __init__(self, starts: np.ndarray, known: np.ndarray, popularity: np.ndarray) -> None:
        """A batch of users, whose items are `known`, cut at `starts` as in a CSR matrix."""
        self.popularity, lengths = popularity, np.diff(starts)
        self._cells = np.repeat(np.arange(len(lengths)), lengths), known
        self._counts = np.maximum(len(popularity) - 1 - lengths, 1)[:, None]

    @contextmanager
    def others_at(self, scores: np.ndarray, value: float) -> Iterator[None]:
        """Meanwhile, the cells that are no candidates hold this value."""
        known, padding = scores[self._cells], scores[:, 0].copy()
        scores[self._cells] = scores[:, 0] = value
        yield
        scores[self._cells], scores[:, 0] = known, padding

    def mean(self, scores: np.ndarray) -> np.ndarray:
        with self.others_at(scores, 0):
            return (np.einsum("ui->u", scores)[:, None] / self._counts).astype(scores.dtype)

    def norm(self, scores: np.ndarray) -> np.ndarray:
        with self.others_at(scores, 0):
            return np.sqrt(np.einsum("ui,ui->u", scores, scores))[:, None]

    def standardise(self, scores: np.ndarray, deviation: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """In place. Returns each user's mean, and the factor that the centred scores got."""
        mean = self.mean(scores)
        scores -= mean
        spread = self.norm(scores) / np.sqrt(self._counts)
        factor = ratio(deviation, spread, _LEAST_DEVIATION).astype(scores.dtype)
        scores *= factor
        return mean, factor

    def among(self, items: np.ndarray) -> "Candidates":
        """For scores of the padding and these sorted items only."""
        inside = np.isin(self._cells[1], items)
        starts = np.searchsorted(self._cells[0][inside], np.arange(len(self._counts) + 1))
        return Candidates(starts, 1 + np.searchsorted(items, self._cells[1][inside]), self.popularity[np.r_[0, items]])


def ratio(over: np.ndarray | float, under: np.ndarray, least: float = _TINY) -> np.ndarray:
    """Zero where `under` is too small."""
    return np.where(under > least, over / np.maximum(under, least), 0)
