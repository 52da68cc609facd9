"""Each user's best candidates, which is all that prices need to see."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.reranking.selection import best_unordered


class Pool(NamedTuple):
    """users x places. The relevance is the score before prices, and -inf in an empty place."""

    items: np.ndarray
    relevance: np.ndarray

    @classmethod
    def joined(cls, pools: Iterable["Pool"]) -> "Pool":
        items, relevance = zip(*pools, strict=True)
        return cls(np.concatenate(items), np.concatenate(relevance))

    def narrowed(self, prices: np.ndarray, size: int) -> "Pool":
        """The best of them under these prices."""
        places, _ = best_unordered(self.relevance - prices[self.items], size)
        return Pool(np.take_along_axis(self.items, places, 1), np.take_along_axis(self.relevance, places, 1))


class AllCandidates(NamedTuple):
    """A pool with a place for every item, in their order."""

    relevance: np.ndarray

    def narrowed(self, prices: np.ndarray, size: int) -> Pool:
        items, values = best_unordered(self.relevance - prices, size)
        return Pool(items.astype(np.int32), values + prices[items])
