"""Result files grouped into comparisons: one for each protocol, study and dataset, with a row for each system."""

import csv
import functools
import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from recbole_hetrofair.common import properties
from recbole_hetrofair.common.files import digest
from recbole_hetrofair.evaluation.metrics import merit
from recbole_hetrofair.workflows.results import Result, unpack_per_user

logger = logging.getLogger(__name__)

_VARIES_BY_SEED = ("seed", "data_fingerprint")
_DIFFERENCES_SHOWN = 4
_LIST_METRICS = ("tailndcg", "gini", "tailshare", "exposuregini", "itemrecall")


@functools.cache
def paper_table() -> dict[tuple[str, str], dict[str, float]]:
    with (properties.PROPERTIES / "paper" / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row.pop("dataset"), row.pop("model")): {key: float(value) for key, value in row.items()} for row in rows}


def figures_of(run: Result, section: str = "test_result") -> dict[str, float | None]:
    """With a run's own metrics come those of its lists, whether it asked for them or not."""
    lists = {key: value for key, value in run.get("groups", {}).items() if key.partition("@")[0] in _LIST_METRICS}
    return lists | run["test_result"] if section == "test_result" else run.get(section, {})


@dataclass
class Row:
    """One system, over its seeds."""

    label: str
    sweep: dict[str, Any]
    settings: dict[str, Any]
    runs: dict[int, Result] = field(default_factory=dict)
    distinction: str = ""

    @property
    def name(self) -> str:
        swept = "".join(f", {key}={value}" for key, value in self.sweep.items())
        return f"{self.label}{swept}{self.distinction}"

    def measures(self, key: str) -> bool:
        """Whether every seed has the metric, though it may have come out undefined."""
        return all(key in figures_of(run) for run in self.runs.values())

    def values(self, key: str, section: str = "test_result") -> np.ndarray:
        return np.array([figures_of(run, section).get(key) for run in self.runs.values()], float)

    def mean(self, key: str, section: str = "test_result") -> float:
        return float(self.values(key, section).mean())

    def mean_merit(self, key: str) -> float:
        """Larger is better. It is taken for each seed, so that biases of opposite signs do not cancel."""
        return round(float(np.mean([merit(key, value) for value in self.values(key)])), 4)

    def deviation(self, key: str, section: str = "test_result") -> float:
        """The sample standard deviation over seeds; NaN for one seed."""
        return float(self.values(key, section).std(ddof=1)) if len(self.runs) > 1 else math.nan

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

    @property
    def keys(self) -> list[str]:
        runs = [run for row in self.rows for run in row.runs.values()]
        return list(
            dict.fromkeys(
                key for keys in (*(run["test_result"] for run in runs), *map(figures_of, runs)) for key in keys
            )
        )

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
        return paper_table().get((self.dataset, _paper_name(row.label)), {}).get(key)

    def find(self, name: str) -> Row | None:
        return next((row for row in self.rows if row.name.lower() == name.lower()), None)

    def p_value(self, row: Row, baseline: str) -> float | None:
        """Two-sided paired t-test over users, on NDCG. None where the users differ."""
        other = self.find(baseline)
        ours, theirs = row.per_user(), other.per_user() if other and other is not row else None
        if ours is None or theirs is None or ours[0] != theirs[0] or len(ours[1]) < 2:
            return None
        return float(stats.ttest_rel(ours[1], theirs[1]).pvalue) if (ours[1] != theirs[1]).any() else 1.0


def _paper_name(label: str) -> str:
    """A label may add a remark in brackets."""
    return re.sub(r" \(.*\)$", "", label)


def _systems(result: Result) -> Iterator[tuple[str, Result]]:
    """A frontier run with its ablation holds several."""
    preset = result["settings"].get("preset")
    suffix = " (tuned)" if result["kind"] == "tune" else f" ({preset})" if preset else ""
    label = str(result.get("study", {}).get("label", result["model"] + suffix))
    for part, tested in result.get("frontier", {}).get("parts", {}).items():
        yield f"{label}: {part}", {"test_result": tested["test_result"]}
    yield label, result


def _tell_apart(rows: list[Row]) -> None:
    """Rows that would share a name get the settings in which they differ."""
    namesakes = defaultdict(list)
    for row in rows:
        namesakes[row.name].append(row)
    for group in namesakes.values():
        keys = sorted(
            {
                key
                for row in group
                for key, value in row.settings.items()
                if any(o.settings.get(key) != value for o in group)
            }
        )
        for row in group if keys else ():
            shown = [f"{key}={row.settings.get(key)}" for key in keys[:_DIFFERENCES_SHOWN]]
            row.distinction = f" ({', '.join(shown + [digest(row.settings)] * (len(keys) > len(shown)))})"


def _order(row: Row) -> tuple[Any, ...]:
    """The paper's models in its order, then the rest; a sweep by its values."""
    labels = list(dict.fromkeys(label for _, label in paper_table()))
    swept = [(0, value, "") if isinstance(value, int | float) else (1, 0, str(value)) for value in row.sweep.values()]
    name = _paper_name(row.label)
    return labels.index(name) if name in labels else len(labels), row.label.split(": ")[0], swept


def compare(results: Iterable[Result]) -> list[Comparison]:
    groups: dict[tuple[str, str, str], dict[str, Row]] = defaultdict(dict)
    for result in results:
        study = result.get("study", {})
        rows = groups[str(result["protocol"]), str(study.get("name", "runs")), str(result["dataset"])]
        settings = {key: value for key, value in result["settings"].items() if key not in _VARIES_BY_SEED}
        settings |= {"data": study["data"]} if "data" in study else {}
        for label, run in _systems(result):
            row = rows.setdefault(digest([label, settings]), Row(label, study.get("sweep", {}), settings))
            if row.runs.setdefault(result["seed"], run)["test_result"] != run["test_result"]:
                logger.warning("Two files disagree on %s with seed %s; the first is used.", label, result["seed"])
    for rows in groups.values():
        _tell_apart(list(rows.values()))
    return [Comparison(*key, sorted(rows.values(), key=_order)) for key, rows in sorted(groups.items())]
