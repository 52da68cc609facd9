"""Bringing a result of an earlier release to today's form, as it is read. Model files hold results too."""

from typing import Any

from recbole_hetrofair.core.data.splits import with_valid_seed
from recbole_hetrofair.runs.blends import weight_under

# With any of these set by hand, `model_valid_result` is already that of a re-ranking.
_RERANKING_KEYS = ("blend_weight", "popularity_weight", "price_strength", "pc_alpha", "text_weight")


def _model_alone(result: dict[str, Any]) -> dict[str, Any] | None:
    """The model's part in its blend, as far as the other entries tell it."""
    if "replay" in result or "settings" not in result:
        return None  # a replay's `model_valid_result` is that of the blend without prices
    search = result.get("fair") or result.get("frontier")
    if not search:
        weight = weight_under(result, {})
        return {"weight": weight, "test_result": {}} if weight < 1 else None
    is_own = not any(result["settings"].get(key) for key in _RERANKING_KEYS)
    return {
        "weight": weight_under(result, search["chosen"]),
        "test_result": search.get("parts", {}).get("model", {}).get("test_result", {}),
        "valid_result": (result.get("model_valid_result") or {}) if is_own else {},
        "blend_valid_result": result.get("best_valid_result") or {},
    }


def _settings_with_parts(result: dict[str, Any]) -> dict[str, Any]:
    """Before losses were parts, no model had an item bias, and PopGo's loss went by the name of the softmax."""
    settings = {"tten_power": 0.0} | result["settings"] if "pc_alpha" in result["settings"] else result["settings"]
    if "n_negatives" not in settings or "aux_loss" in settings:
        return settings
    extends_popgo = "model_source" in settings and "shortcut_epochs" in settings
    loss_type = "popgo" if result["model"] == "PopGo" or extends_popgo else settings.get("loss_type")
    # Some had `require_pow` from the file of RecBole's LightGCN, and never read it.
    return settings | {"loss_type": loss_type, "aux_loss": None, "item_bias": False, "require_pow": False}


def migrated(result: dict[str, Any]) -> dict[str, Any]:
    """Results have kept version 1, since they have only gained entries. Each step fills in what a file lacks."""
    if "settings" in result:
        result = result | {"settings": with_valid_seed(_settings_with_parts(result))}
    model_alone = result.get("model_alone") or _model_alone(result)
    return result | {"model_alone": model_alone} if model_alone else result
