"""Popularity compensation (Zhu et al., WSDM 2021): score + alpha * c * |score| / |c|.

c = (beta * score + 1 - beta) / the item's degree, and |x| is the Euclidean norm over a user's candidates.
"""

import numpy as np

from recbole_hetrofair.core.reranking.candidates import Candidates, ratio


def inverse_degrees(popularity: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(popularity, 1).astype(np.float32)


def compensation(scores: np.ndarray, candidates: Candidates, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what the compensation adds to the scores at alpha = 1, and each user's scale |score| / |c|."""
    added = scores * beta
    added += 1 - beta
    added *= inverse_degrees(candidates.popularity)
    scale = ratio(candidates.norm(scores), candidates.norm(added))
    added *= scale
    return added, scale
