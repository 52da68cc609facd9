"""From a model file's arrays and description back to a blend."""

from collections.abc import Mapping
from typing import Any

from recbole_hetrofair.reranking.blend import Blend, LearnedBlend, Weighted
from recbole_hetrofair.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.reranking.terms import term_class
from recbole_hetrofair.reranking.terms.base import Arrays, TermSettings


def restore_blend(arrays: Arrays, description: Mapping[str, Any], settings: TermSettings) -> Blend:
    """Return the blend that `Blend.description` described, with its terms built from these arrays and settings."""
    terms = []
    for name, weight in description["weights"].items():
        kind = term_class(name)
        terms.append(Weighted(kind(arrays, settings), weight))
    shared = {
        "popularity": arrays["popularity"],
        "prices": arrays.get("prices"),
        "alpha": description["alpha"],
        "beta": description["beta"],
        "places": description["places"],
    }
    if description["rule"] == LearnedBlend.rule:
        return LearnedBlend(terms, **shared, visitor_weights=description.get("visitor_weights"))
    return StandardisedBlend(terms, **shared, sparse=description["sparse"])
