"""A folder of result files as tables, plots and one self-contained page."""

import base64
import html
import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import PathLike, check_writable, digest, replacing, slug, write_text
from recbole_hetrofair.experiments.reporting import tables
from recbole_hetrofair.experiments.reporting.comparisons import Comparison
from recbole_hetrofair.experiments.reporting.csv_table import csv_table
from recbole_hetrofair.experiments.reporting.grouping import compare
from recbole_hetrofair.experiments.reporting.latex import latex_tables
from recbole_hetrofair.runs.results import FAILURE_SUFFIX, read_result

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


def _read_comparisons(folder: Path) -> list[Comparison]:
    if not folder.is_dir():
        raise HetroFairError(f"{folder} is not a folder. Name the one that holds the result files.")
    found = {}
    for path in sorted([*folder.rglob("*.json"), *folder.rglob(f"*{FAILURE_SUFFIX}")]):
        if result := read_result(path):
            found[path.relative_to(folder).as_posix()] = result
    if not found:
        raise HetroFairError(f"{folder} holds no result file. `hetrofair study` and --result_file write them.")
    return compare(found)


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


def report(
    folder: PathLike,
    output: PathLike | None = None,
    baseline: str | None = None,
    figures: Sequence[str] | None = None,
    metrics: str | Sequence[str] | None = None,
) -> Path:
    """Write report.html, tables.md, tables.tex, tables.csv and figures/ from result files.

    Args:
        folder: Every result file below it is read.
        output: The folder to write to; by default report/ within `folder`.
        baseline: The row that all others are tested against; by default LightGCN.
        figures: Write only those with these file names, without .png or .pdf.
        metrics: The tables' metrics, in this order, such as "NDCG@20", or "NDCG" for every cut-off.

    Returns:
        The folder that was written to.
    """
    # Matplotlib takes a moment to import, and nothing else needs it.
    from recbole_hetrofair.experiments.reporting.plots import plots

    comparisons = _read_comparisons(Path(folder))
    target = Path(output or Path(folder, "report"))
    if metrics is not None:
        comparisons = _with_metrics(comparisons, metrics)
    check_writable(target / "report.html")
    baseline = _checked_baseline(comparisons, baseline)

    page = []
    markdown = []
    images: dict[str, bytes] = {}
    sections = [list(group) for _, group in itertools.groupby(comparisons, lambda c: (c.protocol, c.study))]
    for section in sections:
        protocol = section[0].protocol
        study = section[0].study
        heading = f"{study}, protocol {protocol}"
        page += [f"<h2>{html.escape(heading)}</h2>", *(tables.html_table(c, baseline) for c in section)]
        markdown += [f"## {tables.escape_markdown(heading)}\n", *(tables.markdown(c, baseline) for c in section)]
        for plot in plots(section):
            stem = "-".join(map(slug, (protocol, study, plot.name)))
            if figures is not None and stem not in figures:
                continue
            if f"figures/{stem}.png" in images:
                stem += f"-{digest(heading)}"
            images |= {f"figures/{stem}.{extension}": content for extension, content in plot.files().items()}
            name = f"figures/{stem}.png"
            encoded = base64.b64encode(images[name]).decode()
            page.append(f'<img alt="{html.escape(plot.title)}" src="data:image/png;base64,{encoded}">')
            markdown.append(f"![{tables.escape_markdown(plot.title)}]({name})\n")
    for stem in (stem for stem in figures or () if f"figures/{stem}.png" not in images):
        raise unknown("figure", stem, [], "Without --figures, all are written, under the names that it takes.")
    texts = {
        "report.html": _PAGE % "\n".join(page),
        "tables.md": "\n".join(markdown),
        "tables.tex": latex_tables(sections, baseline),
        "tables.csv": csv_table(comparisons, baseline),
    }
    for name, content in images.items():
        with replacing(target / name) as partial:
            partial.write_bytes(content)
    for name, text in texts.items():
        write_text(target / name, text)
    return target
