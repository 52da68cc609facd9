"""What the commands print when they finish."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

_FILES_SHOWN = 5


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


def _file(account: Mapping[str, Any]) -> list[str]:
    columns = ", ".join(f"{role} = {column}" for role, column in account["columns"].items())
    first = ", ".join(f"{role} {cell!r}" for role, cell in account["first_row"].items())
    broken = [f"  {kind}; first at {line}" for kind, line in account["first_broken"].items()]
    return [f"{account['name']}: {columns}", f"  first row: {first or 'none'}", *broken]


def conversion(steps: Sequence[Mapping[str, Any]], facts: Mapping[Any, Any]) -> str:
    """What was taken from each file, where every line went, and the steps."""
    files = [account for place, account in enumerate(facts["files"]) if place < _FILES_SHOWN or account["first_broken"]]
    lines = [line for account in files for line in _file(account)]
    lines += [f"and {len(facts['files']) - len(files)} more files"] * (len(files) < len(facts["files"]))
    counts = {"lines read": facts["lines_read"]}
    counts |= {"+ further items on those lines": facts["further_rows"]} if facts["further_rows"] else {}
    counts |= {f"- {reason}": count for reason, count in facts["lines"].items() if count}
    counts["= rows kept"] = facts["train"] + facts["test"]
    account = table([{"": name, "count": count} for name, count in counts.items()]).partition("\n")[2]
    return "\n".join([*lines, "", account, "", table(steps)])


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
    kept = "Best" if result["best_valid_result"] else "Last"
    refitted = "; refitted with the validation data" if frontier and frontier["refit"] else ""
    return "\n".join(
        [
            *lines,
            "{model} on {dataset}, protocol {protocol} ({selection}{refitted})".format(**result, refitted=refitted),
            table(rows),
            f"{kept} epoch {result['best_epoch']}; {result['timings']['total_seconds']:.0f} s in all",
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
