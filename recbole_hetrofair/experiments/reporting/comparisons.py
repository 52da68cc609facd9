"""A comparison of systems on the same data: a row for each, with its metrics over seeds."""

import csv
import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.evaluation.metrics import has_direction, merit
from recbole_hetrofair.runs.result_files import Result, costs_of, measured_metrics

_LIST_METRICS = ("tailndcg", "gini", "tailshare", "exposuregini", "itemrecall", "ipsrecall")


@functools.cache
def paper_table() -> dict[tuple[str, str], dict[str, float]]:
    with (properties.PROPERTIES / "paper" / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row.pop("dataset"), row.pop("model")): {key: float(value) for key, value in row.items()} for row in rows}


def metrics_of(run: Result, section: str = "test_result") -> dict[str, float | None]:
    """Return a run's figures. Those of the test include the metrics of its lists, and its costs."""
    return {**measured_metrics(run), **costs_of(run)} if section == "test_result" else run.get(section, {})


def deviation(by_seed: Sequence[float] | np.ndarray) -> float:
    """Return the sample standard deviation, or NaN for one seed."""
    return float(np.std(by_seed, ddof=1)) if len(by_seed) > 1 else math.nan


@dataclass
class Row:
    """One system, over its seeds."""

    label: str
    sweep: dict[str, Any]
    settings: dict[str, Any]
    runs: dict[int, Result] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)  # "diverged" or "failed", for seeds that gave no metrics
    distinction: str = ""
    is_baseline: bool = False  # such as the trending items, measured within another system's run

    @property
    def name(self) -> str:
        swept = "".join(f", {key}={value}" for key, value in self.sweep.items())
        return f"{self.label}{swept}{self.distinction}"

    @property
    def parts(self) -> list["Row"]:
        """A row for each of its splits."""
        return [self]

    @property
    def trouble(self) -> str:
        """Why the row is neither ranked nor tested; empty if it is."""
        return self.failed_seeds

    @property
    def failed_seeds(self) -> str:
        """Such as "1 of 2 diverged"; empty if every seed trained well. A run that blew up keeps its best epoch."""
        blown_up = {seed: "diverged" for seed, run in self.runs.items() if run.get("diverged_at_epoch") is not None}
        counts = Counter((blown_up | self.failures).values())
        n_seeds = len(self.runs) + len(self.failures)
        return ", ".join(f"{count} of {n_seeds} {kind}" for kind, count in sorted(counts.items()))

    @property
    def seeds_text(self) -> str:
        return str(len(self.runs)) + (f" ({self.trouble})" if self.trouble else "")

    def measures(self, key: str) -> bool:
        """Whether every seed has the metric, though it may have come out undefined."""
        return all(key in metrics_of(run) for run in self.runs.values())

    def seeds_with(self, key: str, section: str = "test_result") -> list[int]:
        return [seed for seed, run in self.runs.items() if key in metrics_of(run, section)]

    def values(self, key: str, section: str = "test_result") -> np.ndarray:
        """Return the value of each seed that has the metric, or one NaN if none has."""
        stored = [metrics_of(self.runs[seed], section)[key] for seed in self.seeds_with(key, section)]
        return np.array(stored or [math.nan], float)

    def samples(self, by_seed: Callable[["Row"], Iterable[float]]) -> np.ndarray:
        """Return the figures that a mean and a deviation are taken over, given each seed's on one split."""
        return np.array(list(by_seed(self)), float)

    def magnitudes(self, key: str) -> np.ndarray:
        """Absolute values come first: biases of opposite signs under two seeds must not cancel."""
        return self.samples(lambda part: np.abs(part.values(key)))

    def mean(self, key: str, section: str = "test_result") -> float:
        return float(self.values(key, section).mean())

    def deviation(self, key: str, section: str = "test_result") -> float:
        return deviation(self.values(key, section))


