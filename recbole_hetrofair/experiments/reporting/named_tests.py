"""A comparison for each named test, with the systems of the main one and none of its figures."""

from dataclasses import replace

from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.experiments.reporting.repeated_splits import RowOverSplits
from recbole_hetrofair.runs.result_files import Result

# These hold for any test. All else is left behind, also whatever a later release adds to a result.
_OF_THE_TRAINING = ("selection", "epochs_run", "diverged_at_epoch", "smaller_is_better")


def _run_on(name: str, run: Result) -> Result:
    training = {key: run[key] for key in _OF_THE_TRAINING if key in run}
    details = run.get("named_test_details", {}).get(name, {})
    return training | details | {"test_result": run.get("named_tests", {}).get(name, {})}


def _row_on(name: str, row: Row) -> Row:
    if not isinstance(row, RowOverSplits):
        return replace(row, runs={seed: _run_on(name, run) for seed, run in row.runs.items()})
    on_test = RowOverSplits.like(row, row.all_splits)
    for split, part in row.by_split.items():
        on_test.add(split, _row_on(name, part))
    return on_test


def _has_own_files(row: Row) -> bool:
    """Baselines and the parts of a frontier are measured within another's run, and on the main test alone."""
    return all("settings" in run for run in row.runs.values())


def on_named_tests(main: Comparison) -> list[Comparison]:
    rows = [row for row in main.rows if _has_own_files(row)]
    names = dict.fromkeys(name for row in rows for run in row.runs.values() for name in run.get("named_tests", {}))
    return [replace(main, rows=[_row_on(name, row) for row in rows], named_test=name) for name in names]


def joined_named_tests(first: Result, second: Result) -> Result:
    """Return the named tests that either of two files of one run holds. The second's figures prevail."""
    metrics: dict[str, Result] = {}
    details: dict[str, Result] = {}
    for run in (first, second):
        details |= run.get("named_test_details", {})
        for name, measured in run.get("named_tests", {}).items():
            metrics[name] = metrics.get(name, {}) | measured
    return {"named_tests": metrics, "named_test_details": details} if metrics else {}
