"""A comparison as Markdown, HTML and CSV. Every name may come from a user's file, and is escaped."""

import html
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from recbole_hetrofair.core.common.spreadsheets import csv_cell
from recbole_hetrofair.evaluation.significance import Scope, Significance
from recbole_hetrofair.experiments.reporting import baseline_tests, blend_columns
from recbole_hetrofair.experiments.reporting.baseline_tests import BaselineTests
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row

_METRIC_WORDS = ("NDCG", "MRR", "MAP", "PRU", "PRI", "Trec", "Head", "Tail", "Share", "Gini", "Recall", "IPS")


@dataclass(frozen=True)
class Cell:
    text: str
    best: bool = False
    paper: str = ""
    mark: str = ""


def metric_title(key: str) -> str:
    for word in _METRIC_WORDS:
        key = key.replace(word.lower(), word)
    return key[:1].upper() + key[1:]


def title(comparison: Comparison) -> str:
    return f"{comparison.study}: {comparison.data_name}"


def protocol_note(comparisons: Sequence[Comparison]) -> str:
    runs = (run for comparison in comparisons for row in comparison.rows for run in row.runs.values())
    selections = dict.fromkeys(str(run["selection"]) for run in runs if "selection" in run)
    names_by_setup: dict[str, list[str]] = {}
    for comparison in comparisons:
        names_by_setup.setdefault(comparison.setup, []).append(comparison.data_name)
    sentences = [f"Protocol {comparisons[0].protocol}: {'; '.join(selections)}."]
    for setup, names in names_by_setup.items():
        sentences.append(f"Evaluation{' of ' + ', '.join(names) if len(names_by_setup) > 1 else ''}: {setup}.")
    return " ".join(sentences)


def _untrained_note(row: Row) -> str | None:
    """PopGo's first epochs train only its shortcut model. Stored results may hold such a run."""
    shortcut_epochs = row.settings.get("shortcut_epochs") or 0
    if not any(0 < (run.get("epochs_run") or 0) <= shortcut_epochs for run in row.runs.values()):
        return None
    return f"The ranking of {row.name} is untrained, since its training ended within the shortcut stage."


def trouble_notes(comparisons: Sequence[Comparison]) -> list[str]:
    rows = [row for comparison in comparisons for row in comparison.rows]
    notes = list(dict.fromkeys(filter(None, map(_untrained_note, rows))))
    if any(row.trouble for row in rows):
        notes.append(
            "A model with a seed that diverged or failed is neither ranked nor tested. "
            "Its mean is over the seeds that have a best epoch."
        )
    return notes


def _key_of_p(comparison: Comparison, tests: BaselineTests) -> str | None:
    """The metric whose p-values have a column: NDCG, or else the first that was tested."""
    tested = {key for _, key in tests.corrected}
    keys = [key for key in comparison.shown_keys if key in tested]
    ndcg_keys = [key for key in keys if key.startswith("ndcg@")]
    return ndcg_keys[-1] if ndcg_keys else next(iter(keys), None)


def _test_notes(comparison: Comparison, tests: BaselineTests) -> list[str]:
    if tests.baseline is None:
        return []
    family = "1 test" if len(tests.corrected) == 1 else f"{len(tests.corrected)} tests"
    notes = baseline_tests.legend(tests.scopes, tests.baseline.name, family)
    if key := _key_of_p(comparison, tests):
        notes.append(f"p is for {metric_title(key)} against {tests.baseline.name}, corrected for {family}.")
    if tests.has_single_seeds:
        notes.append(baseline_tests.ONE_SEED_NOTE)
    tested = {key for _, key in tests.corrected}
    if untested := [metric_title(key) for key in comparison.shown_keys if key not in tested]:
        notes.append(f"These files allow no test of {', '.join(untested)}.")
    return notes


def caption(comparison: Comparison, tests: BaselineTests) -> str:
    notes = [protocol_note([comparison])]
    notes.append("Mean ± deviation over seeds; the best is bold, for PRU and PRI by the least mean absolute value.")
    if any(comparison.paper_figure(row, key) for row in comparison.rows for key in comparison.shown_keys):
        notes.append("The paper's figure is in brackets.")
    if blend_columns.has_blend(comparison):
        notes.append(blend_columns.note(comparison))
    return " ".join([*notes, *_test_notes(comparison, tests), *trouble_notes([comparison])])


def figure_text(row: Row, key: str) -> str:
    mean, deviation = row.mean(key), row.deviation(key)
    if not row.runs:
        return "none"
    if math.isnan(mean):
        return "undefined" if row.seeds_with(key) else "not run"
    text = f"{mean:.4f}" + ("" if math.isnan(deviation) else f" ± {deviation:.4f}")
    if not row.measures(key):
        text += f" ({len(row.seeds_with(key))} of {len(row.runs)} seeds)"
    return text


