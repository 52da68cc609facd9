"""On which test data a result was measured, and how. Results that differ in this never share a table."""

from typing import Any

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.runs.results import Result

_FILTERS = ("user_inter_num_interval", "item_inter_num_interval", "val_interval", "rm_dup_inter")
# RecBole's defaults, which filter nothing.
_NO_FILTER = (None, "[0,inf)")
_ORDERS = {"RO": "random", "TO": "by time"}
# These bear on the test data or on what a metric means, whether the dataset comes split or not.
_OTHER_DEFAULTS: dict[str, Any] = {
    "threshold": None,
    "repeatable": False,
    "USER_ID_FIELD": "user_id",
    "ITEM_ID_FIELD": "item_id",
    "head_ratio": properties.load(".", "overall")["head_ratio"],
    "tail_ratio": None,
}


def _split(settings: dict[str, Any]) -> list[str]:
    if files := settings.get("benchmark_filename"):
        return [f"the dataset's own split ({', '.join(files)})"]
    arguments = settings.get("eval_args") or {}
    if not arguments.get("split"):
        return []
    ((kind, shares),) = arguments["split"].items()
    parts = [f"split {kind} {shares}", _ORDERS.get(arguments["order"], arguments["order"])]
    parts += ["for each user"] if arguments["group_by"] == "user" else []
    parts += [f"{key}={settings[key]}" for key in (*_FILTERS, "split_seed") if settings.get(key) not in _NO_FILTER]
    return parts


def setup_of(result: Result) -> str:
    """In words, for a caption."""
    settings = result["settings"]
    is_fit_of_a_log = "conversion" in result
    parts = ["the test rows of the fit"] if is_fit_of_a_log else _split(settings)
    parts += [
        f"{key}={settings[key]}" for key, usual in _OTHER_DEFAULTS.items() if settings.get(key) not in (None, usual)
    ]
    mode = (settings.get("eval_args") or {}).get("mode", {}).get("test", "full")
    return ", ".join([*parts, f"mode {mode}"])
