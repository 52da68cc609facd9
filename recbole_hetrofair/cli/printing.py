"""What the commands print when they finish."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.core.common.text_tables import table
from recbole_hetrofair.production.pages import account
from recbole_hetrofair.runs import blends
from recbole_hetrofair.runs.swept_points import chosen_popularity

_COLUMN_NAME = re.compile(r"column \d+ \((.*)\)")
_MOST_COLUMNS = 10
_AIMS = {"frontier": "the least bias", "fair": "the most even exposure that still helps the tail,"}


def _trade_off(search: Mapping[str, Any], split: str, aim: str) -> list[str]:
    chosen = search["chosen"]
    curve = search["curve"]
    shown = list(chosen)
    if len(shown) > _MOST_COLUMNS:  # a replay has a dozen weights, which are the same at every point
        shown = [key for key in shown if any(point[key] != chosen[key] for point in curve)]
    rows = []
    for point in curve:
        mark = "*" if point == chosen else ""
        rows.append({"": mark} | {key: point[key] for key in shown})
    budget = f"{search['accuracy_budget']:.1%}"
    lines = [f"Trade-off on {split} data; * is {aim} within {budget} of the best NDCG", table(rows), ""]
    if "parts" in search:
        parts = [{"part": name, **part["test_result"]} for name, part in search["parts"].items()]
        lines += ["Each part on test data", table(parts), ""]
    return lines


def _metric_table(metrics_by_label: Mapping[str, Mapping[str, Any]], keys: Collection[str]) -> str:
    """Return a table with a row for each label and a column for each key. A missing metric leaves a blank."""
    rows = []
    for label, metrics in metrics_by_label.items():
        rows.append({"": label} | {key: metrics.get(key, "") for key in keys})
    return table(rows)


def named_tests_text(named_tests: Mapping[str, Mapping[str, Any]]) -> str:
    keys = next(iter(named_tests.values()))
    return f"\nNamed tests, on which nothing was chosen\n{_metric_table(named_tests, keys)}"


def metrics_text(result: Mapping[str, Any]) -> str:
    """Return a run's table of metrics as text, after its preset's trade-off curve if it has one."""
    split = chosen_on(result["protocol"])
    preset = next((name for name in _AIMS if name in result), None)
    lines = [""]
    if preset:
        lines += _trade_off(result[preset], split, _AIMS[preset])
    groups = result.get("groups", {})
    fairness = {key: value for key, value in groups.items() if key.startswith(("tailndcg@", "gini@"))}
    test = result["test_result"] | fairness
    with_term = {}
    if "popularity_sweep" in result:
        chosen = chosen_popularity(result)
        with_term[f"test, at the chosen popularity_weight={chosen['popularity_weight']:g}"] = chosen["test_result"]
    splits = {
        "valid": None if split == "test" else result["best_valid_result"],
        "test": test,
        **with_term,
        "alone": result.get("model_alone", {}).get("test_result"),
        "popular": result.get("most_popular"),
    }
    measured = {name: metrics for name, metrics in splits.items() if metrics}
    refitted = "; refitted with the validation data" if preset and result[preset]["refit"] else ""
    title = "{model} on {dataset}, protocol {protocol} ({selection}{refitted})".format(**result, refitted=refitted)
    if result["settings"].get("benchmark_filename") and result["settings"].get("split_seed") is not None:
        title += f"\nSplit anew, with split_seed={result['settings']['split_seed']}"
    if result.get("trained_as"):
        title += f"\nTrained as: {result['trained_as']}"
    lines += [title, _metric_table(measured, keys=test), *blends.sentences(result)]
    if "named_tests" in result:
        lines.append(named_tests_text(result["named_tests"]))
    return "\n".join(lines)


def run_summary(result: Mapping[str, Any]) -> str:
    which_epoch = "Best" if result["best_valid_result"] else "Last"
    seconds = result["timings"]["total_seconds"]
    training = f"{which_epoch} epoch {result['best_epoch']}; {seconds:.0f} s in all"
    if result.get("diverged_at_epoch") is not None:
        training += f"; training diverged in epoch {result['diverged_at_epoch']}"
    if n_rows := result.get("test_rows_on_untrained_items"):
        training += f"\n{n_rows} test rows are on items with no training row"
    return "\n".join([metrics_text(result), training, f"Checkpoint: {result['checkpoint'] or 'not saved'}"])


def _what_was_read(result: Mapping[str, Any]) -> list[str]:
    if "conversion" not in result:
        return []
    conversion = result["conversion"]
    columns = ", ".join(f"{role} = " + _COLUMN_NAME.sub(r"\1", name) for role, name in conversion["columns"].items())
    lines = [f"Read {conversion['lines_read']} lines: {columns}."]
    left_out = [f"{count} {reason}" for reason, count in conversion["lines"].items() if count and reason != "header"]
    if left_out:
        lines.append(f"Not learned from: {'; '.join(left_out)}.")
    return lines


def _baseline_table(result: Mapping[str, Any]) -> str:
    k = account.top_k(result)
    model_metrics = result["test_result"] | result["groups"]
    leading_keys = [f"{name}@{k}" for name in ("ndcg", "recall", "tailndcg", "popularitygap", "gini")]
    keys = [key for key in leading_keys if key in model_metrics]
    keys += [key for key in result["test_result"] if key not in (*keys, "pru", "pri")]
    baselines = {label: result[key] for key, label in account.BASELINES.items() if key in result}
    return _metric_table({"model": model_metrics} | baselines, keys)


def _budgets(result: Mapping[str, Any]) -> list[str]:
    rows = [
        {"--accuracy_budget": f"{row['accuracy_budget']:g}"} | {key: row[key] for key in account.BUDGET_METRICS}
        for row in account.larger_budgets(result)
    ]
    return ["", "What larger budgets would buy, on the validation rows:", table(rows)] if rows else []


def fit_summary(result: Mapping[str, Any], identity: Mapping[str, Any], output: str) -> str:
    lines = [
        "",
        *_what_was_read(result),
        *account.repeats(result),
        *account.catalog(result),
        " ".join(account.method(result)),
    ]
    if account.is_tested(result):
        verdict = account.verdict(result)
        on_other_lists = " ".join([*verdict[1:], *account.other_lists(result)])
        lines += [
            "",
            _baseline_table(result),
            *blends.sentences(result),
            *verdict[:1],
            *([on_other_lists] if on_other_lists else []),
            *account.new_items(result),
            *account.long_tail(result),
            *account.providers(result),
        ]
    lines += [*account.shares(result), *_budgets(result)]
    wrote = "Wrote {output}: {model} with {users} users and {items} items, trained on all rows."
    trained_as = f" Trained as: {result['trained_as']}." if result["trained_as"] else ""
    return "\n".join([*lines, "", wrote.format(output=output, **identity) + trained_as])


def tune_summary(result: Mapping[str, Any]) -> str:
    statuses = [trial["status"] for trial in result["trials"]]
    counts = [f"{statuses.count(status)} {status}" for status in sorted(set(statuses))]
    lines = [run_summary(result), f"Trials: {', '.join(counts)}"]
    if result["pareto_front"]:
        rows = [trial["params"] | trial["valid_result"] for trial in result["pareto_front"]]
        lines += ["Pareto front; its first row is the winner", table(rows)]
    caps = "" if result["within_caps"] else " (no trial is within the caps)"
    lines.append(f"Winner{caps}: {result['best_params']}")
    lines.append(f"Use it: --config_files={result['best_config']}")
    return "\n".join(lines)
