"""Pieces of a page. Every text may come from a user's file, and is escaped."""

import html
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MODEL_COLOUR = "#1f63b5"
BASELINE_COLOUR = "#767676"
CHOSEN_COLOUR = "#c8500a"
EVEN_COLOUR = "#2a8a4a"
_LONGEST_TEXT = 80
_POINTS_PER_INCH = 72
_CHART_STYLE = {
    "figure.figsize": (4.8, 3.6),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "text.parse_math": False,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "hetrofair",  # otherwise the elements' ids are random
}
# It takes a title and a body.
PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>%s</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h1 { overflow-wrap: anywhere } h2 { margin-top: 2.2rem } p, td.note { color: #555 }
table { border-collapse: collapse; width: 100%%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .6rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
li, td.id { overflow-wrap: anywhere } ol, ul { margin: 0; padding-left: 1.3rem }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(19rem, 100%%), 1fr)); gap: 1.5rem }
.table { overflow-x: auto } section { min-width: 0; margin-top: 1rem }
@media (max-width: 40rem) { th, td { padding: .35rem .3rem } td.note { min-width: 14rem } }
svg { width: 100%%; max-width: 30rem }
</style></head><body>
%s
</body></html>
"""


def name(text: str) -> str:
    """Return an id, a title or a provider's name, cut to a length that fits a table."""
    return html.escape(text[:_LONGEST_TEXT])


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[str]) -> str:
    """Each of the `rows` is the markup of its cells. On a narrow screen, the table scrolls by itself."""
    head = "".join(f"<th>{html.escape(title)}</th>" for title in header)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def side_by_side(*sections: str) -> str:
    """Return the sections in columns, as far as the screen is wide enough."""
    columns = "".join(f"<section>{section}</section>" for section in sections if section)
    return f'<div class="charts">{columns}</div>'


class Line(NamedTuple):
    label: str
    points: Iterable[tuple[float, float]]
    colour: str
    dot_radius: float = 0
    dashed: bool = False


def chart(lines: Sequence[Line], x_label: str, y_label: str) -> str:
    """Return an <svg> element that shows the lines, with axes and a legend."""
    from matplotlib import figure, style  # slow to import, and only a chart needs it

    document = io.StringIO()
    with style.context(["default", _CHART_STYLE]):  # whatever the user's own style is
        canvas = figure.Figure(layout="constrained")
        axes = canvas.add_subplot(xlabel=x_label, ylabel=y_label)
        axes.grid(axis="y", color="#e4e4e4")
        for line in lines:
            xs, ys = zip(*line.points, strict=True)
            marker = "o" if line.dot_radius else ""
            stroke = "--" if line.dashed else "-"
            axes.plot(xs, ys, marker + stroke, label=line.label, color=line.colour, markersize=2 * line.dot_radius)
        canvas.legend(loc="outside upper center", ncols=len(lines), frameon=False)
        canvas.savefig(document, format="svg")
    # The metadata hold the date, and the groups' ids would repeat in the page's next chart.
    _, _, content = document.getvalue().partition("</metadata>")
    content = re.sub(r'<g id="[^"]*"', "<g", content)
    width, height = canvas.get_size_inches() * _POINTS_PER_INCH
    label = html.escape(f"{y_label} against {x_label}")
    return f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-label="{label}">{content}'
