"""Learning all weights of a blend together, from the items that users interacted with next.

They maximise the softmax likelihood of each user's next items among that user's candidates, with users counting alike.
That is convex. The most likely weights need not give the best NDCG, so a short gradient ascent on a smoothed NDCG
refines them. examples.py draws the candidates.
"""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from recbole_hetrofair.core.reranking.prices import place_weights
from recbole_hetrofair.core.reranking.terms import term_class
from recbole_hetrofair.core.reranking.terms.trends import TRENDS
from recbole_hetrofair.production.fitting.examples import Examples

_L2_PENALTY = 0.01  # on the standardised weights
_TOP_CANDIDATES = 100  # of each user; the ascent looks at no others
# The temperatures of the sigmoids. Scores this far apart are taken to be clearly in order, and ranks this far from k
# to be clearly in or out of the list.
_SCORE_TEMPERATURE = 0.1
_RANK_TEMPERATURE = 4.0
# Validation interactions are few, so a move as long as the weights themselves must gain this share of the NDCG.
_MOVE_PENALTY = 0.6
_MOST_STEPS = 25


def _lower_bound(term: str) -> float | None:
    """Return the least weight that this term may get, or None if it has no bound."""
    return None if term_class(term).may_be_negative else 0


def most_likely_weights(
    examples: Examples, fixed: Mapping[str, float], may_be_negative: Collection[str] | None = None
) -> dict[str, float]:
    """Return a weight for each term. The `fixed` ones keep their values.

    By default, each term says itself whether its weight `may_be_negative`.
    """
    spreads = examples.spreads
    starts = examples.starts
    sizes = examples.sizes
    n_users = len(sizes)
    # The optimiser sees standardised features, so its weights are the real ones times the spreads.
    features = (examples.features - examples.features.mean(axis=0)) / spreads.astype(np.float32)
    positives_by_user = np.add.reduceat(examples.is_positive, starts, dtype=float)
    targets = examples.is_positive / positives_by_user.repeat(sizes)
    mean_positive_features = targets.astype(np.float32) @ features / n_users
    sampling_corrections = -np.log(examples.chances)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = features @ weights.astype(np.float32) + sampling_corrections
        highest = np.maximum.reduceat(logits, starts)
        odds = np.exp(logits - highest.repeat(sizes))
        totals = np.add.reduceat(odds, starts)
        log_sum_exp = highest + np.log(totals)
        probabilities = odds / totals.repeat(sizes)
        loss = np.mean(log_sum_exp, dtype=float) - mean_positive_features @ weights
        gradient = probabilities @ features / n_users - mean_positive_features
        penalty = _L2_PENALTY / 2 * weights @ weights
        return loss + penalty, gradient + _L2_PENALTY * weights

    bounds: list[tuple[float | None, float | None]] = []
    for name, spread in zip(examples.names, spreads, strict=True):
        if name in fixed:
            bounds.append((fixed[name] * spread, fixed[name] * spread))
        elif may_be_negative is not None and name not in may_be_negative:
            bounds.append((0, None))
        else:
            bounds.append((_lower_bound(name), None))
    found = minimize(loss_and_gradient, np.zeros(len(spreads)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6)
    weights = {name: round(float(weight), 4) for name, weight in zip(examples.names, found.x / spreads, strict=True)}
    return weights | {name: weight for name, weight in fixed.items() if name in weights}


def _ranked_by_user(examples: Examples, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts each user's candidates with the best first, and each candidate's user."""
    users = np.repeat(np.arange(len(examples.sizes)), examples.sizes)
    orders = [np.argsort(-own, kind="stable") for own in np.split(scores, examples.starts[1:])]
    return np.concatenate(orders) + examples.starts[users], users


def _inverse_ideal_dcg(examples: Examples, k: int) -> np.ndarray:
    """Return what a hit in the first place adds to each user's NDCG."""
    most_hits = np.minimum(examples.n_positives, k)
    ideal_dcg = np.cumsum(place_weights(k))[most_hits - 1]
    return 1 / ideal_dcg


def estimated_ndcg(examples: Examples, weights: Mapping[str, float], k: int) -> float:
    """Estimate the NDCG among all items. Each sampled candidate fills as many places as the inverse of its chance."""
    weight_vector = np.array([weights.get(name, 0) for name in examples.names])
    order, users = _ranked_by_user(examples, examples.features @ weight_vector)
    places_so_far = np.cumsum(1 / examples.chances[order], dtype=float)
    places_before_user = np.concatenate([[0], places_so_far])[examples.starts]
    ranks = places_so_far - places_before_user[users]
    is_hit = examples.is_positive[order] & (ranks < k + 0.5)
    gains = _inverse_ideal_dcg(examples, k)[users[is_hit]] / np.log2(1 + ranks[is_hit])
    return float(gains.sum() / len(examples.sizes))


class _SmoothNdcg:
    """The users' summed NDCG, with sigmoids in place of comparisons, so that it has a gradient in the weights.

    It ranks only each user's top candidates under the starting weights.
    """

    def __init__(self, examples: Examples, features: np.ndarray, start: np.ndarray, k: int) -> None:
        order, users = _ranked_by_user(examples, features @ start)
        places = np.arange(len(order)) - examples.starts[users]
        is_top = places < _TOP_CANDIDATES
        # Both are users x places: the candidate there, and how many items it stands for, which is 0 in an empty place.
        top_candidates = np.zeros((len(examples.sizes), _TOP_CANDIDATES), np.intp)
        top_candidates[users[is_top], places[is_top]] = order[is_top]
        item_counts = np.zeros(top_candidates.shape, np.float32)
        item_counts[users[is_top], places[is_top]] = 1 / examples.chances[order[is_top]]

        self._k = k
        self._features = features[top_candidates]  # users x places x terms
        # The rest has a row for each positive among the top candidates. Its rivals are all top candidates of its user.
        self._users, self._places = np.nonzero(examples.is_positive[top_candidates] & (item_counts > 0))
        self._rival_counts = item_counts[self._users]
        self._gains = _inverse_ideal_dcg(examples, k)[self._users]

    def value_and_gradient(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = self._features @ weights.astype(np.float32)
        positive_scores = scores[self._users, self._places, None]
        rival_is_ahead = expit((scores[self._users] - positive_scores) / _SCORE_TEMPERATURE)
        ranks = 0.5 + (rival_is_ahead * self._rival_counts).sum(axis=1)  # an item is half ahead of itself
        is_listed = expit((self._k + 0.5 - ranks) / _RANK_TEMPERATURE)
        values = self._gains * is_listed / np.log2(1 + ranks)

        # The chain rule, from the values back through the ranks and the scores to the weights.
        discount_slopes = 1 / ((1 + ranks) * np.log(1 + ranks))
        cutoff_slopes = (1 - is_listed) / _RANK_TEMPERATURE
        rank_gradient = -values * (discount_slopes + cutoff_slopes)
        rival_gradient = (
            rank_gradient[:, None] * rival_is_ahead * (1 - rival_is_ahead) * self._rival_counts / _SCORE_TEMPERATURE
        )
        score_gradient = np.zeros(scores.shape)
        np.add.at(score_gradient, self._users, rival_gradient)
        np.add.at(score_gradient, (self._users, self._places), -rival_gradient.sum(axis=1))
        weight_gradient = np.einsum("up,upt->t", score_gradient, self._features)
        return float(values.sum()), weight_gradient


def _ascend(examples: Examples, weights: Mapping[str, float], fixed: Collection[str], k: int) -> dict[str, float]:
    """Return weights near these that have a higher smoothed NDCG. The `fixed` terms keep theirs."""
    spreads = examples.spreads
    start = np.array([weights[name] for name in examples.names]) * spreads
    smooth_ndcg = _SmoothNdcg(examples, examples.features / spreads, start, k)
    start_ndcg, _ = smooth_ndcg.value_and_gradient(start)
    start_norm = np.linalg.norm(start)
    if not start_ndcg or not start_norm:
        return dict(weights)

    def loss_and_gradient(moved: np.ndarray) -> tuple[float, np.ndarray]:
        # Longer weights would only sharpen the sigmoids, and change what a price means, so their norm is held.
        scale = start_norm / np.linalg.norm(moved)
        ndcg, gradient = smooth_ndcg.value_and_gradient(moved * scale)
        radial_gradient = moved * (gradient @ moved) / (moved @ moved)
        ndcg_gradient = (gradient - radial_gradient) * scale

        step = (moved - start) / start_norm
        penalty = _MOVE_PENALTY * step @ step
        penalty_gradient = 2 * _MOVE_PENALTY * step / start_norm
        return penalty - ndcg / start_ndcg, penalty_gradient - ndcg_gradient / start_ndcg

    bounds = [
        (value, value) if name in fixed else (_lower_bound(name), None)
        for name, value in zip(examples.names, start, strict=True)
    ]
    found = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _MOST_STEPS}
    )
    ascended = zip(examples.names, (found.x / spreads).tolist(), strict=True)
    return {name: weights[name] if name in fixed else round(weight, 4) for name, weight in ascended}


def refine_for_ndcg(
    examples: Examples, weights: Mapping[str, float], fixed: Collection[str], k: int
) -> dict[str, float]:
    """Return whichever has the best estimated NDCG: these weights, those after the ascent, or one trend alone."""
    choices = [dict(weights), _ascend(examples, weights, fixed, k)]
    has_fixed_weight = any(weights.get(name) for name in fixed)
    if not has_fixed_weight:
        trends = [trend.name for trend in TRENDS if trend.name in weights]
        choices += [dict.fromkeys(weights, 0.0) | {name: 1.0} for name in trends]
    return max(choices, key=lambda choice: estimated_ndcg(examples, choice, k))
