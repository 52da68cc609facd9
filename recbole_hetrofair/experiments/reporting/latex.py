"""A study in the layout of the HetroFair paper: a block of metrics for each dataset, and a column for each model."""

import math
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from recbole_hetrofair.core.common.files import slug
from recbole_hetrofair.experiments.reporting import baseline_tests, tables
from recbole_hetrofair.experiments.reporting.baseline_tests import BaselineTests
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row, in_paper_order, without_remark

_PREAMBLE = "% These tables need \\usepackage{booktabs,graphicx}.\n"
# What fits on a page. A larger study goes on in further tables.
SHRINK_TO_LINE = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"  # a brace must close it
_MOST_COLUMNS = 9
_MOST_LINES = 48
_HEADING_WIDTH = 14
_SUPERSCRIPTS = {"": "", "*": r"$^{*}$", "†": r"$^{\dagger}$", "‡": r"$^{\ddagger}$"}
# In the order of Unicode. A letter that looks like a Latin one has no command, and the capitals have a gap.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_CAPITAL_GREEK = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P _ Sigma T Upsilon Phi X Psi Omega"
_SYMBOLS = {
    **{chr(ord("α") + place): name for place, name in enumerate(_GREEK.split())},
    **{chr(ord("Α") + place): name for place, name in enumerate(_CAPITAL_GREEK.split()) if name != "_"},
    **{"±": "pm", "†": "dagger", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "×": "times", "·": "cdot"},
    **{"→": "rightarrow", "←": "leftarrow", "∞": "infty", "−": "-", "∈": "in", "√": "surd", "∑": "sum"},
    "‡": "ddagger",
}
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "ß": r"\ss{}", "ı": r"\i{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{symbol: f"${name}$" if len(name) == 1 else f"$\\{name}$" for symbol, name in _SYMBOLS.items()},
}
# Combining marks, and the commands that set them.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def _escape_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # LaTeX's standard fonts lack it


def escape_latex(text: str) -> str:
    """Return any text as ASCII that LaTeX compiles without further packages."""
    return "".join(map(_escape_character, unicodedata.normalize("NFKC", " ".join(text.split()))))


def _wrapped(name: str, aligned_at: str = "t") -> str:
    """Return a long text on several lines, aligned with its neighbours at the top (t) or the bottom (b)."""
    lines = textwrap.wrap(name, _HEADING_WIDTH, break_long_words=False, break_on_hyphens=False)
    if len(lines) < 2:
        return escape_latex(name)
    body = r"\\".join(map(escape_latex, lines))
    return rf"\begin{{tabular}}[{aligned_at}]{{@{{}}l@{{}}}}{body}\end{{tabular}}"


@dataclass(frozen=True)
class _Block:
    """One dataset's part of a table."""

    comparison: Comparison
    tests: BaselineTests
    rows: dict[str, Row]  # by the heading of their column

    def _cell(self, row: Row, key: str) -> str:
        if math.isnan(row.mean(key)) or not row.measures(key):
            return escape_latex(tables.metric_text(row, key))
        text = f"{row.mean(key):.4f}".replace("-", "$-$")
        place = self.comparison.place(row, key)
        if place == 1:
            text = rf"\textbf{{{text}}}"
        elif place == 2:
            text = rf"\underline{{{text}}}"
        text += _SUPERSCRIPTS[self.tests.mark(row, key)]
        if len(row.values(key)) > 1:
            text += rf"{{\tiny$\pm${row.deviation(key):.4f}}}"
        return text

    def _column(self, heading: str) -> list[str]:
        row = self.rows.get(heading)
        if row is None:
            return ["not run"] * len(self.titles)
        cells = [self._cell(row, key) for key in self.comparison.shown_keys]
        cells += [_wrapped(text) for text in tables.blend_cells(self.comparison, row)]
        return [*cells, _wrapped(row.seeds_text)]

    @property
    def titles(self) -> list[str]:
        metrics = map(tables.metric_title, self.comparison.shown_keys)
        return [*metrics, *tables.blend_headings(self.comparison), tables.seeds_heading(self.comparison)]

    def lines(self, headings: Sequence[str]) -> Iterator[str]:
        names = [escape_latex(self.comparison.data_name)] + [""] * (len(self.titles) - 1)
        titles = [_wrapped(title) for title in self.titles]
        for cells in zip(names, titles, *map(self._column, headings), strict=True):
            yield " & ".join(cells) + r" \\"


def _blocks(comparisons: Sequence[Comparison], baseline: str) -> list[_Block]:
    tests = [BaselineTests.of(comparison, baseline) for comparison in comparisons]
    # A baseline that has a remark on some datasets, such as "LightGCN (our kernel)", still gets one column.
    baseline_names = {test.baseline.name for test in tests if test.baseline is not None}
    blocks = []
    for comparison, test in zip(comparisons, tests, strict=True):
        rows = {}
        for row in comparison.rows:
            shares_a_column = row is test.baseline and without_remark(row.name) in baseline_names
            rows[without_remark(row.name) if shares_a_column else row.name] = row
        blocks.append(_Block(comparison, test, rows))
    return blocks


def _pages(blocks: Sequence[_Block]) -> Iterator[list[_Block]]:
    page: list[_Block] = []
    for block in blocks:
        if page and sum(len(other.titles) for other in (*page, block)) > _MOST_LINES:
            yield page
            page = []
        page.append(block)
    if page:
        yield page


