"""What a result says of the named model's part in its blend. Summaries, pages and tables all take it from here."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Result = Mapping[str, Any]
Metrics = Mapping[str, float | None]


@dataclass(frozen=True)
class ModelPart:
    """The model's weight and its own metrics. A result may have those on validation data only, or none."""

    weight: float
    test_result: Metrics = field(default_factory=dict)
    valid_result: Metrics = field(default_factory=dict)
    blend_valid_result: Metrics = field(default_factory=dict)


def weight_under(result: Result, chosen: Mapping[str, float]) -> float:
    """The model's share of the blend that a result's settings give, with those that a search chose."""
    settings = {**result.get("settings", {}), **chosen}
    is_own_partner = result["model"] == settings.get("blend_term")
    weight = 1.0 if is_own_partner else 1.0 - (settings.get("blend_weight") or 0.0)
    return round(weight / (1.0 + abs(settings.get("text_weight") or 0.0)), 4)


def model_part(result: Result) -> ModelPart | None:
    """None where the result is that of no blend."""
    alone = result.get("model_alone")
    return ModelPart(**alone) if alone else None


def leading_key(metrics: Metrics) -> str | None:
    """NDCG at the largest cut-off, or else the first metric."""
    ndcg_keys = [key for key in metrics if key.startswith("ndcg@")]
    return max(ndcg_keys, key=lambda key: int(key.partition("@")[2]), default=next(iter(metrics), None))


def _comparison(own: Metrics, blend: Metrics, split: str) -> str:
    key = leading_key(own)
    if key is None or own[key] is None:
        return ""
    against = "" if blend.get(key) is None else f", against the blend's {blend[key]:.4f}"
    return f" Alone, its {split} {key} is {own[key]:.4f}{against}."


def sentences(result: Result) -> list[str]:
    part = model_part(result)
    if part is None:
        return []
    if part.test_result:
        comparison = _comparison(part.test_result, result["test_result"], "test")
    else:
        comparison = _comparison(part.valid_result, part.blend_valid_result, "validation")
    consequence = "" if part.weight else ", so the blend's metrics owe it nothing"
    return [f"{result['model']} has a weight of {part.weight:.2f} in the blend{consequence}.{comparison}"]
