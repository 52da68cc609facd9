"""The points that no other point beats on every count."""

import numpy as np
from numpy.typing import ArrayLike


def pareto_front(merits: ArrayLike) -> list[int]:
    """Positions of the undominated rows, where larger is better. A row with a NaN is never on the front."""
    rows = np.asarray(merits, float)
    return [
        position
        for position, row in enumerate(rows)
        if not np.isnan(row).any() and not ((rows >= row).all(axis=1) & (rows > row).any(axis=1)).any()
    ]
