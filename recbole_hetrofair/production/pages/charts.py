"""Small line charts as inline SVG."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

# Lengths are in the units of the SVG, whose y runs downwards.
_WIDTH, _HEIGHT = 440, 330
_PLOT_LEFT = 62
_PLOT_RIGHT = _WIDTH - 16
_PLOT_TOP = 34
_PLOT_BOTTOM = _HEIGHT - 46
_X_TICKS_Y = _PLOT_BOTTOM + 17
_Y_TICKS_X = _PLOT_LEFT - 7
_X_LABEL_Y = _HEIGHT - 8
_Y_LABEL_X = 13
_LEGEND_Y = 16
_LEGEND_GAP = 26
_CHARACTER_WIDTH = 6.6
_HALF_TEXT_HEIGHT = 4

_MOST_TICK_STEPS = 5
_ROUNDING_ERROR = 1e-9


class Line(NamedTuple):
    label: str
    points: Sequence[tuple[float, float]]
    colour: str
    dot_radius: float = 0
    dashed: bool = False


def _ticks(values: Sequence[float]) -> list[float]:
    """Return evenly spaced round numbers, at least two, that span the values."""
    low, high = min(values), max(values)
    span = (high - low) or abs(high) / 10 or 1  # equal values still need an axis with a length
    power_of_ten = 10 ** math.floor(math.log10(span / _MOST_TICK_STEPS))
    round_steps = [power_of_ten * factor for factor in (1, 2, 5, 10)]
    step = next(step for step in round_steps if span / step <= _MOST_TICK_STEPS)
    first = math.floor(low / step + _ROUNDING_ERROR)
    last = max(math.ceil(high / step - _ROUNDING_ERROR), first + 1)
    return [number * step for number in range(first, last + 1)]


def _share_of_axis(value: float, ticks: Sequence[float]) -> float:
    """Return where a value lies, from 0 at the first tick to 1 at the last."""
    return (value - ticks[0]) / (ticks[-1] - ticks[0])


def _svg_x(value: float, ticks: Sequence[float]) -> float:
    return round(_PLOT_LEFT + _share_of_axis(value, ticks) * (_PLOT_RIGHT - _PLOT_LEFT), 1)


def _svg_y(value: float, ticks: Sequence[float]) -> float:
    return round(_PLOT_BOTTOM - _share_of_axis(value, ticks) * (_PLOT_BOTTOM - _PLOT_TOP), 1)


def _text(x: float, y: float, content: str, anchor: str = "middle", attributes: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {attributes}>{html.escape(content)}</text>'


def _axes(x_ticks: Sequence[float], y_ticks: Sequence[float], x_label: str, y_label: str) -> list[str]:
    """Return the elements of the ticks' numbers, the grid lines and the two labels."""
    parts = [_text(_svg_x(tick, x_ticks), _X_TICKS_Y, f"{tick:.4g}") for tick in x_ticks]
    for tick in y_ticks:
        y = _svg_y(tick, y_ticks)
        parts.append(f'<path d="M{_PLOT_LEFT} {y}H{_PLOT_RIGHT}" stroke="#e4e4e4"/>')
        parts.append(_text(_Y_TICKS_X, y + _HALF_TEXT_HEIGHT, f"{tick:.4g}", anchor="end"))
    middle_x = (_PLOT_LEFT + _PLOT_RIGHT) / 2
    middle_y = (_PLOT_TOP + _PLOT_BOTTOM) / 2
    parts.append(_text(middle_x, _X_LABEL_Y, x_label))
    # The rotation turns the coordinates too.
    parts.append(_text(-middle_y, _Y_LABEL_X, y_label, attributes='transform="rotate(-90)"'))
    return parts


def _curve(line: Line, x_ticks: Sequence[float], y_ticks: Sequence[float]) -> list[str]:
    """Return the elements of one line and its dots."""
    points = [(_svg_x(x, x_ticks), _svg_y(y, y_ticks)) for x, y in line.points]
    path = " ".join(f"{x},{y}" for x, y in points)
    dashes = "5 4" if line.dashed else "none"
    stroke = f'stroke="{line.colour}" stroke-width="2" stroke-dasharray="{dashes}"'
    parts = [f'<polyline points="{path}" fill="none" {stroke}/>']
    if line.dot_radius:
        parts += [f'<circle cx="{x}" cy="{y}" r="{line.dot_radius}" fill="{line.colour}"/>' for x, y in points]
    return parts


def chart(lines: Sequence[Line], x_label: str, y_label: str) -> str:
    """Return an <svg> element that shows the lines, with axes and a legend."""
    points = [point for line in lines for point in line.points]
    x_ticks = _ticks([x for x, _ in points])
    y_ticks = _ticks([y for _, y in points])
    parts = _axes(x_ticks, y_ticks, x_label, y_label)
    legend_x = float(_PLOT_LEFT)
    for line in lines:
        parts += _curve(line, x_ticks, y_ticks)
        parts.append(_text(legend_x, _LEGEND_Y, f"● {line.label}", anchor="start", attributes=f'fill="{line.colour}"'))
        legend_x += _LEGEND_GAP + _CHARACTER_WIDTH * len(line.label)
    label = html.escape(f"{y_label} against {x_label}")
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">{"".join(parts)}</svg>'