def _pages_of_study(comparisons: Sequence[Comparison], baseline: str) -> Iterator[list[_Block]]:
    """Datasets share a page if one caption is true of their splits. A named test follows on a page of its own."""
    by_kind: dict[tuple[bool, bool], list[Comparison]] = {}
    for comparison in comparisons:
        if comparison.shown_keys:
            by_kind.setdefault((bool(comparison.splits), comparison.is_split_anew), []).append(comparison)
    for alike in by_kind.values():
        named = [comparison for comparison in alike if comparison.named_test is not None]
        main = [comparison for comparison in alike if comparison.named_test is None]
        for page in _pages(_blocks(main, baseline)):
            yield page
            shown = {(block.comparison.dataset, block.comparison.distinction) for block in page}
            yield from (_blocks([test], baseline) for test in named if (test.dataset, test.distinction) in shown)
            named = [test for test in named if (test.dataset, test.distinction) not in shown]
        # These have a chosen metric that their main test lacks.
        yield from (_blocks([test], baseline) for test in named)


def _label_stem(comparison: Comparison) -> str:
    names = [comparison.protocol, comparison.study]
    if comparison.named_test is not None:
        names += [comparison.dataset, comparison.named_test]
    return "tab:" + "-".join(map(slug, names))


def _caption(blocks: Sequence[_Block], headings: Sequence[str]) -> str:
    comparisons = [block.comparison for block in blocks]
    notes = [
        f"{comparisons[0].study}.",
        *tables.named_test_notes(comparisons[0]),
        tables.protocol_note(comparisons),
        f"{tables.mean_note(comparisons[0])}. "
        "Of the models that were run, the best is bold and the second underlined, "
        "for PRU and PRI by the least mean absolute value.",
    ]
    if any(heading not in headings for block in blocks for heading in block.rows):
        notes.append("The study's other models are in the adjoining tables, and count in these places.")
    scopes = {scope for block in blocks for scope in block.tests.scopes}
    baselines = [name for block in blocks for name, row in block.rows.items() if row is block.tests.baseline]
    family = "all tests on its dataset" if comparisons[0].named_test is None else "all tests on this test set"
    notes += baseline_tests.legend(scopes, " or ".join(dict.fromkeys(baselines)), family)
    if any(block.tests.has_single_seeds for block in blocks):
        notes.append(baseline_tests.ONE_SEED_NOTE)
    if untested := [block.comparison.data_name for block in blocks if block.tests.baseline is None]:
        notes.append(f"Nothing is tested on {', '.join(untested)}, for want of a baseline.")
    stand_ins: dict[tuple[str, str], list[str]] = {}
    for block in blocks:
        for heading, row in block.rows.items():
            if heading != row.name:
                stand_ins.setdefault((heading, row.name), []).append(block.comparison.data_name)
    notes += [f"On {', '.join(datasets)}, {heading} is {name}." for (heading, name), datasets in stand_ins.items()]
    return " ".join([*notes, *tables.trouble_notes(comparisons)])


def _table(blocks: Sequence[_Block], headings: Sequence[str], label: str) -> str:
    lines = [
        r"\begin{table*}[tp]\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{escape_latex(_caption(blocks, headings))}}}",
        rf"\label{{{label}}}\smallskip",
        SHRINK_TO_LINE,
        rf"\begin{{tabular}}{{ll{'l' * len(headings)}}}",
        r"\toprule",
        " & ".join(["Dataset", "Metric", *(_wrapped(heading, aligned_at="b") for heading in headings)]) + r" \\",
    ]
    for block in blocks:
        lines += [r"\midrule", *block.lines(headings)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""])


def latex_tables(studies: Sequence[Sequence[Comparison]], baseline: str) -> str:
    """Return a table for each study under one protocol, labelled tab:PROTOCOL-STUDY, and then -2, -3 and so on.

    That of a named test is labelled tab:PROTOCOL-STUDY-DATASET-NAME.
    """
    by_label: dict[str, str] = {}
    for comparisons in studies:
        for page in _pages_of_study(comparisons, baseline):
            stem = _label_stem(page[0].comparison)
            rows = {heading: row for block in page for heading, row in block.rows.items()}
            headings = sorted(rows, key=lambda heading: in_paper_order(rows[heading]))
            width = math.ceil(len(headings) / math.ceil(len(headings) / _MOST_COLUMNS))
            for start in range(0, len(headings), width):
                label = stem
                number = 1
                while label in by_label:
                    number += 1
                    label = f"{stem}-{number}"
                by_label[label] = _table(page, headings[start : start + width], label)
    return "\n".join([_PREAMBLE, *by_label.values()])


def latex_figure(stem: str, caption: str) -> str:
    """For figures/STEM.pdf, labelled fig:STEM. It is shown at its own size, if the page allows that."""
    lines = [
        r"\begin{figure*}[tp]\centering",
        SHRINK_TO_LINE,
        rf"\includegraphics{{figures/{stem}.pdf}}}}",
        rf"\caption{{{escape_latex(caption)}}}\label{{fig:{stem}}}",
        r"\end{figure*}",
    ]
    return "\n".join(lines) + "\n"
