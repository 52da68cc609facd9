"""Popularity compensation (Zhu et al., WSDM 2021): score + alpha * c * |score| / |c|."""

import numpy as np

from recbole_hetrofair.reranking.candidates import Candidates, ratio


def inverse_degrees(popularity: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(popularity, 1).astype(np.float32)


def compensation(scores: np.ndarray, candidates: Candidates, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """The term at alpha = 1, and each user's |score| / |c|."""
    c = scores * beta
    c += 1 - beta
    c *= inverse_degrees(candidates.popularity)
    scale = ratio(candidates.norm(scores), candidates.norm(c))
    c *= scale
    return c, scale
