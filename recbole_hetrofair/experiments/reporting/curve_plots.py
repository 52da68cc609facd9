"""The trade-off between accuracy and evenness, along a sweep of a re-ranking setting."""

from collections.abc import Iterator, Sequence
from functools import partial

from matplotlib.axes import Axes

from recbole_hetrofair.experiments.reporting.comparisons import Comparison
from recbole_hetrofair.experiments.reporting.drawing import Plot, Styles, draw_line, panel_plot, styles_of
from recbole_hetrofair.experiments.reporting.sweeps import curves_of
from recbole_hetrofair.experiments.reporting.tables import metric_title

# More lines than these get larger panels, and no bands, which would hide them.
_FEW_LINES = 8


def _curves(axes: Axes, comparison: Comparison, styles: Styles, swept: str, metric: str) -> None:
    curves = next(each for each in curves_of(comparison) if each.swept == swept)
    as_trained = []
    for name, rows in curves.lines.items():
        ginis = curves.values(name, "gini").mean(axis=0)
        values = curves.values(name, metric)
        if len(curves.lines) > _FEW_LINES:
            values = values.mean(axis=0, keepdims=True)
        kept = curves.before_overshoot(ginis)
        draw_line(axes, ginis[kept], values[:, kept], styles[name])
        start = curves.as_trained(name)
        if rows[start].sweep[swept] == 0:
            as_trained.append((ginis[start], values[:, start].mean()))
    if as_trained:
        axes.plot(*zip(*as_trained, strict=True), "ko", fillstyle="none", markersize=8, label=f"{swept}=0")
    axes.set(xlabel=f"Gini@{curves.k} (lower is more even)", ylabel=metric_title(f"{metric}@{curves.k}"))


def curve_plots(comparisons: Sequence[Comparison]) -> Iterator[Plot]:
    found = [(comparison, curves) for comparison in comparisons for curves in curves_of(comparison)]
    styles = styles_of({name: rows[0] for _, curves in found for name, rows in curves.lines.items()})
    for swept in dict.fromkeys(curves.swept for _, curves in found):
        having = [comparison for comparison, curves in found if curves.swept == swept]
        panels = [partial(_curves, styles=styles, swept=swept, metric=metric) for metric in ("ndcg", "tailndcg")]
        title = f"Accuracy against evenness, along {swept}"
        yield panel_plot(f"trade-off-{swept}", title, having, panels, is_large=len(styles) > _FEW_LINES)
