"""Each user's best candidates, which is all that prices need to see."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Pool(NamedTuple):
    """Two users x places arrays. The relevance is an item's score before prices, and -inf in an empty place."""

    items: np.ndarray
    relevance: np.ndarray

    @classmethod
    def joined(cls, pools: Iterable["Pool"]) -> "Pool":
        """Return one pool with the users of all these pools, in order."""
        items, relevance = zip(*pools, strict=True)
        return cls(np.concatenate(items), np.concatenate(relevance))
