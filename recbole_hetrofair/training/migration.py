"""Bringing a checkpoint of an earlier release to today's form, as it is read."""

from typing import Any

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.data.splits import with_valid_seed
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows

Checkpoint = dict[str, Any]

_RIDGE_KEYS_OF_VERSION_2 = ("n_neighbours", "ridge", "ridge_per_degree", "user_power", "item_power")
_RENAMED_IN_POPGO = {"degree_embedding": "loss_parts.0.degree_embedding", "rows_seen": "loss_parts.0.interactions_seen"}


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


def _upgrade_to_parts(checkpoint: Checkpoint, all_weights: list[Checkpoint]) -> None:
    """Up to version 3, a graph model had no modules for its losses, and PopGo's loss was part of its class."""
    settings = checkpoint["config"]
    names = list(checkpoint["state_dict"])
    if "embedding" not in names or "n_negatives" not in settings:
        return
    settings |= {"aux_loss": None, "item_bias": False}
    if not _RENAMED_IN_POPGO.keys() <= set(names):
        return
    settings["loss_type"] = "popgo"
    for weights in all_weights:
        weights["state_dict"] = {_RENAMED_IN_POPGO.get(key, key): value for key, value in weights["state_dict"].items()}
    checkpoint.get("training_state", {}).pop("_rows_seen_on_host", None)
    # The optimizer matches its state to the parameters in their order, in which the shortcut now follows any that a
    # subclass has added to the model itself. The state dict lists all of those just before the buffer.
    last_place = names.index("rows_seen") - 1
    places = checkpoint["optimizer"]["param_groups"][0]["params"]
    places.insert(last_place, places.pop(names.index("degree_embedding")))


def migrated(checkpoint: Checkpoint) -> Checkpoint:
    all_weights = [weights for weights in (checkpoint, checkpoint.get("latest")) if weights]
    if checkpoint["format_version"] == 2:
        for weights in all_weights:
            _upgrade_reranking_of_version_2(weights["other_parameter"].get("reranking", {}))
    if checkpoint["format_version"] <= 3:
        _upgrade_to_parts(checkpoint, all_weights)
    settings = with_valid_seed(_with_later_settings(checkpoint["config"]))
    return {"notes": {}, "training_state": {}, **checkpoint, "config": settings}
