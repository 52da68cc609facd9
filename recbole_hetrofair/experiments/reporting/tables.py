"""A comparison as Markdown and HTML. Every name may come from a user's file, and is escaped."""

import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.evaluation.significance import Scope, Significance
from recbole_hetrofair.experiments.reporting import baseline_tests
from recbole_hetrofair.experiments.reporting.baseline_tests import BaselineTests
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row, deviation
from recbole_hetrofair.experiments.reporting.repeated_splits import RowOverSplits
from recbole_hetrofair.models.losses.registry import LOSSES
from recbole_hetrofair.runs.blends import ModelPart, leading_key, model_part
from recbole_hetrofair.runs.result_files import COSTS

_METRIC_WORDS = ("NDCG", "MRR", "MAP", "PRU", "PRI", "Trec", "Head", "Tail", "Share", "Gini", "Recall", "IPS", "UPD")


@dataclass(frozen=True)
class Cell:
    text: str
    best: bool = False
    paper: str = ""
    mark: str = ""


def metric_title(key: str) -> str:
    if key in COSTS:
        return key.replace("_", " ").capitalize().replace("gb", "(GB)").replace("gpu", "GPU")
    for word in _METRIC_WORDS:
        key = key.replace(word.lower(), word)
    return key[:1].upper() + key[1:]


def mean_text(by_seed: Sequence[float] | np.ndarray, places: int) -> str:
    text = f"{np.mean(by_seed):.{places}f}"
    return text if len(by_seed) == 1 else f"{text} ± {deviation(by_seed):.{places}f}"


def _model_parts(row: Row) -> list[ModelPart]:
    return [part for part in map(model_part, row.runs.values()) if part is not None]


def _has_blend(comparison: Comparison) -> bool:
    return any(_model_parts(row) for row in comparison.rows)


def _blend_metric(comparison: Comparison) -> str:
    return leading_key(dict.fromkeys(comparison.keys)) or ""


def _blend_values_by_seed(comparison: Comparison, row: Row) -> dict[str, list[float]]:
    """Return each seed's value of what the row's files hold about its blend, by its name in the CSV file."""
    key = _blend_metric(comparison)
    values: dict[str, list[float]] = {}
    for part in _model_parts(row):
        stored = {"model_weight": part.weight, f"model_alone_{key}": part.test_result.get(key)}
        if not part.test_result and key in part.valid_result:
            stored[f"model_alone_valid_{key}"] = part.valid_result[key]
            stored[f"blend_valid_{key}"] = part.blend_valid_result.get(key)
        for name, value in stored.items():
            if value is not None:
                values.setdefault(name, []).append(value)
    return values


def blend_values(comparison: Comparison, row: Row) -> dict[str, list[float]]:
    """Return each seed's values, or each split's means."""

    def samples(name: str) -> list[float]:
        return row.samples(lambda part: _blend_values_by_seed(comparison, part).get(name, [])).tolist()

    return {name: samples(name) for name in _blend_values_by_seed(comparison, row)}


def blend_headings(comparison: Comparison) -> list[str]:
    """A table with a blend has two more columns: the named model's weight in it, and that model's own metric."""
    if not _has_blend(comparison):
        return []
    return ["Model's weight", f"{metric_title(_blend_metric(comparison))} of the model alone"]


def blend_cells(comparison: Comparison, row: Row) -> list[str]:
    if not _has_blend(comparison):
        return []
    key = _blend_metric(comparison)
    values = blend_values(comparison, row)
    weight = mean_text(values["model_weight"], places=2) if values else ""
    model_alone = []
    if on_test := values.get(f"model_alone_{key}"):
        model_alone.append(mean_text(on_test, places=4))
    if on_validation := values.get(f"model_alone_valid_{key}"):
        # Validation metrics are on another scale than the table's, so the blend's own stands beside them.
        blend = values.get(f"blend_valid_{key}")
        beside = f" (blend {np.mean(blend):.4f})" if blend else ""
        model_alone.append(f"validation {np.mean(on_validation):.4f}{beside}")
    return [weight, "; ".join(model_alone)]


def _blend_note(comparison: Comparison) -> str:
    text = "For a blend, the model's weight in it and the model's own figure stand beside the metrics."
    if any(part.valid_result and not part.test_result for row in comparison.rows for part in _model_parts(row)):
        text += " Where a file has no test figure of the model alone, that on the validation rows is shown."
    return text


def title(comparison: Comparison) -> str:
    return f"{comparison.study}: {comparison.data_name}"


def seeds_heading(comparison: Comparison) -> str:
    return "Splits × seeds" if comparison.splits else "Seeds"


def mean_note(comparison: Comparison) -> str:
    """Say what the figures are, without a full stop."""
    if comparison.splits:
        return "Mean ± deviation over splits, each of which counts equally, with the mean of its seeds"
    return "Mean ± deviation over seeds"