@dataclass
class Comparison:
    protocol: str
    study: str
    dataset: str
    rows: list[Row]
    setup: str = ""  # the split and the mode of evaluation
    distinction: str = ""  # among comparisons on other data of the same name, or with another setup
    chosen_metrics: Sequence[str] | None = None  # in lower case, with or without a cut-off
    splits: Sequence[int] = ()  # their seeds, where the rows are means over several
    is_split_anew: bool = False  # the dataset comes with another split
    named_test: str | None = None  # None for the main test

    @property
    def data_name(self) -> str:
        test = "" if self.named_test is None else f", test {self.named_test}"
        return self.dataset + self.distinction + test

    @property
    def keys(self) -> list[str]:
        """The metrics that the runs asked for, and then the chief ones of their lists."""
        runs = [run for row in self.rows if not row.is_baseline for run in row.runs.values()]
        asked = [key for run in runs for key in run["test_result"]]
        of_lists = [key for run in runs for key in run.get("groups", {}) if key.partition("@")[0] in _LIST_METRICS]
        return list(dict.fromkeys(asked + of_lists))

    @property
    def stored_keys(self) -> list[str]:
        runs = [run for row in self.rows if not row.is_baseline for run in row.runs.values()]
        return list(dict.fromkeys(key for run in runs for key in metrics_of(run)))

    @property
    def shown_keys(self) -> list[str]:
        """The metrics of a table: those that were chosen, as far as any run has them, or else `keys`."""
        if self.chosen_metrics is None:
            return self.keys
        stored = self.stored_keys
        shown = [key for name in self.chosen_metrics for key in stored if name in (key, key.partition("@")[0])]
        return list(dict.fromkeys(shown))

    def _mean_merit(self, row: Row, key: str) -> float:
        """Larger is better; NaN where the metric's direction is not known."""
        runs = (run for other in self.rows for run in other.runs.values())
        recorded = {name: value for run in runs for name, value in run.get("smaller_is_better", {}).items()}
        if (name := key.partition("@")[0]) in recorded:
            return round(-row.mean(key) if recorded[name] else row.mean(key), 4)
        if not has_direction(key):
            return math.nan
        # It is taken for each seed, so that biases of opposite signs do not cancel.
        merits = row.samples(lambda part: [merit(key, value) for value in part.values(key)])
        return round(float(merits.mean()), 4) if len(merits) else math.nan

    def place(self, row: Row, key: str) -> int | None:
        """1 for the best row. Rows that tie share a place. None where the row cannot be ranked."""
        ranked = [other for other in self.rows if not other.trouble]
        if not all(other.measures(key) for other in ranked):
            return None  # The row without the metric might be the best.
        own = self._mean_merit(row, key)
        if row.trouble or len(ranked) < 2 or math.isnan(own):
            return None
        return 1 + sum(self._mean_merit(other, key) > own for other in ranked)

    def is_best(self, row: Row, key: str) -> bool:
        return self.place(row, key) == 1

    def paper_value(self, row: Row, key: str) -> float | None:
        """The paper chose its epochs on test data, so its results stand only beside runs that did too."""
        if self.protocol != "paper" or row.sweep or row.settings.get("preset"):
            return None
        if self.splits or self.is_split_anew or self.named_test is not None:  # other test data than the paper's
            return None
        return paper_table().get((self.dataset, without_remark(row.label)), {}).get(key)

    def find(self, name: str) -> Row | None:
        """The row of this name, or else the first that adds a remark to it, such as "LightGCN (our kernel)"."""
        exact = [row for row in self.rows if row.name.lower() == name.lower()]
        remarked = [row for row in self.rows if without_remark(row.name).lower() == name.lower()]
        return next(iter(exact + remarked), None)


def in_paper_order(row: Row) -> tuple[Any, ...]:
    """The paper's models in its order, then the rest, then the baselines; a sweep by its values."""
    labels = list(dict.fromkeys(label for _, label in paper_table()))
    swept = [(0, value, "") if isinstance(value, int | float) else (1, 0, str(value)) for value in row.sweep.values()]
    name = without_remark(row.label)
    return row.is_baseline, labels.index(name) if name in labels else len(labels), row.label.split(": ")[0], swept


def without_remark(label: str) -> str:
    """Return the label without a remark in brackets at its end."""
    return re.sub(r" \(.*\)$", "", label)
