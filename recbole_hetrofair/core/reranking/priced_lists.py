"""Some users' lists under one set of prices after another, without scoring the users each time."""

import numpy as np

_USERS_THAT_SHOW_THE_SCALE = 200


class PricedLists:
    # Whether the lists hold under any prices. Otherwise the caller must `draw` again when prices have moved.
    follows_prices = True

    def __init__(self) -> None:
        self._scale: float | None = None

    def _unpriced_scores(self) -> np.ndarray:
        """Return users x candidates."""
        raise NotImplementedError

    def draw(self, prices: np.ndarray) -> None:
        """Take the best candidates under these prices, where not all items are kept."""

    def score_scale(self, places: int) -> float:
        """Return a typical difference between a user's best score and that at the end of a list."""
        if self._scale is None:
            best = -np.sort(-self._unpriced_scores()[:_USERS_THAT_SHOW_THE_SCALE], axis=1)[:, :places]
            best = best[best[:, 0] > -np.inf]
            spans = best[:, 0] - best.min(axis=1, where=best > -np.inf, initial=np.inf)
            self._scale = float(spans.mean()) if spans.any() else 1.0
        return self._scale

    def lists(self, prices: np.ndarray, places: int) -> np.ndarray:
        """Return the top lists under these prices, as users x places, with the padding id 0 in an empty place."""
        raise NotImplementedError
