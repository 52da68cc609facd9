"""A folder of result files as tables, plots and one self-contained page."""

import base64
import html
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import PathLike, check_writable, digest, replacing, slug, write_text
from recbole_hetrofair.experiments.reporting import tables
from recbole_hetrofair.experiments.reporting.comparisons import Comparison
from recbole_hetrofair.experiments.reporting.csv_table import csv_table
from recbole_hetrofair.experiments.reporting.grouping import compare, label_of
from recbole_hetrofair.experiments.reporting.latex import latex_figure, latex_tables
from recbole_hetrofair.experiments.reporting.plain_tables import PlainTable
from recbole_hetrofair.experiments.reporting.provenance import provenance_table
from recbole_hetrofair.experiments.reporting.sweep_tables import sweep_tables
from recbole_hetrofair.runs.result_files import Result, read_folder

logger = logging.getLogger(__name__)

_DEFAULT_BASELINE = "LightGCN"
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>recbole-hetrofair report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 90rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { border-bottom: 2px solid #ddd; margin-top: 2.5rem } p { color: #555 } .wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; font-size: 14px }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #ddd; text-align: left }
img { display: block; max-width: 100%%; margin: 1.5rem 0 }
</style></head><body><h1>recbole-hetrofair report</h1>
%s
</body></html>
"""


def _only(
    results: dict[str, Result], kind: str, wanted: Sequence[str] | None, name_of: Callable[[Result], str]
) -> dict[str, Result]:
    """Return the results of the wanted models or datasets, in any letter case, or all if none is named."""
    if not wanted:
        return results
    known = dict.fromkeys(map(name_of, results.values()))
    for name in wanted:
        if name.lower() not in map(str.lower, known):
            raise unknown(kind, name, known)
    kept = {name.lower() for name in wanted}
    return {file: result for file, result in results.items() if name_of(result).lower() in kept}


def _with_metrics(comparisons: Sequence[Comparison], metrics: str | Sequence[str]) -> list[Comparison]:
    names = [name.strip() for name in (metrics.split(",") if isinstance(metrics, str) else metrics) if name.strip()]
    if not names:
        raise HetroFairError("--metrics names no metric. Name some, as in --metrics=NDCG,PRU, or drop it.")
    keys = dict.fromkeys(key for comparison in comparisons for key in comparison.stored_keys)
    known = {*keys, *(key.partition("@")[0] for key in keys)}
    for name in names:
        if name.lower() not in known:
            raise unknown("metric", name, keys, f"The result files hold: {', '.join(keys)}.")
    return [replace(comparison, chosen_metrics=[name.lower() for name in names]) for comparison in comparisons]


def _checked_baseline(comparisons: Sequence[Comparison], named: str | None) -> str:
    baseline = named or _DEFAULT_BASELINE
    if any(comparison.find(baseline) for comparison in comparisons):
        return baseline
    if named:
        raise unknown("baseline", named, dict.fromkeys(row.name for c in comparisons for row in c.rows))
    if any(len(comparison.rows) > 1 for comparison in comparisons):
        logger.warning("No row is %s, so nothing is tested for significance. Name a row with --baseline.", baseline)
    return baseline


@dataclass
class _Parts:
    """The report's files, as they grow."""

    page: list[str] = field(default_factory=list)
    markdown: list[str] = field(default_factory=list)
    further_latex: list[str] = field(default_factory=list)
    label_counts: Counter[str] = field(default_factory=Counter)
    latex_figures: list[str] = field(default_factory=list)
    images: dict[str, bytes] = field(default_factory=dict)

    def add_heading(self, heading: str) -> None:
        self.page.append(f"<h2>{html.escape(heading)}</h2>")
        self.markdown.append(f"## {tables.escape_markdown(heading)}\n")

    def add_table(self, table: PlainTable) -> None:
        self.page.append(table.html())
        self.markdown.append(table.markdown())

    def add_tables(self, comparison: Comparison, baseline: str, gini: float | None) -> None:
        self.page.append(tables.html_table(comparison, baseline))
        self.markdown.append(tables.markdown(comparison, baseline))
        for stem, table in sweep_tables(comparison, gini):
            self.add_table(table)
            label = f"{stem}-{slug(comparison.dataset)}"
            self.label_counts[label] += 1
            count = self.label_counts[label]
            self.further_latex.append(table.latex(label if count == 1 else f"{label}-{count}"))

    def add_plots(self, section: Sequence[Comparison], heading: str, wanted: Sequence[str] | None) -> None:
        # Matplotlib takes a moment to import, and nothing else needs it.
        from recbole_hetrofair.experiments.reporting.plots import plots

        for plot in plots(section):
            stem = "-".join(map(slug, (section[0].protocol, section[0].study, plot.name)))
            if wanted is not None and stem not in wanted:
                continue
            if f"figures/{stem}.png" in self.images:
                stem += f"-{digest(heading)}"
            self.images |= {f"figures/{stem}.{extension}": content for extension, content in plot.files().items()}
            name = f"figures/{stem}.png"
            encoded = base64.b64encode(self.images[name]).decode()
            self.page.append(f'<img alt="{html.escape(plot.title)}" src="data:image/png;base64,{encoded}">')
            self.markdown.append(f"![{tables.escape_markdown(plot.title)}]({name})\n")
            self.latex_figures.append(latex_figure(stem, f"{plot.title}: {heading}."))


def report(
    folder: PathLike,
    output: PathLike | None = None,
    baseline: str | None = None,
    figures: Sequence[str] | None = None,
    metrics: str | Sequence[str] | None = None,
    gini: float | None = None,
    models: Sequence[str] | None = None,
    datasets: Sequence[str] | None = None,
) -> Path:
    """Write report.html, tables.md, tables.tex, tables.csv, figures.tex and figures/ from result files.

    Args:
        folder: Every result file below it is read.
        output: The folder to write to; by default report/ within `folder`.
        baseline: The row that all others are tested against; by default LightGCN.
        figures: Write only those with these file names, without .png or .pdf.
        metrics: The tables' metrics, in this order, such as "NDCG@20", or "NDCG" for every cut-off; or costs,
            such as "epoch_seconds" and "peak_memory_gb".
        gini: Where a re-ranking setting is swept, the Gini at which a table gives each method's accuracy. By default,
            the middle of the range that the methods reach.
        models: Only the results with these labels.
        datasets: Only the results on these.

    Returns:
        The folder that was written to.
    """
    if gini is not None and not 0 <= gini <= 1:
        raise HetroFairError(f"gini={gini} is refused: it must lie between 0 and 1.")
    results = read_folder(Path(folder))
    results = _only(results, "dataset", datasets, lambda result: str(result["dataset"]))
    results = _only(results, "model", models, label_of)
    comparisons = compare(results)
    target = Path(output or Path(folder, "report"))
    if metrics is not None:
        comparisons = _with_metrics(comparisons, metrics)
    check_writable(target / "report.html")
    baseline = _checked_baseline(comparisons, baseline)

    parts = _Parts()
    sections = [list(group) for _, group in itertools.groupby(comparisons, lambda c: (c.protocol, c.study))]
    for section in sections:
        heading = f"{section[0].study}, protocol {section[0].protocol}"
        parts.add_heading(heading)
        for comparison in section:
            parts.add_tables(comparison, baseline, gini)
        parts.add_plots(section, heading, figures)
    parts.add_heading("Provenance")
    parts.add_table(provenance_table(results.values()))
    for stem in (stem for stem in figures or () if f"figures/{stem}.png" not in parts.images):
        raise unknown("figure", stem, [], "Without --figures, all are written, under the names that it takes.")
    texts = {
        "report.html": _PAGE % "\n".join(parts.page),
        "tables.md": "\n".join(parts.markdown),
        "tables.tex": "\n".join([latex_tables(sections, baseline), *parts.further_latex]),
        "figures.tex": "\n".join(["% These figures need \\usepackage{graphicx}.\n", *parts.latex_figures]),
        "tables.csv": csv_table(comparisons, baseline),
    }
    for name, content in parts.images.items():
        with replacing(target / name) as partial:
            partial.write_bytes(content)
    for name, text in texts.items():
        write_text(target / name, text)
    return target
