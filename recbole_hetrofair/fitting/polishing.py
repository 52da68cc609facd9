"""Likelihood is not NDCG. From the most likely weights, a short climb on a smooth estimate of NDCG itself."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from recbole_hetrofair.fitting.weights import Examples
from recbole_hetrofair.reranking.prices import place_weights
from recbole_hetrofair.reranking.terms import term_class
from recbole_hetrofair.reranking.terms.trends import TRENDS

_LEADERS = 100
# Scores this far apart are taken to be clearly in order, and ranks this far from k to be clearly in or out.
_SCORE_BLUR, _RANK_BLUR = 0.1, 4.0
# A move as long as the weights themselves must gain this share of the NDCG. Validation rows are few.
_PULL_BACK = 0.6
_MOST_STEPS = 25


def _in_order(examples: Examples, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The candidates user by user with the best first, and each one's user."""
    users = np.repeat(np.arange(len(examples.sizes)), examples.sizes)
    return np.lexsort((-scores, users)), users


def _gains(examples: Examples, k: int) -> np.ndarray:
    """What a hit in the first place is worth to each user."""
    return 1 / np.cumsum(place_weights(k))[np.minimum(examples.n_taken, k) - 1]


def estimated_ndcg(examples: Examples, weights: Mapping[str, float], k: int) -> float:
    """Each sampled candidate stands for as many places as the inverse of its chance."""
    order, users = _in_order(examples, examples.features @ np.array([weights.get(name, 0) for name in examples.names]))
    places = np.cumsum(1 / examples.chances[order], dtype=float)
    ranks = places - np.concatenate([[0], places])[examples.starts][users]
    is_hit = examples.is_taken[order] & (ranks < k + 0.5)
    return float((_gains(examples, k)[users[is_hit]] / np.log2(1 + ranks[is_hit])).sum() / len(examples.sizes))


class _SmoothNdcg:
    """Among each user's leading candidates under the starting weights."""

    def __init__(self, examples: Examples, features: np.ndarray, start: np.ndarray, k: int) -> None:
        order, users = _in_order(examples, features @ start)
        places = np.arange(len(order)) - examples.starts[users]
        leads = places < _LEADERS
        leaders = np.zeros((len(examples.sizes), _LEADERS), np.intp)
        leaders[users[leads], places[leads]] = order[leads]
        counts = np.zeros(leaders.shape, np.float32)  # 0 in an empty place
        counts[users[leads], places[leads]] = 1 / examples.chances[order[leads]]
        self._features = features[leaders]
        self._users, self._places = np.nonzero(examples.is_taken[leaders] & (counts > 0))
        self._counts = counts[self._users]
        self._gains = _gains(examples, k)[self._users]
        self._k = k

    def value_and_gradient(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = self._features @ weights.astype(np.float32)
        is_ahead = expit((scores[self._users] - scores[self._users, self._places, None]) / _SCORE_BLUR)
        ranks = 0.5 + (is_ahead * self._counts).sum(axis=1)  # an item is half ahead of itself
        is_listed = expit((self._k + 0.5 - ranks) / _RANK_BLUR)
        values = self._gains * is_listed / np.log2(1 + ranks)
        by_rank = -values * (1 / ((1 + ranks) * np.log(1 + ranks)) + (1 - is_listed) / _RANK_BLUR)
        by_rival = by_rank[:, None] * is_ahead * (1 - is_ahead) * self._counts / _SCORE_BLUR
        by_score = np.zeros(scores.shape)
        np.add.at(by_score, self._users, by_rival)
        np.add.at(by_score, (self._users, self._places), -by_rival.sum(axis=1))
        return float(values.sum()), np.einsum("up,upt->t", by_score, self._features)


def _climb(examples: Examples, weights: Mapping[str, float], fixed: Collection[str], k: int) -> dict[str, float]:
    spreads = examples.spreads
    start = np.array([weights[name] for name in examples.names]) * spreads
    ndcg = _SmoothNdcg(examples, examples.features / spreads, start, k)
    at_start, length = ndcg.value_and_gradient(start)[0], np.linalg.norm(start)
    if not at_start or not length:
        return dict(weights)

    def loss_and_gradient(moved: np.ndarray) -> tuple[float, np.ndarray]:
        # Longer weights would only sharpen the blur, and change what a price means, so their length is held.
        scale = length / np.linalg.norm(moved)
        value, gradient = ndcg.value_and_gradient(moved * scale)
        gradient = (gradient - moved * (gradient @ moved) / (moved @ moved)) * scale
        step = (moved - start) / length
        return _PULL_BACK * step @ step - value / at_start, 2 * _PULL_BACK * step / length - gradient / at_start

    bounds = [
        (value, value) if name in fixed else (None if term_class(name).may_be_negative else 0, None)
        for name, value in zip(examples.names, start, strict=True)
    ]
    found = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _MOST_STEPS}
    )
    climbed = zip(examples.names, (found.x / spreads).tolist(), strict=True)
    return {name: weights[name] if name in fixed else round(weight, 4) for name, weight in climbed}


def polished(examples: Examples, weights: Mapping[str, float], fixed: Collection[str], k: int) -> dict[str, float]:
    """The best of the weights as they are, as climbed, and a trend alone."""
    choices = [dict(weights), _climb(examples, weights, fixed, k)]
    if not any(weights.get(name) for name in fixed):
        trends = [trend.name for trend in TRENDS if trend.name in weights]
        choices += [dict.fromkeys(weights, 0.0) | {name: 1.0} for name in trends]
    return max(choices, key=lambda choice: estimated_ndcg(examples, choice, k))
