"""On which test data a result was measured, and how. Results that differ in this never share a table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.runs.result_files import Result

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


def split_seed_of(result: Result) -> int | None:
    """The seed that drew the test set, whatever the model's. The test rows of a fit follow its own flags."""
    return None if "conversion" in result else result["settings"].get("split_seed")


def split_seeds_of(results: Mapping[str, Result]) -> list[int]:
    return sorted({seed for seed in map(split_seed_of, results.values()) if seed is not None})


def is_split_anew(result: Result) -> bool:
    """Whether its dataset comes with another split than the one that it was measured on."""
    return split_seed_of(result) is not None and bool(result["settings"].get("benchmark_filename"))


def _describe_split_seeds(split_seeds: Sequence[int]) -> list[str]:
    if len(split_seeds) > 1:
        return [f"{len(split_seeds)} splits with split_seeds={','.join(map(str, split_seeds))}"]
    return [f"split_seed={seed}" for seed in split_seeds]


def _describe_split(settings: dict[str, Any], split_seeds: Sequence[int]) -> list[str]:
    if files := settings.get("benchmark_filename"):
        if split_seeds:
            return [f"the dataset's parts ({', '.join(files)}) split anew", *_describe_split_seeds(split_seeds)]
        return [f"the dataset's own split ({', '.join(files)})"]
    arguments = settings.get("eval_args") or {}
    if not arguments.get("split"):
        return _describe_split_seeds(split_seeds)
    ((kind, shares),) = arguments["split"].items()
    parts = [f"split {kind} {shares}", _ORDERS.get(arguments["order"], arguments["order"])]
    parts += ["for each user"] if arguments["group_by"] == "user" else []
    parts += [f"{key}={settings[key]}" for key in _FILTERS if settings.get(key) not in _NO_FILTER]
    return parts + _describe_split_seeds(split_seeds)


def _describe_setup(result: Result, split_seeds: Sequence[int]) -> str:
    settings = result["settings"]
    is_fit_of_a_log = "conversion" in result
    parts = ["the test rows of the fit"] if is_fit_of_a_log else _describe_split(settings, split_seeds)
    parts += [
        f"{key}={settings[key]}" for key, usual in _OTHER_DEFAULTS.items() if settings.get(key) not in (None, usual)
    ]
    mode = (settings.get("eval_args") or {}).get("mode", {}).get("test", "full")
    return ", ".join([*parts, f"mode {mode}"])


def by_setup(results: Mapping[str, Result]) -> dict[str, dict[str, Result]]:
    """Group results by the description of their setup. Those that have a split seed may differ in it."""
    groups: dict[tuple[str, bool], dict[str, Result]] = defaultdict(dict)
    for file, result in results.items():
        has_split_seed = split_seed_of(result) is not None
        groups[_describe_setup(result, split_seeds=()), has_split_seed][file] = result
    return {_describe_setup(next(iter(group.values())), split_seeds_of(group)): group for group in groups.values()}
