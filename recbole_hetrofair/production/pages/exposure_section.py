"""The part of a page that shows exposure beside demand."""

from collections.abc import Iterable, Mapping
from typing import Any

from recbole_hetrofair.production.pages import exposure_account, markup
from recbole_hetrofair.production.pages.charts import Line, chart

Result = Mapping[str, Any]


def _shares_table(title: str, rows: Iterable[tuple[str, Result]]) -> str:
    cells = [
        f'<td class="id">{markup.name(name)}</td><td>{row["exposure"]:.1%}</td><td>{row["demand"]:.1%}</td>'
        for name, row in rows
    ]
    return markup.table([title, "Exposure", "Demand"], cells)


def _curves(curve: Result) -> str:
    lines = [
        Line("exposure", list(zip(curve["items"], curve["exposure"], strict=True)), markup.MODEL_COLOUR),
        Line("demand", list(zip(curve["items"], curve["demand"], strict=True)), markup.EVEN_COLOUR, dashed=True),
    ]
    svg = chart(lines, x_label="share of items, most popular first", y_label="cumulative share")
    return svg + markup.paragraph("PopularityGap is the most by which exposure lies above demand.")


def _bands(bands: list[Result]) -> str:
    rows = []
    start = 0.0
    for band in bands:
        name = f"{start:.0%} to {band['up_to']:.0%}" if start else f"The most popular {band['up_to']:.0%}"
        rows.append((name, band))
        start = band["up_to"]
    return _shares_table("Items by popularity", rows)


def _providers(facts: Result | None) -> str:
    if facts is None:
        return ""
    about = markup.paragraph(
        f"A provider is a value of the column {facts['column']}, and the small ones are all but the tenth with the "
        f"most rows. {facts['providercoverage']:.0%} of the providers are shown at all. The ten most shown small ones "
        f"take {facts['small_top_ten_share']:.0%} of the small ones' exposure."
    )
    return _shares_table("The largest providers", ((row["name"], row) for row in facts["largest"])) + about


def exposure_section(figures: Result, titles: Mapping[str, str]) -> str:
    """Return the section on exposure beside demand. It is empty for a result without those, such as an audit's."""
    if "exposure" not in figures:
        return ""
    exposure = figures["exposure"]
    answers = [
        *exposure_account.long_tail(figures),
        *exposure_account.providers(figures),
        *exposure_account.shares(figures),
    ]
    most_shown = [(titles.get(row["name"]) or row["name"], row) for row in exposure["most_shown"]]
    parts = [
        "<h2>Exposure beside demand</h2>",
        *map(markup.paragraph, answers),
        markup.paragraph(
            "Exposure is the share of the places in the test lists, where an early place counts more. Demand is the "
            "share of what users then took, with each user counting alike."
        ),
        markup.side_by_side(_curves(exposure["curve"]), _bands(exposure["bands"])),
        markup.side_by_side(_shares_table("The most shown items", most_shown), _providers(exposure.get("providers"))),
    ]
    return "".join(parts)
