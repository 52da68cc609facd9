"""A comparison of systems on the same data: a row for each, with its figures over seeds and its paired test."""

import csv
import functools
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from recbole_hetrofair.common import properties
from recbole_hetrofair.evaluation.metrics import merit
from recbole_hetrofair.workflows.results import Result, unpack_per_user

_LIST_METRICS = ("tailndcg", "gini", "tailshare", "exposuregini", "itemrecall")


@functools.cache
def paper_table() -> dict[tuple[str, str], dict[str, float]]:
    with (properties.PROPERTIES / "paper" / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row.pop("dataset"), row.pop("model")): {key: float(value) for key, value in row.items()} for row in rows}


def figures_of(run: Result, section: str = "test_result") -> dict[str, float | None]:
    """With a run's own metrics come those of its lists, whether it asked for them or not."""
    return run.get("groups", {}) | run["test_result"] if section == "test_result" else run.get(section, {})


@dataclass
class Row:
    """One system, over its seeds."""

    label: str
    sweep: dict[str, Any]
    settings: dict[str, Any]
    runs: dict[int, Result] = field(default_factory=dict)
    distinction: str = ""
    is_baseline: bool = False  # such as the trending items, measured within another system's run

    @property
    def name(self) -> str:
        swept = "".join(f", {key}={value}" for key, value in self.sweep.items())
        return f"{self.label}{swept}{self.distinction}"

    def measures(self, key: str) -> bool:
        """Whether every seed has the metric, though it may have come out undefined."""
        return all(key in figures_of(run) for run in self.runs.values())

    def seeds_with(self, key: str, section: str = "test_result") -> list[int]:
        return [seed for seed, run in self.runs.items() if key in figures_of(run, section)]

    def values(self, key: str, section: str = "test_result") -> np.ndarray:
        """Of the seeds that have the metric; one NaN if none has."""
        stored = [figures_of(self.runs[seed], section)[key] for seed in self.seeds_with(key, section)]
        return np.array(stored or [math.nan], float)

    def mean(self, key: str, section: str = "test_result") -> float:
        return float(self.values(key, section).mean())

    def mean_merit(self, key: str) -> float:
        """Larger is better. It is taken for each seed, so that biases of opposite signs do not cancel."""
        return round(float(np.mean([merit(key, value) for value in self.values(key)])), 4)

    def deviation(self, key: str, section: str = "test_result") -> float:
        """The sample standard deviation over seeds; NaN for one seed."""
        values = self.values(key, section)
        return float(values.std(ddof=1)) if len(values) > 1 else math.nan

    def per_user(self) -> tuple[tuple[str, str], np.ndarray] | None:
        """Each user's NDCG averaged over seeds, and what tells whose and which they are."""
        packed = [run["per_user"] for run in self.runs.values() if run.get("per_user")]
        kinds = {(entry["metric"], entry["users"]) for entry in packed}
        if len(kinds) != 1 or len(packed) < len(self.runs):
            return None
        return kinds.pop(), np.mean([unpack_per_user(entry) for entry in packed], axis=0)


@dataclass
class Comparison:
    protocol: str
    study: str
    dataset: str
    rows: list[Row]
    distinction: str = ""  # among comparisons on other data of the same name

    @property
    def data_name(self) -> str:
        return self.dataset + self.distinction

    @property
    def keys(self) -> list[str]:
        """The metrics that the runs asked for, and then the chief ones of their lists."""
        runs = [run for row in self.rows if not row.is_baseline for run in row.runs.values()]
        asked = [key for run in runs for key in run["test_result"]]
        of_lists = [key for run in runs for key in run.get("groups", {}) if key.partition("@")[0] in _LIST_METRICS]
        return list(dict.fromkeys(asked + of_lists))

    def is_best(self, row: Row, key: str) -> bool:
        if not all(other.measures(key) for other in self.rows):
            return False  # The row without the figure might be the best.
        merits = [other.mean_merit(key) for other in self.rows]
        best = max((value for value in merits if not math.isnan(value)), default=math.nan)
        return len(self.rows) > 1 and row.mean_merit(key) == best

    def paper_figure(self, row: Row, key: str) -> float | None:
        """The paper chose its epochs on test data, so its figures stand only beside runs that did too."""
        if self.protocol != "paper" or row.sweep or row.settings.get("preset"):
            return None
        return paper_table().get((self.dataset, without_remark(row.label)), {}).get(key)

    def find(self, name: str) -> Row | None:
        """The row of this name, or else the first that adds a remark to it, such as "LightGCN (our kernel)"."""
        exact = [row for row in self.rows if row.name.lower() == name.lower()]
        remarked = [row for row in self.rows if without_remark(row.name).lower() == name.lower()]
        return next(iter(exact + remarked), None)

    def p_value(self, row: Row, baseline: str) -> float | None:
        """Two-sided paired t-test over users, on NDCG. None where the users differ."""
        other = self.find(baseline)
        ours, theirs = row.per_user(), other.per_user() if other and other is not row else None
        if ours is None or theirs is None or ours[0] != theirs[0] or len(ours[1]) < 2:
            return None
        return float(stats.ttest_rel(ours[1], theirs[1]).pvalue) if (ours[1] != theirs[1]).any() else 1.0


def without_remark(label: str) -> str:
    """A label may add a remark in brackets."""
    return re.sub(r" \(.*\)$", "", label)
