"""Whether two systems differ by more than their seeds and their users, or their splits, explain."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

LEVEL = 0.05
_SMALLEST_P = 1e-30
# With fewer, the two systems' shares of the variance over seeds are too uncertain to pool their degrees of freedom.
_SEEDS_FOR_POOLING = 5


class Scope(enum.StrEnum):
    """The sources of variation that a test accounts for."""

    SEEDS_AND_USERS = "seeds and users"
    SEEDS = "seeds only"
    SPLITS = "splits"
    USERS = "users only"  # this compares the trained runs, and says nothing of the models


@dataclass(frozen=True)
class Sample:
    """One system's metrics in one metric."""

    by_seed: np.ndarray
    by_user: np.ndarray | None = None  # seeds x users, or groups of users; in the same order for both systems


@dataclass(frozen=True)
class Significance:
    p_value: float
    scope: Scope

    @property
    def shows_a_difference(self) -> bool:
        return self.scope is not Scope.USERS and self.p_value < LEVEL


@dataclass(frozen=True)
class _Term:
    """A term of the variance of a difference of means."""

    variance: float
    degrees_of_freedom: float


def _variance_of_mean(values: np.ndarray) -> _Term:
    return _Term(float(values.var(ddof=1)) / len(values), len(values) - 1)


def _over_seeds(first: np.ndarray, second: np.ndarray) -> list[_Term]:
    terms = [_variance_of_mean(first), _variance_of_mean(second)]
    variance = sum(term.variance for term in terms)
    if min(len(first), len(second)) < _SEEDS_FOR_POOLING or variance < 1e-24:
        return terms
    # Satterthwaite's, as in Welch's test.
    return [_Term(variance, variance**2 / sum(term.variance**2 / term.degrees_of_freedom for term in terms))]


def _counted_twice(by_user: np.ndarray) -> float:
    """The noise of one user under one seed is in the variance over seeds and in that over users."""
    residuals = by_user - by_user.mean(axis=0) - by_user.mean(axis=1, keepdims=True) + by_user.mean()
    n_seeds, n_users = by_user.shape
    return float(np.sum(residuals**2)) / ((n_seeds - 1) * (n_users - 1)) / by_user.size


def _t_test(difference: float, terms: Sequence[_Term], scope: Scope) -> Significance | None:
    """Banerjee's two-sided test. None for a difference without any spread to judge it by.

    Each term has the critical value of its own degrees of freedom. Pooling them by their estimated shares
    would reject far too often, whenever a few seeds agree by chance.
    """
    if sum(term.variance for term in terms) < 1e-24:
        return Significance(1.0, scope) if abs(difference) < 1e-12 else None
    variances = np.array([term.variance for term in terms])
    degrees_of_freedom = [term.degrees_of_freedom for term in terms]

    def margin(log_level: float) -> float:
        """By how much the difference is significant at this level."""
        critical_values = stats.t.isf(np.exp(log_level) / 2, degrees_of_freedom)
        return abs(difference) - float(np.sqrt(variances @ critical_values**2))

    if margin(0) <= 0:
        return Significance(1.0, scope)
    if margin(np.log(_SMALLEST_P)) >= 0:
        return Significance(_SMALLEST_P, scope)
    return Significance(float(np.exp(optimize.brentq(margin, np.log(_SMALLEST_P), 0))), scope)


def significance(first: Sample, second: Sample) -> Significance | None:
    """Test the difference of the means, with users as paired and seeds as independent. None if nothing can be tested.

    With one seed this is the paired t-test.
    """
    difference = float(first.by_seed.mean() - second.by_seed.mean())
    if np.isnan(difference):
        return None
    has_seeds = min(len(first.by_seed), len(second.by_seed)) > 1
    over_seeds = _over_seeds(first.by_seed, second.by_seed) if has_seeds else []
    if first.by_user is None or second.by_user is None:
        return _t_test(difference, over_seeds, Scope.SEEDS) if has_seeds else None
    over_users = _variance_of_mean(first.by_user.mean(axis=0) - second.by_user.mean(axis=0))
    if not has_seeds:
        return _t_test(difference, [over_users], Scope.USERS)
    variance = over_users.variance - _counted_twice(first.by_user) - _counted_twice(second.by_user)
    # An estimate can be negative, and a variance cannot.
    over_users = _Term(max(variance, 0), over_users.degrees_of_freedom)
    return _t_test(difference, [*over_seeds, over_users], Scope.SEEDS_AND_USERS)


def paired_by_split(first: np.ndarray, second: np.ndarray) -> Significance | None:
    """The paired t-test over two systems' means on the same splits. None if nothing can be tested.

    A split's mean holds the luck of its seeds and of its test rows, so these need no terms of their own.
    """
    differences = first - second
    if len(differences) < 2 or np.isnan(differences).any():
        return None
    return _t_test(float(differences.mean()), [_variance_of_mean(differences)], Scope.SPLITS)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values by Holm's method, which bounds the chance of any false finding among them."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted.tolist()
