"""Pieces of a page. Every text may come from a user's file, and is escaped."""

import html
from collections.abc import Iterable, Sequence

MODEL_COLOUR = "#1f63b5"
BASELINE_COLOUR = "#767676"
CHOSEN_COLOUR = "#c8500a"
EVEN_COLOUR = "#2a8a4a"
_LONGEST_TEXT = 80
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
svg { width: 100%%; max-width: 30rem; font-size: 12px }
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
