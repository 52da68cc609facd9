"""A comparison as Markdown, LaTeX, HTML and CSV. Every name may come from a user's file, and is escaped."""

import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from recbole_hetrofair.common.spreadsheets import csv_cell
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
    return f"{comparison.study}: {comparison.dataset}"


def caption(comparison: Comparison, baseline: str) -> str:
    done = (str(run["selection"]) for row in comparison.rows for run in row.runs.values() if "selection" in run)
    notes = [f"Protocol {comparison.protocol}: {'; '.join(dict.fromkeys(done))}."]
    notes.append("Mean ± deviation over seeds; the best is bold, for PRU and PRI by the least mean absolute value.")
    if any(comparison.paper_figure(row, key) for row in comparison.rows for key in comparison.keys):
        notes.append("The paper's figure is in brackets.")
    if comparison.find(baseline):
        notes.append(f"p is a paired t-test over users, on NDCG, against {baseline}.")
    return " ".join(notes)


def _metric_cell(comparison: Comparison, row: Row, key: str) -> Cell:
    mean, deviation, paper = row.mean(key), row.deviation(key), comparison.paper_figure(row, key)
    if math.isnan(mean):
        return Cell("undefined" if row.measures(key) else "not run")
    text = f"{mean:.4f}" + ("" if math.isnan(deviation) else f" ± {deviation:.4f}")
    return Cell(text, comparison.is_best(row, key), "" if paper is None else f" ({paper:.4f})")


def _grid(comparison: Comparison, baseline: str) -> list[list[Cell]]:
    tested = comparison.find(baseline) is not None
    grid = [[Cell(text) for text in ("Model", "Seeds", *map(metric_title, comparison.keys), *["p"] * tested)]]
    for row in comparison.rows:
        p = comparison.p_value(row, baseline)
        metrics = [_metric_cell(comparison, row, key) for key in comparison.keys]
        p_cell = Cell("" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}")
        grid.append([Cell(row.name), Cell(str(len(row.runs))), *metrics, *[p_cell] * tested])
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


def csv_table(comparisons: Sequence[Comparison], baseline: str) -> str:
    """A line for each system and metric."""
    lines = ["protocol,study,dataset,model,seeds,metric,mean,deviation,paper,best,p_value"]
    for comparison in comparisons:
        for row in comparison.rows:
            seeds, tested = " ".join(map(str, sorted(row.runs))), row.per_user()
            for key in comparison.keys:
                names = comparison.protocol, comparison.study, comparison.dataset, row.name, seeds, key
                figures = row.mean(key), row.deviation(key), comparison.paper_figure(row, key)
                p = comparison.p_value(row, baseline) if tested and key == tested[0][0] else None
                lines.append(
                    ",".join(
                        [
                            *map(csv_cell, names),
                            *map(_number, figures),
                            str(comparison.is_best(row, key)).lower(),
                            _number(p),
                        ]
                    )
                )
    return "\n".join(lines) + "\n"
