"""Pieces of a page. Every text may come from a user's file, and is escaped."""

import html
from collections.abc import Iterable, Sequence

MODEL_COLOUR = "#1f63b5"
BASELINE_COLOUR = "#767676"
CHOSEN_COLOUR = "#c8500a"
EVEN_COLOUR = "#2a8a4a"
_LONGEST_TEXT = 80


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