def _metric_cell(comparison: Comparison, tests: BaselineTests, row: Row, key: str) -> Cell:
    paper = None if math.isnan(row.mean(key)) else comparison.paper_figure(row, key)
    return Cell(
        figure_text(row, key),
        best=comparison.is_best(row, key),
        paper="" if paper is None else f" ({paper:.4f})",
        mark=tests.mark(row, key),
    )


def _p_cell(test: Significance | None) -> Cell:
    if test is None:
        return Cell("")
    text = "< 0.001" if test.p_value < 0.001 else f"{test.p_value:.3f}"
    remarks = {Scope.SEEDS_AND_USERS: "", Scope.SEEDS: " (seeds only)", Scope.USERS: " (these runs only)"}
    return Cell(text + remarks[test.scope])


def blend_headings(comparison: Comparison) -> list[str]:
    if not blend_columns.has_blend(comparison):
        return []
    return ["Model's weight", f"{metric_title(blend_columns.shown_metric(comparison))} of the model alone"]


def _grid(comparison: Comparison, tests: BaselineTests) -> list[list[Cell]]:
    keys = comparison.shown_keys
    has_blend = blend_columns.has_blend(comparison)
    key_of_p = _key_of_p(comparison, tests)
    headings = ["Model", "Seeds", *map(metric_title, keys), *blend_headings(comparison)]
    if key_of_p:
        headings.append("p")
    grid = [list(map(Cell, headings))]
    for row in comparison.rows:
        cells = [Cell(row.name), Cell(row.seeds_text)]
        cells += [_metric_cell(comparison, tests, row, key) for key in keys]
        if has_blend:
            cells += map(Cell, blend_columns.cells(comparison, row))
        if key_of_p:
            cells.append(_p_cell(tests.corrected.get((row.name, key_of_p))))
        grid.append(cells)
    return grid


def _rendered(comparison: Comparison, tests: BaselineTests, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    def rendered(cell: Cell) -> str:
        text = bold % escape(cell.text) if cell.best else escape(cell.text)
        return text + (f" {escape(cell.mark)}" if cell.mark else "") + cell.paper

    return [list(map(rendered, row)) for row in _grid(comparison, tests)]


def escape_markdown(text: str) -> str:
    # An underscore inside a word is no mark-up.
    escaped = re.sub(r"[\\`*\[\]|~$#!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return html.escape(escaped, quote=False)


def markdown(comparison: Comparison, baseline: str) -> str:
    tests = BaselineTests.of(comparison, baseline)
    header, *body = _rendered(comparison, tests, escape_markdown, "**%s**")
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join(
        [
            f"### {escape_markdown(title(comparison))}",
            "",
            escape_markdown(caption(comparison, tests)),
            "",
            *lines,
            "",
        ]
    )


def html_table(comparison: Comparison, baseline: str) -> str:
    tests = BaselineTests.of(comparison, baseline)
    header, *body = _rendered(comparison, tests, html.escape, "<strong>%s</strong>")
    rows = ["".join(f"<th>{cell}</th>" for cell in header), *("".join(f"<td>{c}</td>" for c in row) for row in body)]
    return (
        f"<h3>{html.escape(title(comparison))}</h3><p>{html.escape(caption(comparison, tests))}</p>"
        f"<div class='wide'><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></div>"
    )


def _number(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.6g}"


def _csv_test_cells(tests: BaselineTests, row: Row, key: str) -> list[str]:
    test = tests.corrected.get((row.name, key))
    if test is None:
        return [""] * 4
    uncorrected = tests.uncorrected[row.name, key]
    return [_number(uncorrected.p_value), _number(test.p_value), test.scope, str(test.shows_a_difference).lower()]


def _csv_lines(comparison: Comparison, row: Row, tests: BaselineTests) -> Iterator[list[str]]:
    def names(seeds: Iterable[int], metric: str) -> list[str]:
        listed = " ".join(map(str, sorted(seeds)))
        return list(
            map(csv_cell, (comparison.protocol, comparison.study, comparison.data_name, row.name, listed, metric))
        )

    for key in comparison.shown_keys:
        figures = row.mean(key), row.deviation(key), comparison.paper_figure(row, key)
        is_best = str(comparison.is_best(row, key)).lower()
        yield [
            *names(row.seeds_with(key) or row.runs, key),
            *map(_number, figures),
            is_best,
            *_csv_test_cells(tests, row, key),
        ]
    for name, values in blend_columns.figures(comparison, row).items():
        numbers = map(_number, blend_columns.mean_and_deviation(values))
        yield [*names(row.runs, name), *numbers, "", "false", *_csv_test_cells(tests, row, name)]


def csv_table(comparisons: Sequence[Comparison], baseline: str) -> str:
    """A line for each system and metric."""
    lines = [
        "protocol,study,dataset,model,seeds,metric,mean,deviation,paper,best,p_value,p_holm,tested_over,significant,"
        "trouble"
    ]
    for comparison in comparisons:
        tests = BaselineTests.of(comparison, baseline)
        for row in comparison.rows:
            lines += (",".join([*cells, csv_cell(row.trouble)]) for cells in _csv_lines(comparison, row, tests))
    return "\n".join(lines) + "\n"
