"""A sweep of a re-ranking setting gives each method a curve of accuracy against evenness."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row, deviation
from recbole_hetrofair.experiments.reporting.plain_tables import PlainTable
from recbole_hetrofair.experiments.reporting.tables import mean_note, metric_title, title
from recbole_hetrofair.models.reranking.settings import switches
from recbole_hetrofair.runs.blends import leading_key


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

    def at_gini(self, name: str, metric: str, gini: float) -> np.ndarray:
        """Return each seed's metric where its curve has this Gini, or NaN. The place nearest to 0 counts."""
        start = self.as_trained(name)
        segments = sorted(range(len(self.lines[name]) - 1), key=lambda first: abs(first + 0.5 - start))
        found = []
        for ginis, values in zip(self.values(name, "gini"), self.values(name, metric), strict=True):
            ends = ([first, first + 1][:: 1 if ginis[first] < ginis[first + 1] else -1] for first in segments)
            crossing = next((pair for pair in ends if ginis[pair[0]] <= gini <= ginis[pair[1]]), None)
            found.append(math.nan if crossing is None else np.interp(gini, ginis[crossing], values[crossing]))
        return np.array(found)

    def common_gini(self) -> float:
        """The middle of the range that all curves cover, or that comes nearest to it."""
        ginis = [self.values(name, "gini") for name in self.lines]
        lowest = max(each.min(axis=1).max() for each in ginis)
        highest = min(each.max(axis=1).min() for each in ginis)
        roundings = [round(float(lowest + highest) / 2, places) for places in (2, 3, 4, 5)]
        return next((middle for middle in roundings if lowest <= middle <= highest), roundings[0])


def name_without(row: Row, swept: str) -> str:
    return replace(row, sweep={key: value for key, value in row.sweep.items() if key != swept}).name


def curves_of(comparison: Comparison) -> Iterator[Curves]:
    k = (leading_key(dict.fromkeys(comparison.stored_keys)) or "").partition("@")[2]
    for swept in (*switches(), "alpha", "accuracy_budget"):
        lines = defaultdict(list)
        for row in comparison.rows:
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
    others = {
        id(row)
        for curves in curves_of(comparison)
        for name, rows in curves.lines.items()
        for row in rows
        if row is not rows[curves.as_trained(name)]
    }
    return replace(comparison, rows=[row for row in comparison.rows if id(row) not in others])


def _text(by_seed: np.ndarray) -> str:
    if np.isnan(by_seed).any():
        return "not reached"
    return f"{by_seed.mean():.4f}" + (f" ± {deviation(by_seed):.4f}" if len(by_seed) > 1 else "")


def gini_tables(comparison: Comparison, gini: float | None) -> Iterator[PlainTable]:
    for curves in curves_of(comparison):
        at = curves.common_gini() if gini is None else gini
        metrics = ("ndcg", "tailndcg")
        lines = [["Model", *(metric_title(f"{metric}@{curves.k}") for metric in metrics)]]
        for name, rows in curves.lines.items():
            trouble = next((f" ({row.trouble})" for row in rows if row.trouble), "")
            lines.append([name + trouble, *(_text(curves.at_gini(name, metric, at)) for metric in metrics)])
        caption = (
            f"Protocol {comparison.protocol}. Interpolated along each run's sweep of {curves.swept}, on the test data: "
            f"this compares the curves, and chooses no setting. {mean_note(comparison)}."
        )
        yield PlainTable(f"{title(comparison)}, at a Gini@{curves.k} of {at:g}", caption, lines)
