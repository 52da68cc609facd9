"""The plots of one study under one protocol, with a panel or two for each dataset."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import matplotlib
import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes

from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.evaluation.metrics import BIAS_KEYS
from recbole_hetrofair.evaluation.pareto import pareto_front
from recbole_hetrofair.experiments.reporting.breakdown_plots import breakdown_plots
from recbole_hetrofair.experiments.reporting.comparisons import Comparison
from recbole_hetrofair.experiments.reporting.curve_plots import curve_plots
from recbole_hetrofair.experiments.reporting.drawing import (
    STYLE,
    Plot,
    Styles,
    first_with,
    ndcg_key,
    panel_plot,
    plain_log_scale,
    short_name,
    styles_of,
)
from recbole_hetrofair.experiments.reporting.sweeps import name_without, without_sweeps_of_reranking
from recbole_hetrofair.experiments.reporting.tables import metric_title


def _trade_off(axes: Axes, comparison: Comparison, styles: Styles, bias: str) -> None:
    accuracy = ndcg_key(comparison.keys) or ""
    biases = [row.magnitudes(bias) for row in comparison.rows]
    points = np.array([(x.mean(), row.mean(accuracy)) for x, row in zip(biases, comparison.rows, strict=True)])
    front = points[pareto_front(points * [-1, 1])]
    axes.plot(*front[np.argsort(front[:, 0])].T, "--", color="0.6", linewidth=1, label="Pareto front")
    for row, (x, y), by_seed in zip(comparison.rows, points, biases, strict=True):
        spread = by_seed.std(ddof=1) if len(by_seed) > 1 else None
        axes.errorbar(x, y, row.deviation(accuracy), spread, linestyle="none", elinewidth=0.7, **styles[row.name])
    axes.set(xlabel=f"|{bias.upper()}| (lower is fairer)", ylabel=metric_title(accuracy))
    axes.locator_params(axis="x", nbins=6)


def _lists(axes: Axes, comparison: Comparison, styles: Styles) -> None:
    accuracy = ndcg_key(comparison.keys, "tail") or ""
    gini = f"gini@{accuracy.partition('@')[2]}"
    for row in comparison.rows:
        if not math.isnan(row.mean(gini)):
            axes.plot(row.mean(gini), row.mean(accuracy), linestyle="none", markersize=8, **styles[row.name])
    axes.set(
        xlabel=f"{metric_title(gini)} (lower is more even)", ylabel=metric_title(accuracy), xmargin=0.12, ymargin=0.15
    )


def _sweep(axes: Axes, comparison: Comparison, swept: str, key: str) -> None:
    lines = defaultdict(list)
    for row in comparison.rows:
        if swept in row.sweep:
            lines[name_without(row, swept)].append(row)
    for name, rows in lines.items():
        values = [row.sweep[swept] for row in rows]
        numeric = all(type(value) in (int, float) for value in values)
        means = [row.mean(key) for row in rows]
        deviations = [row.deviation(key) for row in rows]
        places = values if numeric else list(map(str, values))
        axes.errorbar(
            places,
            means,
            deviations,
            marker="o",
            linestyle="-" if numeric else "none",
            capsize=3,
            label=short_name(name),
        )
        if numeric and len(values) <= 7:
            axes.set_xticks(values)
    axes.set(xlabel=swept, ylabel=metric_title(key), xmargin=0.1)


def _head_and_tail(axes: Axes, comparison: Comparison) -> None:
    rows = [row for row in comparison.rows if first_with([row], "groups")]
    for offset, group, label in ((-0.2, "head", "short head"), (0.2, "tail", "long tail")):
        key = ndcg_key(list(first_with(rows, "groups")), group) or ""
        means = [row.mean(key, "groups") for row in rows]
        deviations = [row.deviation(key, "groups") for row in rows]
        axes.barh(np.arange(len(rows)) + offset, means, 0.4, xerr=deviations, label=label)
        axes.set_xlabel(metric_title(key.removeprefix(group)))
    axes.set_yticks(range(len(rows)), [short_name(row.name) for row in rows])
    axes.invert_yaxis()


def _degrees(axes: Axes, comparison: Comparison) -> None:
    profile = first_with(comparison.rows, "profile")
    axes.plot(profile["item_place"], [degree or math.nan for degree in profile["item_degree"]], marker=".")
    axes.set(xlabel="item, by falling popularity", ylabel="training degree")
    plain_log_scale(axes, "x", "y")


def _mean_ranks(axes: Axes, comparison: Comparison, styles: Styles) -> None:
    for row in comparison.rows:
        profiles = [run["profile"] for run in row.runs.values() if "profile" in run]
        alike = [p for p in profiles if len(p["group_mean_rank"]) == len(profiles[0]["group_mean_rank"])]
        if alike:
            ranks = np.mean([profile["group_mean_rank"] for profile in alike], axis=0)
            axes.plot(range(1, len(ranks) + 1), ranks, markersize=4, **styles[row.name])
    axes.set(xlabel="tenth of the test items, by rising popularity", ylabel="mean rank (flat is fair)")
    axes.locator_params(axis="x", integer=True)


def _bias(point: dict[str, Any], preset: str) -> float:
    return point["gini"] if preset == "fair" else sum(abs(point[key] or 0) for key in BIAS_KEYS)


def _search_curves(axes: Axes, comparison: Comparison, styles: Styles, preset: str) -> None:
    """Plot the points that a preset's search tried, and mark the one that it chose."""
    for row in comparison.rows:
        if search := first_with([row], preset):
            biases = [_bias(point, preset) for point in search["curve"]]
            accuracies = [point["ndcg"] for point in search["curve"]]
            axes.plot(biases, accuracies, markersize=4, **styles[row.name])
            axes.plot(_bias(search["chosen"], preset), search["chosen"]["ndcg"], "k*", markersize=11, label="chosen")
    bias_name = "Gini" if preset == "fair" else "|PRU| + |PRI|"
    split = chosen_on(comparison.protocol)
    axes.set(xlabel=f"{bias_name} on {split} data", ylabel=f"{split} NDCG")


