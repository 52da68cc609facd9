"""Whether two systems differ by more than their seeds and their users explain."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

LEVEL = 0.05


class Scope(enum.StrEnum):
    """The sources of variation that a test accounts for."""

    SEEDS_AND_USERS = "seeds and users"
    SEEDS = "seeds only"
    USERS = "users only"  # this compares the trained runs, and says nothing of the models


@dataclass(frozen=True)
class Sample:
    """One system's figures in one metric."""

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
    degrees_of_freedom: int


def _variance_of_mean(values: np.ndarray) -> _Term:
    return _Term(float(values.var(ddof=1)) / len(values), len(values) - 1)


def _counted_twice(by_user: np.ndarray) -> _Term:
    """The noise of one user under one seed is in the variance over seeds and in that over users. This takes one out."""
    residuals = by_user - by_user.mean(axis=0) - by_user.mean(axis=1, keepdims=True) + by_user.mean()
    n_seeds, n_users = by_user.shape
    degrees_of_freedom = (n_seeds - 1) * (n_users - 1)
    return _Term(-float(np.sum(residuals**2)) / degrees_of_freedom / by_user.size, degrees_of_freedom)


def _t_test(difference: float, terms: Sequence[_Term], scope: Scope) -> Significance | None:
    """Two-sided, with Satterthwaite's degrees of freedom. None for a difference without any spread to judge it by."""
    variance = sum(term.variance for term in terms)
    if variance < 1e-24:
        return Significance(1.0, scope) if abs(difference) < 1e-12 else None
    degrees_of_freedom = variance**2 / sum(term.variance**2 / term.degrees_of_freedom for term in terms)
    return Significance(float(2 * stats.t.sf(abs(difference) / np.sqrt(variance), degrees_of_freedom)), scope)


def significance(first: Sample, second: Sample) -> Significance | None:
    """Test the difference of the means, with users as paired and seeds as independent. None if nothing can be tested.

    Without figures by user this is Welch's t-test, and with one seed it is the paired t-test.
    """
    difference = float(first.by_seed.mean() - second.by_seed.mean())
    if np.isnan(difference):
        return None
    has_seeds = min(len(first.by_seed), len(second.by_seed)) > 1
    over_seeds = [_variance_of_mean(sample.by_seed) for sample in (first, second)] if has_seeds else []
    if first.by_user is None or second.by_user is None:
        return _t_test(difference, over_seeds, Scope.SEEDS) if has_seeds else None
    over_users = [_variance_of_mean(first.by_user.mean(axis=0) - second.by_user.mean(axis=0))]
    if not has_seeds:
        return _t_test(difference, over_users, Scope.USERS)
    over_users += [_counted_twice(first.by_user), _counted_twice(second.by_user)]
    if sum(term.variance for term in over_users) < 0:  # an estimate can be negative, and a variance cannot
        over_users = []
    return _t_test(difference, over_seeds + over_users, Scope.SEEDS_AND_USERS)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values by Holm's method, which bounds the chance of any false finding among them."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted.tolist()
