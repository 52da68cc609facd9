"""All that choosing decides. With the same recipe and the same rows, the builder makes the same model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from recbole_hetrofair.reranking.blend import LearnedBlend
from recbole_hetrofair.reranking.prices import Curve
from recbole_hetrofair.reranking.terms import Age, ItemTerm, term_class


def steps_to(strength: float) -> tuple[float, ...]:
    """The way to a strength of prices that no search has approached."""
    return 0.0, strength / 4, strength / 2, strength, strength


@dataclass(frozen=True)
class Pricing:
    # The strengths that the prices rise through; the last is the model's. Users' scores differ little where trends
    # lead, so strong prices settle only if they are approached in steps.
    steps: tuple[float, ...]
    places: int  # the length of the lists that they are set for
    curve: Curve
    most_users: int  # whose lists they are set on

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Pricing":
        return cls(
            steps=tuple(settings.get("price_steps") or steps_to(settings["price_strength"])),
            places=settings["price_places"],
            curve=settings["price_curve"],
            most_users=settings["price_users"],
        )

    @property
    def strength(self) -> float:
        return self.steps[-1]

    def as_settings(self) -> dict[str, Any]:
        return {
            "price_strength": self.strength,
            "price_steps": list(self.steps),
            "price_places": self.places,
            "price_curve": self.curve,
            "price_users": self.most_users,
        }


def _weights_for_visitors(weights: Mapping[str, float]) -> dict[str, float]:
    """Without the personal terms, a negative weight on popularity or a trend would put items of one row first."""
    return {
        name: weight
        for name, weight in weights.items()
        if issubclass(term_class(name), ItemTerm) and (weight > 0 or name == Age.name)
    }


@dataclass(frozen=True)
class Recipe:
    weights: Mapping[str, float]  # by term
    pricing: Pricing
    seed: int
    rule: str = LearnedBlend.rule  # the kind of blend
    alpha: float = 0.0  # the strength of the popularity compensation
    beta: float = 0.0
    is_sparse: bool = False  # for a standardised blend: whether most of the model's scores say "no evidence"
    visitor_weights: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_stored(cls, blend: Mapping[str, Any], settings: Mapping[str, Any]) -> "Recipe":
        """From a blend's description and its settings, as a model file holds them."""
        return cls(
            weights=blend["weights"],
            pricing=Pricing.from_settings(settings),
            seed=settings["seed"],
            rule=blend["rule"],
            alpha=blend["alpha"],
            beta=blend["beta"],
            is_sparse=blend.get("sparse", False),
            visitor_weights=blend.get("visitor_weights") or _weights_for_visitors(blend["weights"]),
        )

    def blend_description(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "weights": dict(self.weights),
            "visitor_weights": dict(self.visitor_weights),
            "alpha": self.alpha,
            "beta": self.beta,
            "places": self.pricing.places,
            "sparse": self.is_sparse,
        }

    def as_settings(self) -> dict[str, Any]:
        return self.pricing.as_settings() | {"seed": self.seed}

    @property
    def is_learned(self) -> bool:
        return self.rule == LearnedBlend.rule

    def with_weights(self, weights: Mapping[str, float]) -> "Recipe":
        return replace(self, weights=dict(weights), visitor_weights=_weights_for_visitors(weights))

    def with_price_steps(self, steps: tuple[float, ...]) -> "Recipe":
        return replace(self, pricing=replace(self.pricing, steps=steps))
