"""What all plots share: the style, the panels' layout with one legend, and the files."""

import io
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.ticker
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from recbole_hetrofair.config.own_models import SOURCE_KEYS
from recbole_hetrofair.core.common.protocol_labels import SETTINGS_ON_TEST
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row

# Names are users' text: a dollar sign must not start a formula.
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
}
_MARKERS = "osD^vP<X>hp"
_COLOURS = matplotlib.color_sequences["tab10"]
_MOST_IN_BLACK = 3
_PANEL_INCHES = (3.9, 3.0)
_LARGE_PANEL_INCHES = (5.5, 4.2)
_LONGEST_NAME = 48
_LINE_INCHES = 0.2  # of a legend, or of a bar chart

Styles = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    figure: Figure

    def files(self) -> dict[str, bytes]:
        """Return the content by file extension. It holds no date, so the same results give the same bytes."""
        png = io.BytesIO()
        pdf = io.BytesIO()
        # It reports every font table that it embeds, and a run in the same process has switched such messages on.
        logging.getLogger("fontTools").setLevel(logging.WARNING)
        with matplotlib.rc_context(STYLE):
            self.figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
            self.figure.set_layout_engine("none")  # the layout takes half of the time, and is done
            self.figure.savefig(pdf, format="pdf", metadata={"Creator": None, "Producer": None, "CreationDate": None})
        return {"png": png.getvalue(), "pdf": pdf.getvalue()}


def _drawable(text: str) -> str:
    """A character that the font lacks would be an empty box."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(char if font.get_char_index(ord(char)) else f"(U+{ord(char):04X})" for char in text)


def short_name(name: str) -> str:
    name = _drawable(name)
    # Matplotlib hides a label that starts with an underscore.
    name = " " + name if name.startswith("_") else name
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def ndcg_key(keys: Sequence[str], prefix: str = "") -> str | None:
    return next((key for key in reversed(keys) if key.startswith(f"{prefix}ndcg@")), None)


def first_with(rows: Sequence[Row], section: str) -> Any:
    return next((run[section] for row in rows for run in row.runs.values() if run.get(section)), None)


def plain_log_scale(axes: Axes, *directions: str) -> None:
    """The default labels of a log axis are formulas, which are switched off."""
    for direction in directions:
        axes.set(**{f"{direction}scale": "log"})
        axis = getattr(axes, f"{direction}axis")
        low, high = axis.get_view_interval()
        axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def _chosen_on_test(comparisons: Sequence[Comparison]) -> str:
    runs = [run for comparison in comparisons for row in comparison.rows for run in row.runs.values()]
    chosen = ["epoch"] if comparisons[0].protocol == "paper" else []
    chosen += ["settings"] if any(SETTINGS_ON_TEST in run.get("selection", "") for run in runs) else []
    return f", {' and '.join(chosen)} chosen on test data" if chosen else ""


def panel_plot(
    name: str,
    title: str,
    comparisons: Sequence[Comparison],
    panels: Sequence[Callable[[Axes, Comparison], None]],
    is_large: bool = False,
) -> Plot:
    count = len(comparisons) * len(panels)
    columns = len(panels) if is_large else min(count, 4 if len(panels) == 2 else 3)
    panel_width, panel_height = _LARGE_PANEL_INCHES if is_large else _PANEL_INCHES
    rows = math.ceil(count / columns)
    figure = Figure(layout="constrained")
    figure.set_figwidth(max(panel_width * columns, 6))
    legend: dict[str, Any] = {}
    for place in range(count):
        comparison = comparisons[place // len(panels)]
        axes = figure.add_subplot(rows, columns, place + 1)
        panels[place % len(panels)](axes, comparison)
        axes.set_title(short_name(comparison.data_name))
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    # The figure grows with its longest list of names, on an axis or in the legend.
    most_names = max(len(axes.get_yticks()) for axes in figure.axes)
    figure.set_figheight(max(panel_height, _LINE_INCHES * most_names) * rows + 0.5)
    if legend:
        width = max(1, int(figure.get_figwidth() / (0.7 + 0.07 * max(map(len, legend)))))
        figure.set_figheight(figure.get_figheight() + _LINE_INCHES * math.ceil(len(legend) / width))
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=width, frameon=False)
    protocol = comparisons[0].protocol
    figure.suptitle(f"{title} (protocol {protocol}{_chosen_on_test(comparisons)})", wrap=True)
    return Plot(name, title, figure)


def styles_of(rows: Mapping[str, Row]) -> Styles:
    """Return a style for each name. Where colours must repeat, the user's own methods stand out in black."""
    styles: Styles = {}
    for place, name in enumerate(rows):
        styles[name] = {
            "label": short_name(name),
            "color": _COLOURS[place % len(_COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linewidth": 1.2,
        }
    own = [name for name, row in rows.items() if any(key in row.settings for key in SOURCE_KEYS)]
    if len(rows) > len(_COLOURS) and len(own) <= _MOST_IN_BLACK:
        for name in own:
            styles[name] |= {"color": "black", "linewidth": 2.4, "zorder": 3}
    return styles


def draw_line(axes: Axes, x: ArrayLike, by_seed: np.ndarray, style: dict[str, Any]) -> None:
    """Draw the mean of seeds x points, in a band of one deviation."""
    mean = by_seed.mean(axis=0)
    axes.plot(x, mean, **{"markersize": 4} | style)
    if len(by_seed) > 1:
        spread = by_seed.std(axis=0, ddof=1)
        axes.fill_between(x, mean - spread, mean + spread, color=style["color"], alpha=0.18, linewidth=0)
