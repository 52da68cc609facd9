"""From a model file's arrays and description back to a blend."""

from collections.abc import Mapping
from typing import Any

from recbole_hetrofair.core.reranking.blend import Blend, LearnedBlend, Weighted
from recbole_hetrofair.core.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.core.reranking.terms import term_class
from recbole_hetrofair.core.reranking.terms.base import Arrays, TermSettings


def _weighted_terms(arrays: Arrays, weights: Mapping[str, float], settings: TermSettings) -> list[Weighted]:
    return [Weighted(term_class(name)(arrays, settings), weight) for name, weight in weights.items()]


def restore_basket_blend(arrays: Arrays, description: Mapping[str, Any], settings: TermSettings) -> LearnedBlend | None:
    """Return the blend for baskets, if there is one. It has no prices, which were set for other lists."""
    weights = description["basket_weights"]
    return LearnedBlend(_weighted_terms(arrays, weights, settings), arrays["popularity"]) if weights else None


def restore_blend(arrays: Arrays, description: Mapping[str, Any], settings: TermSettings) -> Blend:
    """Return the blend that `Blend.description` described, with its terms built from these arrays and settings."""
    terms = _weighted_terms(arrays, description["weights"], settings)
    shared = {
        "popularity": arrays["popularity"],
        "prices": arrays.get("prices"),
        "alpha": description["alpha"],
        "beta": description["beta"],
        "places": description["places"],
    }
    if description["rule"] == LearnedBlend.rule:
        visitor_weights = description["visitor_weights"]
        visitor_terms = None if visitor_weights is None else _weighted_terms(arrays, visitor_weights, settings)
        return LearnedBlend(terms, **shared, visitor_terms=visitor_terms)
    return StandardisedBlend(terms, **shared, sparse=description["sparse"])
