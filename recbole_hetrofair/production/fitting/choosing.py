"""Choosing a recipe on the validation windows: first the weights, then the prices and the tail lift."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.core.reranking.terms import (
    Age,
    HistoryTerm,
    LocalRidgeTerm,
    Popularity,
    RecentRidge,
    Text,
    TrainedModel,
    term_class,
)
from recbole_hetrofair.core.reranking.terms.repeats import HadBefore, HadOften
from recbole_hetrofair.core.reranking.terms.same_basket import SameBasket
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.fitting.constraints import Constraints
from recbole_hetrofair.production.fitting.examples import Examples, draw_examples
from recbole_hetrofair.production.fitting.learner import Learner
from recbole_hetrofair.production.fitting.price_trials import (
    Trial,
    ValidationWindow,
    share_costs,
    tail_demand,
    try_on_windows,
    try_prices,
)
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.visitor_list import with_visitor_list
from recbole_hetrofair.production.fitting.weights import most_likely_weights
from recbole_hetrofair.production.serving.queries import ScoredBy
from recbole_hetrofair.production.serving.scorer import Scorer
from recbole_hetrofair.runs import fair

logger = logging.getLogger(__name__)

# For a log on which no weight can be learned. Other terms get none.
_DEFAULT_WEIGHTS = {
    TrainedModel.name: 1.0,
    LocalRidgeTerm.name: 2.0,
    Popularity.name: 0.1,
    Text.name: 1.0,
    HadBefore.name: 1.0,
    HadOften.name: 1.0,
}
# The metrics also show what these accuracy budgets would have bought, where they are larger than the user's.
_LARGER_BUDGETS = (0.0, 0.03, 0.1, 0.2, 0.35)
# A basket has no trained vector and no order, and its own items are never listed.
_NOT_FOR_BASKETS = (TrainedModel.name, RecentRidge.name, HadBefore.name, HadOften.name)
_LEAST_BASKETS = 50


class _Weights(NamedTuple):
    by_term: dict[str, float]
    as_settings: dict[str, float]  # the same weights as a run's settings, such as blend_weight
    model_share: float  # the named model's share of the blend's effect on the scores


def _fairest_within(points: Sequence[fair.Point], budget: float) -> fair.Point:
    """Return the point with the most even exposure within the budget.

    Much of what trends is young and still in the long tail, so prices cost accuracy there too. The tail therefore gets
    the same budget as all items.
    """
    return fair.choose(points, budget, tail_budget=budget)


@dataclass(frozen=True)
class Selection:
    """A recipe, and the search that led to it."""

    recipe: Recipe
    points: list[fair.Point]  # each strength that was tried, with its metrics
    chosen: fair.Point
    model_share: float
    share_costs: dict[str, float]  # by guarantee: the share of the NDCG that it costs

    def budgets(self, budget: float) -> list[dict[str, float]]:
        """Return the metrics that this budget and larger ones buy. One that buys the same as a smaller is left out."""
        larger_budgets = [larger for larger in _LARGER_BUDGETS if larger > budget]
        by_point: dict[int, dict[str, float]] = {}
        for accuracy_budget in sorted([budget, *larger_budgets]):
            point = _fairest_within(self.points, accuracy_budget)
            metrics = {name.lower(): getattr(point, name.lower()) for name in fair.METRICS}
            by_point.setdefault(self.points.index(point), {"accuracy_budget": accuracy_budget, **metrics})
        return list(by_point.values())


def default_weights(start: Recipe, constraints: Constraints) -> dict[str, float]:
    """Return weights for the terms of `start` where none can be learned. Those that the user has fixed hold."""
    defaults = _DEFAULT_WEIGHTS | constraints.fixed
    weights = {name: defaults.get(name, 0.0) for name in start.weights}
    return {name: weight for name, weight in weights.items() if weight}


def _model_share(weights: Mapping[str, float], spreads: Mapping[str, float], constraints: Constraints) -> float:
    """A term's effect on the scores is its weight times the spread of its values."""
    effects = {name: abs(weight) * spreads[name] for name, weight in weights.items()}
    of_model = sum(effects.get(name, 0.0) for name in constraints.own_terms)
    return round(of_model / (sum(effects.values()) or 1.0), 4)


def _examples(windows: Sequence[ValidationWindow], start: Recipe) -> Examples | None:
    generator = np.random.default_rng(start.seed)
    parts = []
    for window in windows:
        scorer = Scorer(window.components.blended(start))
        queries = dict(enumerate(scorer.stored_queries(window.users)))
        parts += draw_examples(scorer, scorer.blend, queries, window.truth, generator)
    return Examples.joined(parts) if parts else None


