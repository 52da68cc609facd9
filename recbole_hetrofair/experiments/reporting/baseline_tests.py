"""Significance tests of each row against the baseline, with their marks and legend."""

from dataclasses import dataclass, replace

import numpy as np

from recbole_hetrofair.evaluation.metrics import BIAS_KEYS
from recbole_hetrofair.evaluation.significance import (
    LEVEL,
    Sample,
    Scope,
    Significance,
    holm,
    paired_by_split,
    significance,
)
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.experiments.reporting.repeated_splits import RowOverSplits
from recbole_hetrofair.runs.result_files import COSTS, values_by_user

MARKS = {Scope.SEEDS_AND_USERS: "*", Scope.SEEDS: "†", Scope.SPLITS: "‡"}
_MEANINGS = {
    Scope.SEEDS_AND_USERS: "by a t-test over seeds and users",
    Scope.SEEDS: "by a t-test over seeds only, where the files have no figures for the same users",
    Scope.SPLITS: "by a paired t-test over the splits' means, which speaks of further splits of this dataset only",
}
ONE_SEED_NOTE = (
    "Where a model or the baseline has one seed, nothing is marked: "
    "one seed can show that two trained runs differ, but not that the models do."
)


def _sample(row: Row, key: str, with_users: bool) -> Sample:
    by_seed = row.values(key)
    # PRU and PRI are best at 0, so it is their size that is tested.
    signs = np.where(by_seed < 0, -1, 1) if key in BIAS_KEYS else np.ones(len(by_seed))
    if not with_users:
        return Sample(by_seed * signs)
    by_user = np.array([values_by_user(run["per_user"], key) for run in row.runs.values()])
    if all(run["per_user"]["metric"] == key for run in row.runs.values()):
        by_seed = by_user.mean(axis=1)  # the stored value is rounded
    return Sample(by_seed * signs, by_user * signs[:, None])


def _by_split(row: Row, key: str) -> np.ndarray:
    return row.magnitudes(key) if key in BIAS_KEYS else row.values(key)


def _test(row: Row, baseline: Row, key: str) -> Significance | None:
    if key in COSTS or row.trouble or baseline.trouble or not (row.measures(key) and baseline.measures(key)):
        return None
    if isinstance(row, RowOverSplits):
        # A row without trouble has all splits, so the pairs match.
        return paired_by_split(_by_split(row, key), _by_split(baseline, key))
    stored = [run.get("per_user") or {} for run in (*row.runs.values(), *baseline.runs.values())]
    sizes = {len(values_by_user(entry, key)) for entry in stored}
    has_same_users = len({entry.get("users") for entry in stored}) == 1
    with_users = has_same_users and len(sizes) == 1 and min(sizes) > 1
    return significance(_sample(row, key, with_users), _sample(baseline, key, with_users))


@dataclass(frozen=True)
class BaselineTests:
    """The tests of one comparison, by the row's name and the metric. They are one family for Holm's correction."""

    baseline: Row | None
    uncorrected: dict[tuple[str, str], Significance]
    corrected: dict[tuple[str, str], Significance]
    has_single_seeds: bool

    @classmethod
    def of(cls, comparison: Comparison, baseline_name: str) -> "BaselineTests":
        baseline = comparison.find(baseline_name)
        tests = {}
        for row in comparison.rows:
            for key in comparison.shown_keys:
                if baseline is not None and row is not baseline and (test := _test(row, baseline, key)):
                    tests[row.name, key] = test
        p_values = holm([test.p_value for test in tests.values()])
        corrected = {cell: replace(tests[cell], p_value=p) for cell, p in zip(tests, p_values, strict=True)}
        tests_over_seeds = baseline is not None and not comparison.splits
        has_single_seeds = tests_over_seeds and any(len(row.runs) == 1 for row in comparison.rows)
        return cls(baseline, uncorrected=tests, corrected=corrected, has_single_seeds=has_single_seeds)

    def mark(self, row: Row, key: str) -> str:
        test = self.corrected.get((row.name, key))
        return MARKS[test.scope] if test is not None and test.shows_a_difference else ""

    @property
    def scopes(self) -> set[Scope]:
        return {test.scope for test in self.corrected.values()}


def legend(scopes: set[Scope], baseline_name: str, family: str) -> list[str]:
    """Return the sentence that explains the marks, if any can appear."""
    meanings = [f"{mark} {_MEANINGS[scope]}" for scope, mark in MARKS.items() if scope in scopes]
    if not meanings:
        return []
    return [
        f"A marked figure differs from that of {baseline_name}, for better or worse, at the {LEVEL:.0%} level "
        f"after Holm's correction for {family}: {'; '.join(meanings)}."
    ]
