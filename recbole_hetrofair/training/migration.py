"""Bringing a checkpoint of an earlier release to today's form, as it is read."""

from typing import Any

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows

Checkpoint = dict[str, Any]

_RIDGE_KEYS_OF_VERSION_2 = ("n_neighbours", "ridge", "ridge_per_degree", "user_power", "item_power")


def _with_later_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """A setting that the file's release lacked gets its plain default, and never what today's preset makes of it."""
    if settings.get("preset") not in properties.names("preset"):
        return settings
    plain = properties.load(".", "overall")
    if "backend" in settings:  # one of our graph models
        plain |= properties.load("model", "shared")
    of_the_preset = properties.load("preset", settings["preset"], settings["dataset"])
    return {key: plain[key] for key in of_the_preset.keys() & plain.keys()} | settings


def _upgrade_reranking_of_version_2(reranking: dict[str, Any]) -> None:
    """LocalRidge was then the only stored term, and prices had only one curve."""
    if "ridge" in reranking:
        problem, matrix = reranking.pop("ridge")
        fitted_with = dict(zip(_RIDGE_KEYS_OF_VERSION_2, problem, strict=True))
        reranking["terms"] = {"weights": (fitted_with, SparseRows.of(matrix).as_arrays("weights"))}
    if "prices" in reranking:
        found_with, _ = reranking["prices"]
        found_with.setdefault("price_curve", "log")


def migrated(checkpoint: Checkpoint) -> Checkpoint:
    if checkpoint["format_version"] == 2:
        for weights in filter(None, (checkpoint, checkpoint.get("latest"))):
            _upgrade_reranking_of_version_2(weights["other_parameter"].get("reranking", {}))
    return {"notes": {}, "training_state": {}, **checkpoint, "config": _with_later_settings(checkpoint["config"])}
