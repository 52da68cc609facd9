"""A table of plain text cells, in each of the report's formats."""

import html
from dataclasses import dataclass

from recbole_hetrofair.experiments.reporting.latex import SHRINK_TO_LINE, escape_latex
from recbole_hetrofair.experiments.reporting.tables import escape_markdown, html_section, markdown_section


@dataclass(frozen=True)
class PlainTable:
    title: str
    caption: str
    lines: list[list[str]]  # the headings first

    def markdown(self) -> str:
        return markdown_section(self.title, self.caption, [list(map(escape_markdown, line)) for line in self.lines])

    def html(self) -> str:
        return html_section(self.title, self.caption, [list(map(html.escape, line)) for line in self.lines])

    def latex(self, label: str) -> str:
        header, *body = [" & ".join(map(escape_latex, line)) + r" \\" for line in self.lines]
        lines = [
            r"\begin{table*}[tp]\centering\footnotesize",
            rf"\caption{{{escape_latex(f'{self.title}. {self.caption}')}}}\label{{{label}}}\smallskip",
            SHRINK_TO_LINE,
            rf"\begin{{tabular}}{{{'l' * len(self.lines[0])}}}",
            *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}\end{table*}",
        ]
        return "\n".join(lines) + "\n"
