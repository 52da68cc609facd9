"""A sweep of a re-ranking setting gives each method a curve of accuracy against evenness."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.models.reranking.settings import switches
from recbole_hetrofair.runs.blends import leading_key
from recbole_hetrofair.runs.result_files import Result
from recbole_hetrofair.runs.swept_points import best_place


@dataclass(frozen=True)
class Curves:
    swept: str
    k: str  # the cut-off
    lines: dict[str, list[Row]]  # by method, along the rising setting

    def values(self, name: str, metric: str) -> np.ndarray:
        """Return seeds x points. Where the points have different seeds, their means stand for one seed."""
        rows = self.lines[name]
        by_point = [row.values(f"{metric}@{self.k}") for row in rows]
        if any(list(row.runs) != list(rows[0].runs) for row in rows):
            return np.array([[values.mean() for values in by_point]])
        return np.array(by_point).T

    def as_trained(self, name: str) -> int:
        """The place of the point whose setting is nearest to 0."""
        return int(np.argmin([abs(row.sweep[self.swept]) for row in self.lines[name]]))

    def before_overshoot(self, ginis: np.ndarray) -> slice:
        """The points up to the most even one. Beyond it, rare items crowd the lists, and Gini rises again."""
        most_even = int(np.argmin(ginis))
        return slice(most_even, None) if self.swept == "popularity_weight" else slice(most_even + 1)

    def _stretches(self, name: str, metric: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each seed's Gini and metric before the overshoot, by rising Gini."""
        for ginis, values in zip(self.values(name, "gini"), self.values(name, metric), strict=True):
            kept = self.before_overshoot(ginis)
            order = np.argsort(ginis[kept], kind="stable")
            yield ginis[kept][order], values[kept][order]

    def at_gini(self, name: str, metric: str, gini: float) -> np.ndarray:
        """Return each seed's metric where its curve has this Gini, or NaN."""
        stretches = self._stretches(name, metric)
        return np.array([np.interp(gini, *stretch, left=math.nan, right=math.nan) for stretch in stretches])

    def chosen(self, name: str) -> list[int] | None:
        """Return the place that validation chooses for each seed. None unless every point has every seed's score."""
        rows = self.lines[name]
        settings = [row.sweep[self.swept] for row in rows]
        if any(list(row.runs) != list(rows[0].runs) or len(row.parts) > 1 for row in rows):
            return None
        places = []
        for runs in zip(*(row.runs.values() for row in rows), strict=True):
            scores = [run.get("best_valid_score") for run in runs]
            if all(score is None for score in scores):
                return None
            places.append(best_place(settings, scores, runs[0]["valid_score_bigger"]))
        return places

    def common_gini(self) -> float:
        """The middle of the range that the curves cover, or that comes nearest to it. One in ten may lie outside."""
        by_line = [[ginis for ginis, _ in self._stretches(name, "gini")] for name in self.lines]
        lowest = np.quantile([max(ginis[0] for ginis in seeds) for seeds in by_line], 0.9, method="higher")
        highest = np.quantile([min(ginis[-1] for ginis in seeds) for seeds in by_line], 0.1, method="lower")
        roundings = [round(float(lowest + highest) / 2, places) for places in (2, 3, 4, 5)]
        return next((middle for middle in roundings if lowest <= middle <= highest), roundings[0])


def _without_key(row: Row, swept: str) -> Row:
    return replace(row, sweep={key: value for key, value in row.sweep.items() if key != swept})


def name_without(row: Row, swept: str) -> str:
    return _without_key(row, swept).name


def _stored_sweep(row: Row) -> list[Row]:
    """Return a row for each weight of `popularity_sweep` that all runs of this one have."""
    runs_by_weight: dict[float, dict[int, Result]] = defaultdict(dict)
    for seed, run in row.runs.items():
        for point in run.get("popularity_sweep", ()):
            runs_by_weight[point["popularity_weight"]][seed] = point | {"valid_score_bigger": run["valid_score_bigger"]}
    return [
        Row(row.label, row.sweep | {"popularity_weight": weight}, row.settings, runs, row.failures, row.distinction)
        for weight, runs in runs_by_weight.items()
        if len(runs) == len(row.runs)
    ]


def curves_of(comparison: Comparison) -> Iterator[Curves]:
    k = (leading_key(dict.fromkeys(comparison.stored_keys)) or "").partition("@")[2]
    all_rows = [point for row in comparison.rows for point in _stored_sweep(row) or [row]]
    for swept in (*switches(), "alpha", "accuracy_budget"):
        lines = defaultdict(list)
        for row in all_rows:
            is_measured = row.runs and row.measures(f"gini@{k}") and row.measures(f"ndcg@{k}")
            if is_measured and isinstance(row.sweep.get(swept), int | float):
                lines[name_without(row, swept)].append(row)
        long_enough = {name: rows for name, rows in lines.items() if len(rows) > 1}
        if long_enough:
            yield Curves(
                swept, k, {name: sorted(rows, key=lambda row: row.sweep[swept]) for name, rows in long_enough.items()}
            )


def without_sweeps_of_reranking(comparison: Comparison) -> Comparison:
    """Of each curve, only the point that is nearest to the method as trained."""
    all_curves = list(curves_of(comparison))
    others = {
        id(row)
        for curves in all_curves
        for name, rows in curves.lines.items()
        for row in rows
        if row is not rows[curves.as_trained(name)]
    }
    rows = [row for row in comparison.rows if id(row) not in others]
    for curves in all_curves:  # a weight of 0 is not worth naming
        rows = [_without_key(row, curves.swept) if row.sweep.get(curves.swept) == 0 else row for row in rows]
    return replace(comparison, rows=rows)
