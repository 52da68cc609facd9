"""A table's two columns for a blend: the named model's weight in it, and that model's own figure."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.runs.blends import ModelPart, leading_key, model_part

# Values over seeds, by the name that the CSV file gives them.
Columns = dict[str, list[float]]


def _parts(row: Row) -> list[ModelPart]:
    return [part for part in map(model_part, row.runs.values()) if part is not None]


def has_blend(comparison: Comparison) -> bool:
    return any(_parts(row) for row in comparison.rows)


def shown_metric(comparison: Comparison) -> str:
    return leading_key(dict.fromkeys(comparison.keys)) or ""


def mean_and_deviation(values: Sequence[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else math.nan


def figures(comparison: Comparison, row: Row) -> Columns:
    """Only what the row's files hold."""
    key = shown_metric(comparison)
    columns: Columns = {}
    for part in _parts(row):
        stored = {"model_weight": part.weight, f"model_alone_{key}": part.test_result.get(key)}
        if not part.test_result and key in part.valid_result:
            stored[f"model_alone_valid_{key}"] = part.valid_result[key]
            stored[f"blend_valid_{key}"] = part.blend_valid_result.get(key)
        for name, value in stored.items():
            if value is not None:
                columns.setdefault(name, []).append(value)
    return columns


def _text(values: Sequence[float], places: int) -> str:
    mean, deviation = mean_and_deviation(values)
    return f"{mean:.{places}f}" + ("" if math.isnan(deviation) else f" ± {deviation:.{places}f}")


def _own_figures(columns: Columns, key: str) -> Iterator[str]:
    if values := columns.get(f"model_alone_{key}"):
        yield _text(values, places=4)
    if values := columns.get(f"model_alone_valid_{key}"):
        # Validation figures are on another scale than the table's, so the blend's own stands beside them.
        blend = columns.get(f"blend_valid_{key}")
        beside = f" (blend {np.mean(blend):.4f})" if blend else ""
        yield f"validation {np.mean(values):.4f}{beside}"


def cells(comparison: Comparison, row: Row) -> list[str]:
    columns = figures(comparison, row)
    weight = _text(columns["model_weight"], places=2) if columns else ""
    return [weight, "; ".join(_own_figures(columns, shown_metric(comparison)))]


def note(comparison: Comparison) -> str:
    text = "For a blend, the model's weight in it and the model's own figure stand beside the metrics."
    if any(part.valid_result and not part.test_result for row in comparison.rows for part in _parts(row)):
        text += " Where a file has no test figure of the model alone, that on the validation rows is shown."
    return text
