"""A recipe: how a model's components are combined. The same recipe and the same interactions give the same model.

A user's score for an item is a weighted sum of terms, such as the graph model, LocalRidge and trends, less the item's
price. Prices are higher for items that many lists show, so they even out exposure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from recbole_hetrofair.core.reranking.blend import LearnedBlend
from recbole_hetrofair.core.reranking.prices import Curve
from recbole_hetrofair.core.reranking.terms import Age, ItemTerm, term_class
from recbole_hetrofair.production.catalog.catalog import CatalogOptions
from recbole_hetrofair.production.catalog.conditions import Share
from recbole_hetrofair.production.catalog.item_texts import ItemTexts


def steps_to(strength: float) -> tuple[float, ...]:
    """Return the steps by which prices rise to a strength that was given, and not found by a search."""
    return 0.0, strength / 4, strength / 2, strength, strength


@dataclass(frozen=True)
class Pricing:
    # The strengths that the prices rise through; the last is the model's. Users' scores differ little where trends
    # lead, so strong prices settle only if they are approached in steps.
    steps: tuple[float, ...]
    places: int  # the length of the lists that they are set for
    curve: Curve
    most_users: int  # the largest number of users whose lists they are set on
    # The part of the way to their demand by which the exposure of the less popular items is raised.
    tail_lift: float = 0.0
    # The demand for the items beyond each cut of the bands, on the validation windows; if empty, in the whole log.
    tail_demand: tuple[float, ...] = ()

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Pricing":
        """Read a model file's settings, or a run's, which have no steps and no demand."""
        return cls(
            steps=tuple(settings.get("price_steps") or steps_to(settings["price_strength"])),
            places=settings["price_places"],
            curve=settings["price_curve"],
            most_users=settings["price_users"],
            tail_lift=settings["tail_lift"] or 0.0,
            tail_demand=tuple(settings.get("tail_demand", ())),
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
            "tail_lift": self.tail_lift,
            "tail_demand": list(self.tail_demand),
        }


@dataclass(frozen=True)
class ExposureGuarantees:
    """What the user has asked of the lists. They are met first, and the accuracy budget counts from there."""

    shares: tuple[Share, ...] = ()
    provider_column: str | None = None
    small_provider_share: float | None = None  # None for their share of the demand
    most_per: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, options: CatalogOptions | None) -> "ExposureGuarantees":
        if options is None:
            return cls()
        return cls(
            shares=tuple(map(Share.parse, options.share)),
            provider_column=options.provider_column,
            small_provider_share=options.small_provider_share,
            most_per=options.most_per,
        )


def _weights_for_visitors(weights: Mapping[str, float]) -> dict[str, float]:
    """Return the weights for visitors where none were learned for them: those of the item terms.

    Only the age may keep a negative weight. On popularity or a trend, it would put items of one interaction first.
    """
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
    beta: float = 0.0  # how far the compensation follows the score
    is_sparse: bool = False  # for a standardised blend: whether most of the model's scores say "no evidence"
    visitor_weights: Mapping[str, float] = field(default_factory=dict)  # by term, for a user with no history
    rotation: float = 0.0  # the strength of the noise in the list of a visitor with an id
    basket_weights: Mapping[str, float] = field(default_factory=dict)  # by term; without any, a basket is a history
    guarantees: ExposureGuarantees = field(default_factory=ExposureGuarantees)

    @classmethod
    def from_stored(cls, blend: Mapping[str, Any], settings: Mapping[str, Any], catalog: ItemTexts | None) -> "Recipe":
        """Read a recipe from a blend's description and its settings. The catalogue's options hold its guarantees."""
        return cls(
            weights=blend["weights"],
            pricing=Pricing.from_settings(settings),
            seed=settings["seed"],
            rule=blend["rule"],
            alpha=blend["alpha"],
            beta=blend["beta"],
            is_sparse=blend["sparse"],
            visitor_weights=blend["visitor_weights"] or _weights_for_visitors(blend["weights"]),
            rotation=blend["rotation"],
            basket_weights=blend["basket_weights"],
            guarantees=ExposureGuarantees.of(None if catalog is None else catalog.options),
        )

    def blend_description(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "weights": dict(self.weights),
            "visitor_weights": dict(self.visitor_weights),
            "rotation": self.rotation,
            "basket_weights": dict(self.basket_weights),
            "alpha": self.alpha,
            "beta": self.beta,
            "places": self.pricing.places,
            "sparse": self.is_sparse,
        }

    def as_settings(self) -> dict[str, Any]:
        return self.pricing.as_settings() | {"seed": self.seed, "most_per": dict(self.guarantees.most_per)}

    @property
    def terms(self) -> list[str]:
        """The names of the terms that any of its lists has."""
        return list({**self.weights, **self.visitor_weights, **self.basket_weights})

    @property
    def is_learned(self) -> bool:
        """Whether the weights were learned on windows. Otherwise a preset searched for them on a split."""
        return self.rule == LearnedBlend.rule

    def with_weights(self, weights: Mapping[str, float]) -> "Recipe":
        return replace(self, weights=dict(weights), visitor_weights=_weights_for_visitors(weights))

    def with_price_steps(self, steps: tuple[float, ...]) -> "Recipe":
        return replace(self, pricing=replace(self.pricing, steps=steps))

    def with_tail_lift(self, lift: float, demand: tuple[float, ...]) -> "Recipe":
        return replace(self, pricing=replace(self.pricing, tail_lift=lift, tail_demand=demand))

    def of_one_term(self, name: str) -> "Recipe":
        """Return a recipe of this term alone, with no prices and no exposure guarantees."""
        alone = replace(self, guarantees=ExposureGuarantees(), rotation=0.0, basket_weights={}).with_weights(
            {name: 1.0}
        )
        return alone.with_price_steps((0.0,)).with_tail_lift(0.0, ())
