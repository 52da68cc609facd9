"""The plots of one study under one protocol, with a panel or two for each dataset."""

import io
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib
import matplotlib.ticker
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from recbole_hetrofair.core.common.protocol_labels import SETTINGS_ON_TEST, chosen_on
from recbole_hetrofair.evaluation.metrics import BIAS_KEYS
from recbole_hetrofair.evaluation.pareto import pareto_front
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.experiments.reporting.tables import metric_title

# Names are users' text: a dollar sign must not start a formula.
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
}
_MARKERS = "osD^vP<X>hp"
_COLOURS = matplotlib.color_sequences["tab10"]
_PANEL_INCHES = (3.9, 3.0)
_LONGEST_NAME = 48
_LINE_INCHES = 0.2  # of a legend, or of a bar chart

Styles = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    figure: Figure

    def files(self) -> dict[str, bytes]:
        """Return the content by file extension. It holds no date, so the same results give the same bytes."""
        png = io.BytesIO()
        pdf = io.BytesIO()
        # It reports every font table that it embeds, and a run in the same process has switched such messages on.
        logging.getLogger("fontTools").setLevel(logging.WARNING)
        with matplotlib.rc_context(_STYLE):
            self.figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
            self.figure.set_layout_engine("none")  # the layout takes half of the time, and is done
            self.figure.savefig(pdf, format="pdf", metadata={"Creator": None, "Producer": None, "CreationDate": None})
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _drawable(text: str) -> str:
    """A character that the font lacks would be an empty box."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(char if font.get_char_index(ord(char)) else f"(U+{ord(char):04X})" for char in text)


def _short(name: str) -> str:
    name = _drawable(name)
    # Matplotlib hides a label that starts with an underscore.
    name = " " + name if name.startswith("_") else name
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _ndcg_key(keys: Sequence[str], prefix: str = "") -> str | None:
    return next((key for key in reversed(keys) if key.startswith(f"{prefix}ndcg@")), None)


def _first(rows: Sequence[Row], section: str) -> Any:
    return next((run[section] for row in rows for run in row.runs.values() if run.get(section)), None)


def _trade_off(axes: Axes, comparison: Comparison, styles: Styles, bias: str) -> None:
    accuracy = _ndcg_key(comparison.keys) or ""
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
    accuracy = _ndcg_key(comparison.keys, "tail") or ""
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
            rest = "".join(f", {name}={value}" for name, value in row.sweep.items() if name != swept)
            lines[row.label + rest + row.distinction].append(row)
    for name, rows in lines.items():
        values = [row.sweep[swept] for row in rows]
        numeric = all(type(value) in (int, float) for value in values)
        means = [row.mean(key) for row in rows]
        deviations = [row.deviation(key) for row in rows]
        places = values if numeric else list(map(str, values))
        axes.errorbar(
            places, means, deviations, marker="o", linestyle="-" if numeric else "none", capsize=3, label=_short(name)
        )
        if numeric and len(values) <= 7:
            axes.set_xticks(values)
    axes.set(xlabel=swept, ylabel=metric_title(key), xmargin=0.1)


def _head_and_tail(axes: Axes, comparison: Comparison) -> None:
    rows = [row for row in comparison.rows if _first([row], "groups")]
    for offset, group, label in ((-0.2, "head", "short head"), (0.2, "tail", "long tail")):
        key = _ndcg_key(list(_first(rows, "groups")), group) or ""
        means = [row.mean(key, "groups") for row in rows]
        deviations = [row.deviation(key, "groups") for row in rows]
        axes.barh(np.arange(len(rows)) + offset, means, 0.4, xerr=deviations, label=label)
        axes.set_xlabel(metric_title(key.removeprefix(group)))
    axes.set_yticks(range(len(rows)), [_short(row.name) for row in rows])
    axes.invert_yaxis()


def _plain_log_scale(axes: Axes, *directions: str) -> None:
    """The default labels of a log axis are formulas, which are switched off."""
    for direction in directions:
        axes.set(**{f"{direction}scale": "log"})
        axis = getattr(axes, f"{direction}axis")
        low, high = axis.get_view_interval()
        axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def _degrees(axes: Axes, comparison: Comparison) -> None:
    profile = _first(comparison.rows, "profile")
    axes.plot(profile["item_place"], [degree or math.nan for degree in profile["item_degree"]], marker=".")
    axes.set(xlabel="item, by falling popularity", ylabel="training degree")
    _plain_log_scale(axes, "x", "y")


def _mean_ranks(axes: Axes, comparison: Comparison, styles: Styles) -> None:
    for row in comparison.rows:
        profiles = [run["profile"] for run in row.runs.values() if "profile" in run]
        alike = [p for p in profiles if len(p["group_mean_rank"]) == len(profiles[0]["group_mean_rank"])]
        if alike:
            ranks = np.mean([profile["group_mean_rank"] for profile in alike], axis=0)
            axes.plot(range(1, len(ranks) + 1), ranks, linewidth=1, markersize=4, **styles[row.name])
    axes.set(xlabel="tenth of the test items, by rising popularity", ylabel="mean rank (flat is fair)")
    axes.locator_params(axis="x", integer=True)


def _bias(point: dict[str, Any], preset: str) -> float:
    return point["gini"] if preset == "fair" else sum(abs(point[key] or 0) for key in BIAS_KEYS)


def _search_curves(axes: Axes, comparison: Comparison, styles: Styles, preset: str) -> None:
    """Plot the points that a preset's search tried, and mark the one that it chose."""
    for row in comparison.rows:
        if search := _first([row], preset):
            biases = [_bias(point, preset) for point in search["curve"]]
            accuracies = [point["ndcg"] for point in search["curve"]]
            axes.plot(biases, accuracies, markersize=4, **styles[row.name])
            axes.plot(_bias(search["chosen"], preset), search["chosen"]["ndcg"], "k*", markersize=11, label="chosen")
    bias_name = "Gini" if preset == "fair" else "|PRU| + |PRI|"
    split = chosen_on(comparison.protocol)
    axes.set(xlabel=f"{bias_name} on {split} data", ylabel=f"{split} NDCG")


