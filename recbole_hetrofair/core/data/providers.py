"""Who offers each item: a seller, a brand or a publisher."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# This share of the providers, those with the most interactions, are the large ones.
_LARGE_SHARE = 0.1


class Providers(NamedTuple):
    names: list[str]  # in alphabetical order
    of_items: np.ndarray  # each item's place among the names; -1 if its provider is not known
    is_small: np.ndarray  # by provider

    @classmethod
    def of(cls, names_by_item: Sequence[str], popularity: np.ndarray) -> "Providers":
        """`names_by_item` has "" where the provider is not known, as for the padding."""
        names = sorted(set(names_by_item) - {""})
        places = {name: place for place, name in enumerate(names)}
        of_items = np.array([places.get(name, -1) for name in names_by_item], np.intp)
        is_known = of_items >= 0
        rows = np.bincount(of_items[is_known], popularity[is_known], len(names))
        is_small = np.ones(len(names), bool)
        n_large = max(1, int(_LARGE_SHARE * len(names) + 1e-9))
        is_small[np.argsort(-rows, kind="stable")[:n_large]] = False
        return cls(names, of_items, is_small)

    @property
    def known_items(self) -> np.ndarray:
        """A mask of the items whose provider is known."""
        return self.of_items >= 0

    @property
    def small_items(self) -> np.ndarray:
        """A mask of the small providers' items."""
        return np.append(self.is_small, False)[self.of_items]

    def shares(self, amounts: np.ndarray) -> np.ndarray:
        """Return each provider's share of these amounts of the items, among the items whose provider is known."""
        is_known = self.known_items
        totals = np.bincount(self.of_items[is_known], amounts[is_known], len(self.names))
        return totals / totals.sum() if totals.any() else totals.astype(float)
