"""What a sweep of a re-ranking setting says in figures: each method at its chosen point, and all at one Gini."""

import math
from collections.abc import Iterator

import numpy as np

from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.experiments.reporting.comparisons import Comparison
from recbole_hetrofair.experiments.reporting.plain_tables import PlainTable
from recbole_hetrofair.experiments.reporting.sweeps import Curves, curves_of
from recbole_hetrofair.experiments.reporting.tables import mean_note, mean_text, metric_title, title

_ACCURACIES = ("ndcg", "tailndcg")
_METRICS = (*_ACCURACIES, "gini")


def _text(by_seed: np.ndarray, if_missing: str) -> str:
    return if_missing if np.isnan(by_seed).any() else mean_text(by_seed, places=4)


def _name(comparison: Comparison, curves: Curves, name: str) -> str:
    rows = [*curves.lines[name], *(row for row in comparison.rows if row.name == name)]
    return name + next((f" ({row.trouble})" for row in rows if row.trouble), "")


def _titles(curves: Curves, metrics: tuple[str, ...]) -> list[str]:
    return [metric_title(f"{metric}@{curves.k}") for metric in metrics]


def _chosen_table(comparison: Comparison, curves: Curves) -> PlainTable | None:
    ranked = []
    for name, rows in curves.lines.items():
        if (places := curves.chosen(name)) is None:
            continue
        figures = [curves.values(name, metric) for metric in _METRICS]
        as_trained = [values[:, curves.as_trained(name)] for values in figures]
        chosen = [values[np.arange(len(places)), places] for values in figures]
        cells = [
            _name(comparison, curves, name),
            *(_text(by_seed, "undefined") for by_seed in as_trained),
            ", ".join(f"{rows[place].sweep[curves.swept]:g}" for place in places),
            *(_text(by_seed, "undefined") for by_seed in chosen),
        ]
        ranked.append((np.nan_to_num(chosen[0].mean(), nan=-math.inf), cells))
    if not ranked:
        return None
    ranked.sort(key=lambda entry: -entry[0])
    titles = _titles(curves, _METRICS)
    headings = ["Model", *titles, f"Chosen {curves.swept}", *(f"{name} with it" for name in titles)]
    lines = [headings, *(cells for _, cells in ranked)]
    caption = (
        f"Protocol {comparison.protocol}. On the left, each method at the {curves.swept} nearest to 0. On the right, "
        f"at the value that each seed chose on {chosen_on(comparison.protocol)} data; that NDCG orders the rows. "
        f"{mean_note(comparison)}."
    )
    return PlainTable(f"{title(comparison)}, with the chosen {curves.swept}", caption, lines)


def _gini_table(comparison: Comparison, curves: Curves, gini: float) -> PlainTable:
    lines = [["Model", *_titles(curves, _ACCURACIES)]]
    for name in curves.lines:
        figures = [_text(curves.at_gini(name, metric, gini), "not reached") for metric in _ACCURACIES]
        lines.append([_name(comparison, curves, name), *figures])
    caption = (
        f"Protocol {comparison.protocol}. Interpolated along each run's sweep of {curves.swept}, on the test data: "
        f"this compares the curves, and chooses no setting. {mean_note(comparison)}."
    )
    return PlainTable(f"{title(comparison)}, at a Gini@{curves.k} of {gini:g}", caption, lines)


def sweep_tables(comparison: Comparison, gini: float | None) -> Iterator[tuple[str, PlainTable]]:
    """Yield each table with the stem of its LaTeX label."""
    for curves in curves_of(comparison):
        if chosen := _chosen_table(comparison, curves):
            yield "tab:chosen", chosen
        yield "tab:at-gini", _gini_table(comparison, curves, curves.common_gini() if gini is None else gini)
