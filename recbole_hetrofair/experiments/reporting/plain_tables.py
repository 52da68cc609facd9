"""A table of plain text cells, in each of the report's formats."""

import html
from dataclasses import dataclass

from recbole_hetrofair.experiments.reporting.latex import escape_latex
from recbole_hetrofair.experiments.reporting.tables import escape_markdown


@dataclass(frozen=True)
class PlainTable:
    title: str
    caption: str
    lines: list[list[str]]  # the headings first

    def markdown(self) -> str:
        header, *body = [list(map(escape_markdown, line)) for line in self.lines]
        lines = ["| " + " | ".join(line) + " |" for line in (header, ["---"] * len(header), *body)]
        return "\n".join([f"### {escape_markdown(self.title)}", "", escape_markdown(self.caption), "", *lines, ""])

    def html(self) -> str:
        rows = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for tag, line in zip(["th"] + ["td"] * (len(self.lines) - 1), self.lines, strict=True)
        ]
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        heading = f"<h3>{html.escape(self.title)}</h3><p>{html.escape(self.caption)}</p>"
        return f"{heading}<div class='wide'><table>{table}</table></div>"

    def latex(self, label: str) -> str:
        header, *body = [" & ".join(map(escape_latex, line)) + r" \\" for line in self.lines]
        lines = [
            r"\begin{table*}[tp]\centering\footnotesize",
            rf"\caption{{{escape_latex(f'{self.title}. {self.caption}')}}}\label{{{label}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(self.lines[0])}}}",
            *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}\end{table*}",
        ]
        return "\n".join(lines) + "\n"
