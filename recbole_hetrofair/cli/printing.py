"""What the commands print when they finish."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

_FILES_SHOWN = 5
_AIMS = {"frontier": "the least bias", "fair": "the most even exposure that still helps the tail,"}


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


def _trade_off(search: Mapping[str, Any], split: str, aim: str) -> list[str]:
    marked = [{"": "*" if point == search["chosen"] else "", **point} for point in search["curve"]]
    budget = f"{search['accuracy_budget']:.1%}"
    lines = [f"Trade-off on {split} data; * is {aim} within {budget} of the best NDCG", table(marked), ""]
    if "parts" in search:
        parts = [{"part": name, **part["test_result"]} for name, part in search["parts"].items()]
        lines += ["Each part on test data", table(parts), ""]
    return lines


def figures(result: Mapping[str, Any]) -> str:
    """A preset's curve, and the table of a run."""
    paper, preset = result["protocol"] == "paper", next((name for name in _AIMS if name in result), None)
    lines = ["", *(_trade_off(result[preset], "test" if paper else "validation", _AIMS[preset]) if preset else [])]
    lists = {key: value for key, value in result.get("groups", {}).items() if key.startswith(("tailndcg@", "gini@"))}
    test = result["test_result"] | lists
    splits = {
        "valid": None if paper else result["best_valid_result"],
        "test": test,
        "popular": result.get("most_popular"),
    }
    rows = [{"": name} | {key: values.get(key, "") for key in test} for name, values in splits.items() if values]
    refitted = "; refitted with the validation data" if preset and result[preset]["refit"] else ""
    title = "{model} on {dataset}, protocol {protocol} ({selection}{refitted})".format(**result, refitted=refitted)
    return "\n".join([*lines, title, table(rows)])


def run_summary(result: Mapping[str, Any]) -> str:
    epoch = f"{'Best' if result['best_valid_result'] else 'Last'} epoch {result['best_epoch']}"
    took = f"{epoch}; {result['timings']['total_seconds']:.0f} s in all"
    return "\n".join([figures(result), took, f"Checkpoint: {result['checkpoint']}"])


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