def named_test_notes(comparison: Comparison) -> list[str]:
    if comparison.named_test is None:
        return []
    return [
        f"The runs of the main table, measured on the named test {comparison.named_test}. "
        "Nothing was chosen on it: no epoch and no setting."
    ]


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
    """A loss's first epochs may only warm up. Stored results may hold a run that ended within them."""
    loss = LOSSES.get(row.settings.get("loss_type", ""))
    warm_up_epochs = (loss and row.settings.get(loss.warm_up_key)) or 0
    if not any(0 < (run.get("epochs_run") or 0) <= warm_up_epochs for run in row.runs.values()):
        return None
    return f"The ranking of {row.name} is untrained, since its training ended within the shortcut stage."


def trouble_notes(comparisons: Sequence[Comparison]) -> list[str]:
    rows = [row for comparison in comparisons for row in comparison.rows]
    notes = list(dict.fromkeys(filter(None, (_untrained_note(part) for row in rows for part in row.parts))))
    if any(isinstance(row, RowOverSplits) and row.missing_splits for row in rows):
        notes.append(
            "A model that lacks a split is neither ranked nor tested. "
            "Its mean is over the splits that it has, and is not comparable with the others."
        )
    if any(row.failed_seeds for row in rows):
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
    if untested := [metric_title(key) for key in comparison.shown_keys if key not in (*tested, *COSTS)]:
        notes.append(f"These files allow no test of {', '.join(untested)}.")
    return notes


def caption(comparison: Comparison, tests: BaselineTests) -> str:
    notes = [*named_test_notes(comparison), protocol_note([comparison])]
    notes.append(f"{mean_note(comparison)}; the best is bold, for PRU and PRI by the least mean absolute value.")
    if any(comparison.paper_value(row, key) for row in comparison.rows for key in comparison.shown_keys):
        notes.append("The paper's figure is in brackets.")
    if _has_blend(comparison):
        notes.append(_blend_note(comparison))
    return " ".join([*notes, *_test_notes(comparison, tests), *trouble_notes([comparison])])


def metric_text(row: Row, key: str) -> str:
    if not row.runs:
        return "none"
    if math.isnan(row.mean(key)):
        return "undefined" if row.seeds_with(key) else "not run"
    text = mean_text(row.values(key), places=3 if key in COSTS else 4)
    if not row.measures(key):
        unit = "runs" if isinstance(row, RowOverSplits) else "seeds"
        text += f" ({len(row.seeds_with(key))} of {len(row.runs)} {unit})"
    return text


def _metric_cell(comparison: Comparison, tests: BaselineTests, row: Row, key: str) -> Cell:
    paper = None if math.isnan(row.mean(key)) else comparison.paper_value(row, key)
    return Cell(
        metric_text(row, key),
        best=comparison.is_best(row, key),
        paper="" if paper is None else f" ({paper:.4f})",
        mark=tests.mark(row, key),
    )


def _p_cell(test: Significance | None) -> Cell:
    if test is None:
        return Cell("")
    text = "< 0.001" if test.p_value < 0.001 else f"{test.p_value:.3f}"
    remarks = {Scope.SEEDS: " (seeds only)", Scope.USERS: " (these runs only)"}
    return Cell(text + remarks.get(test.scope, ""))


def _grid(comparison: Comparison, tests: BaselineTests) -> list[list[Cell]]:
    keys = comparison.shown_keys
    key_of_p = _key_of_p(comparison, tests)
    headings = ["Model", seeds_heading(comparison), *map(metric_title, keys), *blend_headings(comparison)]
    if key_of_p:
        headings.append("p")
    grid = [list(map(Cell, headings))]
    for row in comparison.rows:
        cells = [Cell(row.name), Cell(row.seeds_text)]
        cells += [_metric_cell(comparison, tests, row, key) for key in keys]
        cells += map(Cell, blend_cells(comparison, row))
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


def markdown_section(heading: str, caption_text: str, escaped_lines: Sequence[Sequence[str]]) -> str:
    header, *body = escaped_lines
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([f"### {escape_markdown(heading)}", "", escape_markdown(caption_text), "", *lines, ""])


def html_section(heading: str, caption_text: str, escaped_lines: Sequence[Sequence[str]]) -> str:
    header, *body = escaped_lines
    rows = ["".join(f"<th>{cell}</th>" for cell in header), *("".join(f"<td>{c}</td>" for c in row) for row in body)]
    return (
        f"<h3>{html.escape(heading)}</h3><p>{html.escape(caption_text)}</p>"
        f"<div class='wide'><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></div>"
    )


def markdown(comparison: Comparison, baseline: str) -> str:
    tests = BaselineTests.of(comparison, baseline)
    lines = _rendered(comparison, tests, escape_markdown, "**%s**")
    return markdown_section(title(comparison), caption(comparison, tests), lines)


def html_table(comparison: Comparison, baseline: str) -> str:
    tests = BaselineTests.of(comparison, baseline)
    lines = _rendered(comparison, tests, html.escape, "<strong>%s</strong>")
    return html_section(title(comparison), caption(comparison, tests), lines)
