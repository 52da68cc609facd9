"""RecBole's NDCG, MRR and MAP with the same values, and without its loops over users in Python.

Each takes the hits as users x places, and gives the metric of each user at every cut-off.
"""

import numpy as np
from recbole.evaluator.metrics import MAP, MRR, NDCG


def _places(hits: np.ndarray) -> np.ndarray:
    return np.arange(1, hits.shape[1] + 1)


def _most_hits(hits: np.ndarray, n_held_out: np.ndarray) -> np.ndarray:
    """How many hits the best list has at each cut-off. RecBole counts a user with nothing held out as having many."""
    return np.minimum(_places(hits), np.where(n_held_out > 0, n_held_out, hits.shape[1])[:, None])


def _ndcg(self: NDCG, pos_index: np.ndarray, pos_len: np.ndarray) -> np.ndarray:
    discounts = 1.0 / np.log2(_places(pos_index) + 1.0)
    ideal = np.cumsum(discounts)[_most_hits(pos_index, pos_len) - 1]
    return np.cumsum(np.where(pos_index, discounts, 0), axis=1) / ideal


def _mrr(self: MRR, pos_index: np.ndarray) -> np.ndarray:
    first_places = pos_index.argmax(axis=1) + 1
    reciprocals = pos_index.any(axis=1) / first_places
    return np.where(_places(pos_index) >= first_places[:, None], reciprocals[:, None], 0.0)


def _map(self: MAP, pos_index: np.ndarray, pos_len: np.ndarray) -> np.ndarray:
    precisions = pos_index.cumsum(axis=1) / _places(pos_index)
    return np.cumsum(precisions * pos_index, axis=1) / _most_hits(pos_index, pos_len)


def install() -> None:
    NDCG.metric_info = _ndcg
    MRR.metric_info = _mrr
    MAP.metric_info = _map
