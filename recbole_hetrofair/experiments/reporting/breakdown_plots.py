"""Plots with a line for each method: over groups of items and users, over epochs, and over the items' degrees."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.experiments.reporting.drawing import (
    Plot,
    Styles,
    draw_line,
    first_with,
    ndcg_key,
    panel_plot,
    plain_log_scale,
)
from recbole_hetrofair.experiments.reporting.tables import metric_title
from recbole_hetrofair.runs.result_files import Result

logger = logging.getLogger(__name__)

Table = dict[str, list[float]]

_ITEMS = "items, by rising popularity"
_USERS = {"activity": "users, by rising activity", "taste": "users, by rising taste for popular items"}
_MARKS_ON_A_CURVE = 6


def _tables(row: Row, table_of: Callable[[Result], Table | None]) -> list[Table]:
    return [table for table in map(table_of, row.runs.values()) if table]


def _by_group(
    axes: Axes, comparison: Comparison, styles: Styles, table_of: Callable[[Result], Table | None], metric: str, of: str
) -> None:
    first = next(table for row in comparison.rows for table in _tables(row, table_of))
    key = f"{metric}@{(ndcg_key(list(first)) or '').partition('@')[2]}"
    groups = np.arange(1, len(first[key]) + 1)
    for row in comparison.rows:
        if by_seed := [table[key] for table in _tables(row, table_of) if len(table.get(key, ())) == len(groups)]:
            draw_line(axes, groups, np.array(by_seed, float), styles[row.name])
        elif _tables(row, table_of):
            logger.warning("%s has other groups or cut-offs than the first row, and is not in their plots.", row.name)
    if metric == "exposure":
        axes.plot(groups, first["demand"], "k--", linewidth=1, label="share of the test interactions")
    label = f"share of the top {key.partition('@')[2]}" if metric == "exposure" else metric_title(key)
    axes.set(xlabel=f"group of {of}", ylabel=label)
    axes.locator_params(axis="x", integer=True)


def _over_epochs(axes: Axes, comparison: Comparison, styles: Styles, is_loss: bool) -> None:
    """A line ends where the first of its seeds stopped."""
    keys = [
        key for row in comparison.rows for run in row.runs.values() for epoch in run.get("history", ()) for key in epoch
    ]
    key = "loss" if is_loss else ndcg_key(keys) or keys[-1]
    for row in comparison.rows:
        histories = [pd.DataFrame(run["history"]).set_index("epoch") for run in row.runs.values() if run.get("history")]
        if curves := [history[key].astype(float) for history in histories if key in history]:
            by_epoch = pd.concat(curves, axis=1).dropna()
            style = styles[row.name] | {"markevery": max(1, len(by_epoch) // _MARKS_ON_A_CURVE)}
            draw_line(axes, by_epoch.index + 1, by_epoch.to_numpy().T, style)
    label = "each method's own loss" if is_loss else f"{chosen_on(comparison.protocol)} {metric_title(key)}"
    axes.set(xlabel="epochs", ylabel=label)
    axes.locator_params(axis="x", integer=True)


def _norms(axes: Axes, comparison: Comparison, styles: Styles) -> None:
    """Methods have scales of their own, so each is shown against its least popular items."""
    for row in comparison.rows:
        if tables := _tables(row, lambda run: run.get("norms")):
            degrees = tables[0]["degree"]
            norms = np.array([np.interp(degrees, table["degree"], table["norm"]) for table in tables])
            draw_line(axes, degrees, norms / np.maximum(norms[:, :1], np.finfo(float).tiny), styles[row.name])
    axes.set(xlabel="item's training degree", ylabel="norm, over that at the least degree")
    plain_log_scale(axes, "x")


def breakdown_plots(comparisons: Sequence[Comparison], styles: Styles) -> Iterator[Plot]:
    def of_items(metric: str) -> Callable[[Axes, Comparison], None]:
        return partial(_by_group, styles=styles, table_of=lambda run: run.get("item_groups"), metric=metric, of=_ITEMS)

    def of_users(kind: str, metric: str) -> Callable[[Axes, Comparison], None]:
        def table_of(run: Result) -> Table | None:
            return run.get("user_groups", {}).get(kind)

        return partial(_by_group, styles=styles, table_of=table_of, metric=metric, of=_USERS[kind])

    over_epochs = [partial(_over_epochs, styles=styles, is_loss=is_loss) for is_loss in (True, False)]
    user_panels = [of_users("activity", "ndcg"), of_users("taste", "ndcg"), of_users("taste", "upd")]
    plots: list[tuple[str, str, str, Sequence[Callable[[Axes, Comparison], None]]]] = [
        (
            "item-groups",
            "Accuracy and exposure by popularity",
            "item_groups",
            [of_items("recall"), of_items("exposure")],
        ),
        ("user-groups", "Accuracy and deviation by kind of user", "user_groups", user_panels),
        ("learning", "Learning curves", "history", over_epochs),
        ("norms", "The norm of an item's output against its degree", "norms", [partial(_norms, styles=styles)]),
    ]
    for name, title, section, panels in plots:
        if having := [comparison for comparison in comparisons if first_with(comparison.rows, section)]:
            yield panel_plot(name, title, having, panels)
