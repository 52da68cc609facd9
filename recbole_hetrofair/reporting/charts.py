"""Small line charts as inline SVG."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 440, 330, 62, 16, 34, 46


class Line(NamedTuple):
    label: str
    points: Sequence[tuple[float, float]]
    colour: str
    dot: float = 0
    dashed: bool = False


def _ticks(values: Sequence[float]) -> list[float]:
    """Round numbers that span the values."""
    low, high = min(values), max(values)
    span = (high - low) or abs(high) / 10 or 1
    power = 10 ** math.floor(math.log10(span / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= 5)
    first = math.floor(low / step + 1e-9)
    return [number * step for number in range(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)]


def chart(lines: Sequence[Line], x_label: str, y_label: str) -> str:
    xs, ys = (_ticks([point[axis] for line in lines for point in line.points]) for axis in (0, 1))
    right, bottom = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def at(x: float, y: float) -> tuple[float, float]:
        across, up = (x - xs[0]) / (xs[-1] - xs[0]), (y - ys[0]) / (ys[-1] - ys[0])
        return round(_LEFT + across * (right - _LEFT), 1), round(bottom - up * (bottom - _TOP), 1)

    def text(x: float, y: float, content: str, anchor: str = "middle", more: str = "") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {more}>{html.escape(content)}</text>'

    parts = [text(at(x, 0)[0], bottom + 17, f"{x:.4g}") for x in xs]
    for y in ys:
        level = at(0, y)[1]
        parts += [
            f'<path d="M{_LEFT} {level}H{right}" stroke="#e4e4e4"/>',
            text(_LEFT - 7, level + 4, f"{y:.4g}", "end"),
        ]
    parts.append(text((_LEFT + right) / 2, _HEIGHT - 8, x_label))
    parts.append(text(-(_TOP + bottom) / 2, 13, y_label, more='transform="rotate(-90)"'))
    legend = float(_LEFT)
    for line in lines:
        placed, dashes = [at(*point) for point in line.points], "5 4" if line.dashed else "none"
        path = " ".join(f"{x},{y}" for x, y in placed)
        stroke = f'stroke="{line.colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        parts.append(f'<polyline points="{path}" fill="none" {stroke}/>')
        parts += [f'<circle cx="{x}" cy="{y}" r="{line.dot}" fill="{line.colour}"/>' for x, y in placed if line.dot]
        parts.append(text(legend, 16, f"● {line.label}", "start", f'fill="{line.colour}"'))
        legend += 26 + 6.6 * len(line.label)
    label = html.escape(f"{y_label} against {x_label}")
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">{"".join(parts)}</svg>'
