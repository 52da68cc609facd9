"""What the commands print when they finish."""

from collections.abc import Mapping
from typing import Any

from recbole_hetrofair.common.protocol_labels import chosen_on
from recbole_hetrofair.common.text_tables import table

_AIMS = {"frontier": "the least bias", "fair": "the most even exposure that still helps the tail,"}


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
    split, preset = chosen_on(result["protocol"]), next((name for name in _AIMS if name in result), None)
    lines = ["", *(_trade_off(result[preset], split, _AIMS[preset]) if preset else [])]
    lists = {key: value for key, value in result.get("groups", {}).items() if key.startswith(("tailndcg@", "gini@"))}
    test = result["test_result"] | lists
    splits = {
        "valid": None if split == "test" else result["best_valid_result"],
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


def fit_summary(result: Mapping[str, Any], identity: Mapping[str, Any], output: str) -> str:
    judged = f"Test figures are for {result['users_judged']} users; `popular` lists the most popular items for each."
    ndcg = next(key for key in result["most_popular"] if key.startswith("ndcg@"))
    ours = result["test_result"].get(ndcg)
    beaten = ["The model is no more accurate than that."] * (ours is not None and ours <= result["most_popular"][ndcg])
    wrote = "Wrote {output}: {users} users and {items} items, trained on all rows.".format(output=output, **identity)
    return "\n".join([figures(result), judged, *beaten, wrote])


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
