"""What the commands print when they finish."""

import re
from collections.abc import Mapping
from typing import Any

from recbole_hetrofair.common.protocol_labels import chosen_on
from recbole_hetrofair.common.text_tables import table
from recbole_hetrofair.reporting import account, blends

_COLUMN_NAME = re.compile(r"column \d+ \((.*)\)")
_MOST_COLUMNS = 10
_AIMS = {"frontier": "the least bias", "fair": "the most even exposure that still helps the tail,"}


def _trade_off(search: Mapping[str, Any], split: str, aim: str) -> list[str]:
    chosen, curve = search["chosen"], search["curve"]
    # A replay has a dozen weights, which are the same at every point.
    shown = [key for key in chosen if len(chosen) <= _MOST_COLUMNS or any(point[key] != chosen[key] for point in curve)]
    marked = [{"": "*" if point == chosen else "", **{key: point[key] for key in shown}} for point in curve]
    budget = f"{search['accuracy_budget']:.1%}"
    lines = [f"Trade-off on {split} data; * is {aim} within {budget} of the best NDCG", table(marked), ""]
    if "parts" in search:
        parts = [{"part": name, **part["test_result"]} for name, part in search["parts"].items()]
        lines += ["Each part on test data", table(parts), ""]
    return lines


def figures(result: Mapping[str, Any]) -> str:
    """A preset's curve, and the table of a run."""
    split = chosen_on(result["protocol"])
    preset = next((name for name in _AIMS if name in result), None)
    lines = ["", *(_trade_off(result[preset], split, _AIMS[preset]) if preset else [])]
    lists = {key: value for key, value in result.get("groups", {}).items() if key.startswith(("tailndcg@", "gini@"))}
    test = result["test_result"] | lists
    splits = {
        "valid": None if split == "test" else result["best_valid_result"],
        "test": test,
        "alone": result.get("model_alone", {}).get("test_result"),
        "popular": result.get("most_popular"),
    }
    rows = [{"": name} | {key: values.get(key, "") for key in test} for name, values in splits.items() if values]
    refitted = "; refitted with the validation data" if preset and result[preset]["refit"] else ""
    title = "{model} on {dataset}, protocol {protocol} ({selection}{refitted})".format(**result, refitted=refitted)
    return "\n".join([*lines, title, table(rows), *blends.sentences(result)])


def run_summary(result: Mapping[str, Any]) -> str:
    epoch = f"{'Best' if result['best_valid_result'] else 'Last'} epoch {result['best_epoch']}"
    took = f"{epoch}; {result['timings']['total_seconds']:.0f} s in all"
    if result.get("diverged_at_epoch") is not None:
        took += f"; training diverged in epoch {result['diverged_at_epoch']}"
    return "\n".join([figures(result), took, f"Checkpoint: {result['checkpoint']}"])


def _only_name(column: re.Match[str]) -> str:
    return column[1]


def _what_was_read(result: Mapping[str, Any]) -> list[str]:
    if "conversion" not in result:
        return []
    conversion = result["conversion"]
    columns = ", ".join(
        f"{role} = {_COLUMN_NAME.sub(_only_name, name)}" for role, name in conversion["columns"].items()
    )
    lines = [f"Read {conversion['lines_read']} lines: {columns}."]
    if left_out := [
        f"{count} {reason}" for reason, count in conversion["lines"].items() if count and reason != "header"
    ]:
        lines.append(f"Not learned from: {'; '.join(left_out)}.")
    return lines


def _beside_baselines(result: Mapping[str, Any]) -> str:
    k, ours = account.top_k(result), result["test_result"] | result["groups"]
    keys = [f"{name}@{k}" for name in ("ndcg", "recall", "tailndcg", "gini") if f"{name}@{k}" in ours]
    keys += [key for key in result["test_result"] if key not in keys]
    rows = {"model": ours} | {label: result[key] for key, label in account.BASELINES.items() if key in result}
    return table([{"": label} | {key: values.get(key, "") for key in keys} for label, values in rows.items()])


def _budgets(result: Mapping[str, Any]) -> list[str]:
    rows = [
        {"--accuracy_budget": f"{row['accuracy_budget']:g}"} | {key: row[key] for key in ("ndcg", "tailndcg", "gini")}
        for row in account.larger_budgets(result)
    ]
    return ["", "What larger budgets would buy, on the validation rows:", table(rows)] if rows else []


def fit_summary(result: Mapping[str, Any], identity: Mapping[str, Any], output: str) -> str:
    lines = ["", *_what_was_read(result), *account.repeats(result), *account.catalog(result), *account.method(result)]
    if account.is_tested(result):
        lines += [
            "",
            _beside_baselines(result),
            *blends.sentences(result),
            *account.verdict(result),
            *account.new_items(result),
            *_budgets(result),
        ]
    wrote = "Wrote {output}: {model} with {users} users and {items} items, trained on all rows."
    return "\n".join([*lines, "", wrote.format(output=output, **identity)])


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