def _learn_weights(learner: Learner, windows: Sequence[ValidationWindow], start: Recipe) -> _Weights:
    constraints = learner.constraints
    examples = _examples(windows, start)
    if examples is None:
        logger.warning("No weight could be learned: users took only new items in the validation rows.")
        weights = default_weights(start, constraints)
        settings = {key: learner.config[key] for key in ("blend_weight", "popularity_weight", "recency_power")}
        spreads = dict.fromkeys(weights, 1.0)
    else:
        weights, settings = constraints.learn(examples)
        spreads = dict(zip(examples.names, examples.spreads.tolist(), strict=True))
    logger.info("Weights: %s", ", ".join(f"{name} {weight:.3g}" for name, weight in weights.items()))
    weights = {name: weight for name, weight in weights.items() if weight}
    return _Weights(by_term=weights, as_settings=settings, model_share=_model_share(weights, spreads, constraints))


def _basket_examples(window: ValidationWindow, recipe: Recipe, generator: np.random.Generator) -> list[Examples]:
    scorer = Scorer(window.components.blended(recipe))
    snapshot = window.components.snapshot
    queries = {}
    for row, basket in enumerate(window.fold.given_items[Audience.BASKETS]):
        query = scorer.queries.of_basket([item for item in snapshot.item_numbers(basket).tolist() if item])
        if query.scored_by is ScoredBy.BASKET:
            queries[row] = query
    assert scorer.basket_blend is not None
    return draw_examples(scorer, scorer.basket_blend, queries, window.fold.truths[Audience.BASKETS], generator)


def _with_basket_weights(recipe: Recipe, windows: Sequence[ValidationWindow], names: Sequence[str]) -> Recipe:
    """Return the recipe with weights for baskets among these terms. It has none if there are too few baskets.

    They are learned so that half of each validation basket predicts the other half.
    """
    names = [name for name in names if name not in _NOT_FOR_BASKETS]
    timeline = windows[-1].components.terms.inputs.timeline
    if timeline is not None and timeline.has_baskets:
        names.append(SameBasket.name)
    start = replace(recipe, basket_weights=dict.fromkeys(names, 1.0))
    generator = np.random.default_rng(recipe.seed)
    parts = [part for window in windows for part in _basket_examples(window, start, generator)]
    if sum(len(part.sizes) for part in parts) < _LEAST_BASKETS:
        return recipe
    weights = most_likely_weights(Examples.joined(parts), fixed={}, may_be_negative=[Age.name])
    weights = {name: weight for name, weight in weights.items() if weight}
    logger.info("Baskets: %s", weights)
    rests_on_the_basket = any(issubclass(term_class(name), HistoryTerm) for name in weights)
    return replace(recipe, basket_weights=weights) if rests_on_the_basket else recipe


def _point(config: RunConfig, weights: _Weights, trial: Trial, means: Metrics) -> fair.Point:
    settings = {"price_strength": trial.strength, "tail_lift": trial.lift}
    logger.info("  ".join(f"{key} {value:.4g}" for key, value in (settings | means).items()))
    return fair.Point.of(weights.as_settings | settings, means, max(config["topk"]))


def _half_a_step_further(config: RunConfig, chosen: fair.Point) -> Trial | None:
    """Return the trial midway to the next larger lift, which may still be within the budget."""
    lift = chosen.settings["tail_lift"]
    larger_lifts = [larger for larger in fair.lifts_to_try(config) if larger > lift]
    if not larger_lifts or not chosen.popularitygap > fair.SMALL_GAP:
        return None
    return Trial(chosen.settings["price_strength"], lift=(lift + larger_lifts[0]) / 2)


def choose(learner: Learner, windows: Sequence[ValidationWindow], visitors_rival_ndcg: float) -> Selection:
    """Learn the weights, and then pick the prices and the lift that are fairest within the accuracy budget.

    Visitors and baskets get weights of their own. `visitors_rival_ndcg` is what the simple list for visitors reaches.
    """
    config = learner.config
    start = learner.starting_recipe(windows[0].components)
    weights = _learn_weights(learner, windows, start)
    steps = learner.constraints.price_steps
    demand = tail_demand(windows)
    recipe = start.with_weights(weights.by_term).with_price_steps(steps).with_tail_lift(0.0, demand)

    def as_points(means_by_trial: Mapping[Trial, Metrics]) -> list[fair.Point]:
        return [_point(config, weights, trial, means) for trial, means in means_by_trial.items()]

    points = as_points(try_prices(config, windows, recipe, largest_budget=max(_LARGER_BUDGETS)))
    chosen = _fairest_within(points, config["accuracy_budget"])
    if further := _half_a_step_further(config, chosen):
        points += as_points(try_on_windows(config, windows, recipe, [further]))
        chosen = _fairest_within(points, config["accuracy_budget"])
    costs = share_costs(config, windows, recipe)
    recipe = recipe.with_price_steps(tuple(step for step in steps if step <= chosen.settings["price_strength"]))
    recipe = recipe.with_tail_lift(chosen.settings["tail_lift"], demand)
    recipe = with_visitor_list(config, recipe, windows, list(start.weights), visitors_rival_ndcg)
    recipe = _with_basket_weights(recipe, windows, list(start.weights))
    return Selection(recipe=recipe, points=points, chosen=chosen, model_share=weights.model_share, share_costs=costs)
