"""Learning the weights of the list for a basket: half of each validation basket is to predict the other half."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recbole_hetrofair.core.reranking.terms import Age, HistoryTerm, RecentRidge, TrainedModel, term_class
from recbole_hetrofair.core.reranking.terms.repeats import HadBefore, HadOften
from recbole_hetrofair.core.reranking.terms.same_basket import SameBasket
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.fitting.examples import Examples, draw_examples
from recbole_hetrofair.production.fitting.price_trials import ValidationWindow
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.weights import most_likely_weights
from recbole_hetrofair.production.serving.queries import ScoredBy
from recbole_hetrofair.production.serving.scorer import Scorer

logger = logging.getLogger(__name__)

# A basket has no trained vector and no order, and its own items are never listed.
_NOT_FOR_BASKETS = (TrainedModel.name, RecentRidge.name, HadBefore.name, HadOften.name)
_LEAST_BASKETS = 50


def _examples(window: ValidationWindow, recipe: Recipe, generator: np.random.Generator) -> list[Examples]:
    scorer = Scorer(window.components.blended(recipe))
    snapshot = window.components.snapshot
    queries = {}
    for row, basket in enumerate(window.fold.given_items[Audience.BASKETS]):
        query = scorer.queries.of_basket([item for item in snapshot.item_numbers(basket).tolist() if item])
        if query.scored_by is ScoredBy.BASKET:
            queries[row] = query
    assert scorer.basket_blend is not None
    return draw_examples(scorer, scorer.basket_blend, queries, window.fold.truths[Audience.BASKETS], generator)


def with_basket_weights(recipe: Recipe, windows: Sequence[ValidationWindow], names: Sequence[str]) -> Recipe:
    """Return the recipe with weights for baskets among these terms. It has none if there are too few baskets."""
    names = [name for name in names if name not in _NOT_FOR_BASKETS]
    timeline = windows[-1].components.terms.evidence.timeline
    if timeline is not None and timeline.has_baskets:
        names.append(SameBasket.name)
    start = replace(recipe, basket_weights=dict.fromkeys(names, 1.0))
    generator = np.random.default_rng(recipe.seed)
    parts = [part for window in windows for part in _examples(window, start, generator)]
    if sum(len(part.sizes) for part in parts) < _LEAST_BASKETS:
        return recipe
    weights = most_likely_weights(Examples.joined(parts), fixed={}, may_be_negative=[Age.name])
    weights = {name: weight for name, weight in weights.items() if weight}
    logger.info("Baskets: %s", weights)
    rests_on_the_basket = any(issubclass(term_class(name), HistoryTerm) for name in weights)
    return replace(recipe, basket_weights=weights) if rests_on_the_basket else recipe