def _chosen_on_test(comparisons: Sequence[Comparison]) -> str:
    runs = [run for comparison in comparisons for row in comparison.rows for run in row.runs.values()]
    chosen = ["epoch"] if comparisons[0].protocol == "paper" else []
    chosen += ["settings"] if any(SETTINGS_ON_TEST in run.get("selection", "") for run in runs) else []
    return f", {' and '.join(chosen)} chosen on test data" if chosen else ""


def _plot(
    name: str, title: str, comparisons: Sequence[Comparison], panels: Sequence[Callable[[Axes, Comparison], None]]
) -> Plot:
    count = len(comparisons) * len(panels)
    columns = min(count, 4 if len(panels) == 2 else 3)
    rows = math.ceil(count / columns)
    figure = Figure(layout="constrained")
    figure.set_figwidth(max(_PANEL_INCHES[0] * columns, 6))
    legend: dict[str, Any] = {}
    for place in range(count):
        comparison = comparisons[place // len(panels)]
        axes = figure.add_subplot(rows, columns, place + 1)
        panels[place % len(panels)](axes, comparison)
        axes.set_title(_short(comparison.data_name))
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    # The figure grows with its longest list of names, on an axis or in the legend.
    most_names = max(len(axes.get_yticks()) for axes in figure.axes)
    figure.set_figheight(max(_PANEL_INCHES[1], _LINE_INCHES * most_names) * rows + 0.5)
    if legend:
        width = max(1, int(figure.get_figwidth() / (0.7 + 0.07 * max(map(len, legend)))))
        figure.set_figheight(figure.get_figheight() + _LINE_INCHES * math.ceil(len(legend) / width))
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=width, frameon=False)
    protocol = comparisons[0].protocol
    figure.suptitle(f"{title} (protocol {protocol}{_chosen_on_test(comparisons)})", wrap=True)
    return Plot(name, title, figure)


def _plots(comparisons: Sequence[Comparison]) -> Iterator[Plot]:
    names = dict.fromkeys(row.name for comparison in comparisons for row in comparison.rows)
    styles = {
        name: {
            "label": _short(name),
            "color": _COLOURS[place % len(_COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
        }
        for place, name in enumerate(names)
    }
    if biased := [c for c in comparisons if _ndcg_key(c.keys) and set(BIAS_KEYS) <= set(c.keys)]:
        panels = [partial(_trade_off, styles=styles, bias=bias) for bias in BIAS_KEYS]
        yield _plot("trade-off", "Accuracy against bias", biased, panels)
    if listed := [c for c in comparisons if _ndcg_key(c.keys) and _ndcg_key(c.keys, "tail")]:
        yield _plot("lists", "Accuracy on the long tail against evenness", listed, [partial(_lists, styles=styles)])
    sweeps = dict.fromkeys(key for comparison in comparisons for row in comparison.rows for key in row.sweep)
    for swept in sweeps:
        known = comparisons[0].keys
        keys = [key for key in (_ndcg_key(known), *BIAS_KEYS) if key in known] or known[:3]
        panels = [partial(_sweep, swept=swept, key=key) for key in keys]
        yield _plot(f"sweep-{swept}", f"The effect of {swept}", comparisons, panels)
    for name, title, section, panel in (
        ("curve", "What re-ranking offers", "frontier", partial(_search_curves, styles=styles, preset="frontier")),
        ("fair-curve", "What prices offer", "fair", partial(_search_curves, styles=styles, preset="fair")),
        ("head-tail", "Short head and long tail", "groups", _head_and_tail),
        ("degrees", "Degree distribution", "profile", _degrees),
        ("ranks", "Mean rank by popularity", "profile", partial(_mean_ranks, styles=styles)),
    ):
        if having := [c for c in comparisons if _first(c.rows, section)]:
            yield _plot(name, title, having, [panel])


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
    with matplotlib.rc_context(_STYLE):
        return list(_plots([drawn for drawn in map(_as_drawn, on_main_tests) if drawn.rows]))
