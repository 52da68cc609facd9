"""Learning all weights of a blend together, from what users took next.

They maximise the softmax likelihood of each user's next items among that user's candidates, with users counting alike.
That is convex. examples.py draws the candidates.
"""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.optimize import minimize

from recbole_hetrofair.core.reranking.terms import term_class
from recbole_hetrofair.production.fitting.examples import Examples

_L2_PENALTY = 0.01  # on the standardised weights


def lower_bound(term: str) -> float | None:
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
    taken_by_user = np.add.reduceat(examples.is_taken, starts, dtype=float)
    targets = examples.is_taken / taken_by_user.repeat(sizes)
    mean_taken_features = targets.astype(np.float32) @ features / n_users
    sampling_corrections = -np.log(examples.chances)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = features @ weights.astype(np.float32) + sampling_corrections
        highest = np.maximum.reduceat(logits, starts)
        odds = np.exp(logits - highest.repeat(sizes))
        totals = np.add.reduceat(odds, starts)
        log_sum_exp = highest + np.log(totals)
        probabilities = odds / totals.repeat(sizes)
        loss = np.mean(log_sum_exp, dtype=float) - mean_taken_features @ weights
        gradient = probabilities @ features / n_users - mean_taken_features
        penalty = _L2_PENALTY / 2 * weights @ weights
        return loss + penalty, gradient + _L2_PENALTY * weights

    bounds: list[tuple[float | None, float | None]] = []
    for name, spread in zip(examples.names, spreads, strict=True):
        if name in fixed:
            bounds.append((fixed[name] * spread, fixed[name] * spread))
        elif may_be_negative is not None and name not in may_be_negative:
            bounds.append((0, None))
        else:
            bounds.append((lower_bound(name), None))
    found = minimize(loss_and_gradient, np.zeros(len(spreads)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6)
    weights = {name: round(float(weight), 4) for name, weight in zip(examples.names, found.x / spreads, strict=True)}
    return weights | {name: weight for name, weight in fixed.items() if name in weights}
