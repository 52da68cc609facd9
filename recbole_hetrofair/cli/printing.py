"""What the commands print when they finish."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "undefined"
    return f"{value:.4f}" if isinstance(value, float) else str(value)


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [columns, *([_text(row.get(key, "")) for key in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )


def _frontier(frontier: Mapping[str, Any], split: str) -> list[str]:
    marked = [{"": "*" if point == frontier["chosen"] else "", **point} for point in frontier["curve"]]
    budget = f"{frontier['accuracy_budget']:.1%}"
    lines = [f"Trade-off on {split} data; * is the least bias within {budget} of the best NDCG", table(marked), ""]
    if "parts" in frontier:
        parts = [{"part": name, **part["test_result"]} for name, part in frontier["parts"].items()]
        lines += ["Each part on test data", table(parts), ""]
    return lines


def run_summary(result: Mapping[str, Any]) -> str:
    paper, frontier = result["protocol"] == "paper", result.get("frontier")
    lines = ["", *(_frontier(frontier, "test" if paper else "validation") if frontier else [])]
    splits = [] if paper or not result["best_valid_result"] else [("valid", result["best_valid_result"])]
    rows = [
        {"": name, **dict.fromkeys(result["test_result"], ""), **values}
        for name, values in (*splits, ("test", result["test_result"]))
    ]
    refitted = "; refitted with the validation data" if frontier and frontier["refit"] else ""
    return "\n".join(
        [
            *lines,
            "{model} on {dataset}, protocol {protocol} ({selection}{refitted})".format(**result, refitted=refitted),
            table(rows),
            f"Best epoch {result['best_epoch']}; {result['timings']['total_seconds']:.0f} s in all",
            f"Checkpoint: {result['checkpoint']}",
        ]
    )


def tune_summary(result: Mapping[str, Any]) -> str:
    statuses = [trial["status"] for trial in result["trials"]]
    lines = [run_summary(result), "Trials: " + ", ".join(f"{statuses.count(s)} {s}" for s in sorted(set(statuses)))]
    if result["pareto_front"]:
        rows = [trial["params"] | trial["valid_result"] for trial in result["pareto_front"]]
        lines += ["Pareto front; its first row is the winner", table(rows)]
    caps = "" if result["within_caps"] else " (no trial is within the caps)"
    return "\n".join(
        [*lines, f"Winner{caps}: {result['best_params']}", f"Use it: --config_files={result['best_config']}"]
    )
