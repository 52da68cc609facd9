"""All comparisons as one CSV file, with a line for each system and metric."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from recbole_hetrofair.core.common.spreadsheets import csv_cell
from recbole_hetrofair.experiments.reporting.baseline_tests import BaselineTests
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row, deviation
from recbole_hetrofair.experiments.reporting.repeated_splits import RowOverSplits
from recbole_hetrofair.experiments.reporting.tables import blend_values

_COLUMNS = (
    *("protocol", "study", "dataset", "model", "seeds", "metric", "mean", "deviation", "paper", "best"),
    *("p_value", "p_holm", "tested_over", "significant", "trouble"),
)


def _number(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.6g}"


def _listed(seeds: Iterable[int]) -> str:
    return " ".join(map(str, sorted(set(seeds))))


def _test_cells(tests: BaselineTests, row: Row, key: str) -> dict[str, str]:
    test = tests.corrected.get((row.name, key))
    if test is None:
        return {}
    return {
        "p_value": _number(tests.uncorrected[row.name, key].p_value),
        "p_holm": _number(test.p_value),
        "tested_over": test.scope,
        "significant": str(test.shows_a_difference).lower(),
    }


def _text_cells(comparison: Comparison, row: Row, metric: str) -> dict[str, str]:
    seeds = [seed for part in row.parts for seed in part.seeds_with(metric)]
    texts = {
        "protocol": comparison.protocol,
        "study": comparison.study,
        "dataset": comparison.data_name,
        "model": row.name,
        "seeds": _listed(seeds or (seed for part in row.parts for seed in part.runs)),
        "metric": metric,
        "trouble": row.trouble,
        "mean_over": "seeds",
    }
    if isinstance(row, RowOverSplits):
        texts["splits"] = _listed(row.splits_with(metric) or row.by_split)
        texts["mean_over"] = "splits"
    if comparison.named_test is not None:
        texts["named_test"] = comparison.named_test
        texts["note"] = "nothing was chosen on this test"
    return {column: csv_cell(text) for column, text in texts.items()}


def _lines(comparison: Comparison, row: Row, tests: BaselineTests) -> Iterator[dict[str, str]]:
    for key in comparison.shown_keys:
        yield {
            **_text_cells(comparison, row, key),
            "mean": _number(row.mean(key)),
            "deviation": _number(row.deviation(key)),
            "paper": _number(comparison.paper_value(row, key)),
            "best": str(comparison.is_best(row, key)).lower(),
            **_test_cells(tests, row, key),
        }
    for name, values in blend_values(comparison, row).items():
        yield {
            **_text_cells(comparison, row, name),
            "mean": _number(float(np.mean(values))),
            "deviation": _number(deviation(values)),
            "best": "false",
        }


def csv_table(comparisons: Sequence[Comparison], baseline: str) -> str:
    """The columns of repeated splits and of named tests are there only if the report has any."""
    columns = list(_COLUMNS)
    if any(comparison.splits for comparison in comparisons):
        columns += ["splits", "mean_over"]
    if any(comparison.named_test is not None for comparison in comparisons):
        columns += ["named_test", "note"]
    lines = [",".join(columns)]
    for comparison in comparisons:
        tests = BaselineTests.of(comparison, baseline)
        for row in comparison.rows:
            for cells in _lines(comparison, row, tests):
                lines.append(",".join(cells.get(column, "") for column in columns))
    return "\n".join(lines) + "\n"