def _sweep_plots(comparisons: Sequence[Comparison]) -> Iterator[Plot]:
    sweeps = dict.fromkeys(key for comparison in comparisons for row in comparison.rows for key in row.sweep)
    for swept in sweeps:
        known = comparisons[0].keys
        keys = [key for key in (ndcg_key(known), *BIAS_KEYS) if key in known] or known[:3]
        panels = [partial(_sweep, swept=swept, key=key) for key in keys]
        yield panel_plot(f"sweep-{swept}", f"The effect of {swept}", comparisons, panels)


def _plots(comparisons: Sequence[Comparison]) -> Iterator[Plot]:
    styles = styles_of({row.name: row for comparison in comparisons for row in comparison.rows})
    if biased := [c for c in comparisons if ndcg_key(c.keys) and set(BIAS_KEYS) <= set(c.keys)]:
        panels = [partial(_trade_off, styles=styles, bias=bias) for bias in BIAS_KEYS]
        yield panel_plot("trade-off", "Accuracy against bias", biased, panels)
    if listed := [c for c in comparisons if ndcg_key(c.keys) and ndcg_key(c.keys, "tail")]:
        yield panel_plot(
            "lists", "Accuracy on the long tail against evenness", listed, [partial(_lists, styles=styles)]
        )
    for name, title, section, panel in (
        ("curve", "What re-ranking offers", "frontier", partial(_search_curves, styles=styles, preset="frontier")),
        ("fair-curve", "What prices offer", "fair", partial(_search_curves, styles=styles, preset="fair")),
        ("head-tail", "Short head and long tail", "groups", _head_and_tail),
        ("degrees", "Degree distribution", "profile", _degrees),
        ("ranks", "Mean rank by popularity", "profile", partial(_mean_ranks, styles=styles)),
    ):
        if having := [c for c in comparisons if first_with(c.rows, section)]:
            yield panel_plot(name, title, having, [panel])
    yield from breakdown_plots(comparisons, styles)


def _as_drawn(comparison: Comparison) -> Comparison:
    """Without the rows that have no metrics, and with each row's trouble in its name."""
    rows = [
        replace(row, distinction=f"{row.distinction} ({row.trouble})") if row.trouble else row
        for row in comparison.rows
        if row.runs
    ]
    return replace(comparison, rows=rows)


def plots(comparisons: Sequence[Comparison]) -> list[Plot]:
    """Named tests have tables only."""
    on_main_tests = [comparison for comparison in comparisons if comparison.named_test is None]
    drawn = [each for each in map(_as_drawn, on_main_tests) if each.rows]
    with matplotlib.rc_context(STYLE):
        return [*curve_plots(drawn), *_plots(list(map(without_sweeps_of_reranking, drawn))), *_sweep_plots(drawn)]
