"""A comparison as Markdown, LaTeX, HTML and CSV. Every name may come from a user's file, and is escaped."""

import html
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from recbole_hetrofair.common.spreadsheets import csv_cell
from recbole_hetrofair.config.known_flaws import known_flaw
from recbole_hetrofair.reporting import blend_columns
from recbole_hetrofair.reporting.comparisons import Comparison, Row

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}
_METRIC_WORDS = ("NDCG", "MRR", "MAP", "PRU", "PRI", "Trec", "Head", "Tail", "Share", "Gini", "Recall")


@dataclass(frozen=True)
class Cell:
    text: str
    best: bool = False
    paper: str = ""


def metric_title(key: str) -> str:
    for word in _METRIC_WORDS:
        key = key.replace(word.lower(), word)
    return key[:1].upper() + key[1:]


def title(comparison: Comparison) -> str:
    return f"{comparison.study}: {comparison.data_name}"


def caption(comparison: Comparison, baseline: str) -> str:
    done = (str(run["selection"]) for row in comparison.rows for run in row.runs.values() if "selection" in run)
    notes = [f"Protocol {comparison.protocol}: {'; '.join(dict.fromkeys(done))}."]
    notes.append("Mean ± deviation over seeds; the best is bold, for PRU and PRI by the least mean absolute value.")
    if any(comparison.paper_figure(row, key) for row in comparison.rows for key in comparison.keys):
        notes.append("The paper's figure is in brackets.")
    if blend_columns.has_blend(comparison):
        notes.append(blend_columns.note(comparison))
    if baseline_row := comparison.find(baseline):
        notes.append(f"p is a paired t-test over users, on NDCG, against {baseline_row.name}.")
    flaws = (known_flaw(str(row.settings.get("model")), row.settings) for row in comparison.rows)
    return " ".join([*notes, *dict.fromkeys(filter(None, flaws))])


def _metric_cell(comparison: Comparison, row: Row, key: str) -> Cell:
    mean, deviation, paper = row.mean(key), row.deviation(key), comparison.paper_figure(row, key)
    if math.isnan(mean):
        return Cell("undefined" if row.seeds_with(key) else "not run")
    text = f"{mean:.4f}" + ("" if math.isnan(deviation) else f" ± {deviation:.4f}")
    if not row.measures(key):
        text += f" ({len(row.seeds_with(key))} of {len(row.runs)} seeds)"
    return Cell(text, comparison.is_best(row, key), "" if paper is None else f" ({paper:.4f})")


def _p_cell(p: float | None) -> Cell:
    return Cell("" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}")


def _grid(comparison: Comparison, baseline: str) -> list[list[Cell]]:
    keys = comparison.keys
    has_blend = blend_columns.has_blend(comparison)
    is_tested = comparison.find(baseline) is not None
    headings = ["Model", "Seeds", *map(metric_title, keys)]
    if has_blend:
        headings += ["Model's weight", f"{metric_title(blend_columns.shown_metric(comparison))} of the model alone"]
    if is_tested:
        headings.append("p")
    grid = [list(map(Cell, headings))]
    for row in comparison.rows:
        cells = [Cell(row.name), Cell(str(len(row.runs))), *(_metric_cell(comparison, row, key) for key in keys)]
        if has_blend:
            cells += map(Cell, blend_columns.cells(comparison, row))
        if is_tested:
            cells.append(_p_cell(comparison.p_value(row, baseline)))
        grid.append(cells)
    return grid


def _rendered(comparison: Comparison, baseline: str, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [(bold % escape(cell.text) if cell.best else escape(cell.text)) + cell.paper for cell in row]
        for row in _grid(comparison, baseline)
    ]


def escape_markdown(text: str) -> str:
    # An underscore inside a word is no mark-up.
    escaped = re.sub(r"[\\`*\[\]|~$#!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return html.escape(escaped, quote=False)


def _escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def markdown(comparison: Comparison, baseline: str) -> str:
    header, *body = _rendered(comparison, baseline, escape_markdown, "**%s**")
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join(
        [
            f"### {escape_markdown(title(comparison))}",
            "",
            escape_markdown(caption(comparison, baseline)),
            "",
            *lines,
            "",
        ]
    )


def latex(comparison: Comparison, baseline: str) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in _rendered(comparison, baseline, _escape_latex, r"\textbf{%s}"))
    return "\n".join(
        [
            r"\begin{table*}\centering\small",
            rf"\caption{{{_escape_latex(f'{title(comparison)}. {caption(comparison, baseline)}')}}}",
            rf"\begin{{tabular}}{{l{'r' * header.count(' & ')}}}",
            *(r"\hline", header, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            r"\end{table*}",
            "",
        ]
    )


def html_table(comparison: Comparison, baseline: str) -> str:
    header, *body = _rendered(comparison, baseline, html.escape, "<strong>%s</strong>")
    rows = ["".join(f"<th>{cell}</th>" for cell in header), *("".join(f"<td>{c}</td>" for c in row) for row in body)]
    return (
        f"<h3>{html.escape(title(comparison))}</h3><p>{html.escape(caption(comparison, baseline))}</p>"
        f"<div class='wide'><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></div>"
    )


def _number(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.6g}"


def _csv_lines(comparison: Comparison, row: Row, baseline: str) -> Iterator[list[str]]:
    def names(seeds: Iterable[int], metric: str) -> list[str]:
        listed = " ".join(map(str, sorted(seeds)))
        return list(
            map(csv_cell, (comparison.protocol, comparison.study, comparison.data_name, row.name, listed, metric))
        )

    per_user = row.per_user()
    tested_key = per_user[0][0] if per_user else None
    for key in comparison.keys:
        figures = row.mean(key), row.deviation(key), comparison.paper_figure(row, key)
        p = comparison.p_value(row, baseline) if key == tested_key else None
        is_best = str(comparison.is_best(row, key)).lower()
        yield [*names(row.seeds_with(key) or row.runs, key), *map(_number, figures), is_best, _number(p)]
    for name, values in blend_columns.figures(comparison, row).items():
        yield [*names(row.runs, name), *map(_number, blend_columns.mean_and_deviation(values)), "", "false", ""]


def csv_table(comparisons: Sequence[Comparison], baseline: str) -> str:
    """A line for each system and metric."""
    lines = ["protocol,study,dataset,model,seeds,metric,mean,deviation,paper,best,p_value"]
    for comparison in comparisons:
        for row in comparison.rows:
            lines += map(",".join, _csv_lines(comparison, row, baseline))
    return "\n".join(lines) + "\n"
