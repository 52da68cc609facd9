"""Choosing a recipe on the validation windows: first the weights, then the strength of the prices."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.backtest.figures import WindowMetrics, mean_over_windows
from recbole_hetrofair.backtest.folds import Audience, Fold
from recbole_hetrofair.backtest.ground_truth import GroundTruth
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.fitting.components import Components
from recbole_hetrofair.fitting.constraints import Constraints
from recbole_hetrofair.fitting.examples import Examples, draw_examples
from recbole_hetrofair.fitting.learner import Learner
from recbole_hetrofair.fitting.pricing import candidates_of, price_sweep
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.reranking.terms import LocalRidgeTerm, Popularity, Text, TrainedModel
from recbole_hetrofair.reranking.terms.repeats import HadBefore, HadOften
from recbole_hetrofair.serving.scorer import Scorer
from recbole_hetrofair.workflows import fair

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
# The figures also show what these accuracy budgets would have bought, where they are larger than the user's.
_LARGER_BUDGETS = (0.0, 0.03, 0.1, 0.2, 0.35)
# One window's NDCG is noisy, so a sweep stops only when it is down to this share of what the largest budget allows.
_MARGIN_FOR_ONE_WINDOW = 0.7


class ValidationWindow(NamedTuple):
    fold: Fold
    components: Components  # learned from the fold's past

    @property
    def truth(self) -> GroundTruth:
        return self.fold.truths[Audience.RETURNING_USERS]

    @property
    def users(self) -> np.ndarray:
        """The returning users who are judged, in the snapshot's numbers."""
        return self.components.snapshot.user_numbers(self.truth.user_ids)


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
    points: list[fair.Point]  # each strength that was tried, with its figures
    chosen: fair.Point
    model_share: float

    def budgets(self, budget: float) -> list[dict[str, float]]:
        """Return the figures that this budget and larger ones buy. One that buys the same as a smaller is left out."""
        larger_budgets = [larger for larger in _LARGER_BUDGETS if larger > budget]
        by_strength: dict[float, dict[str, float]] = {}
        for accuracy_budget in sorted([budget, *larger_budgets]):
            point = _fairest_within(self.points, accuracy_budget)
            figures = {name.lower(): getattr(point, name.lower()) for name in fair.METRICS}
            by_strength.setdefault(point.settings["price_strength"], {"accuracy_budget": accuracy_budget, **figures})
        return list(by_strength.values())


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
        parts += draw_examples(scorer, window.users, window.truth, generator)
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


def _is_beyond_any_budget(config: RunConfig, tried: Sequence[WindowMetrics]) -> bool:
    """Whether the last strength has cost one window so much that stronger prices, which are slow, are of no use."""
    k = max(config["topk"])
    ndcg = [metrics.values[f"ndcg@{k}"] for metrics in tried]
    largest_budget = max(config["accuracy_budget"], *_LARGER_BUDGETS)
    return ndcg[-1] < _MARGIN_FOR_ONE_WINDOW * (1 - largest_budget) * max(ndcg)


def _metrics_by_strength(config: RunConfig, window: ValidationWindow, recipe: Recipe) -> dict[float, WindowMetrics]:
    """Judge each of the recipe's price steps on one window, up to where they cost too much.

    Prices are set on the past's latest users, as the builder sets them, and judged on the window's users.
    """
    k = max(config["topk"])
    components = window.components
    sweep = price_sweep(components, recipe)
    candidates = candidates_of(Scorer(components.blended(recipe)), window.users, places=k)
    metrics = {}
    for strength in recipe.pricing.steps:
        prices = sweep.move_to(strength)
        lists = candidates.lists(prices, k)
        ranking = window.truth.ranking(lists)
        metrics[strength] = WindowMetrics.of(config, fair.METRICS, ranking, components.graph.item_degree)
        if not config["price_strength"] and _is_beyond_any_budget(config, list(metrics.values())):
            break
    return metrics


def _mean_point(
    config: RunConfig, weights: _Weights, strength: float, by_window: Sequence[Mapping[float, WindowMetrics]]
) -> fair.Point:
    """Return one strength with its figures, as means over the windows."""
    means = mean_over_windows([metrics[strength] for metrics in by_window], decimals=5)
    point = fair.Point.of(weights.as_settings | {"price_strength": strength}, means, max(config["topk"]))
    logger.info("price_strength %g  %s", strength, "  ".join(f"{key} {value:.4f}" for key, value in means.items()))
    return point


def choose(learner: Learner, windows: Sequence[ValidationWindow]) -> Selection:
    """Learn the weights, and then pick the prices that give the most even exposure within the accuracy budget."""
    config = learner.config
    start = learner.starting_recipe(windows[0].components)
    weights = _learn_weights(learner, windows, start)
    recipe = start.with_weights(weights.by_term)

    steps = learner.constraints.price_steps
    by_window = []
    for window in windows:
        metrics_by_strength = _metrics_by_strength(config, window, recipe.with_price_steps(steps))
        by_window.append(metrics_by_strength)
        # A strength that one window gave up on is not tried on the later ones.
        steps = tuple(step for step in steps if step in metrics_by_strength)

    fixed_strength = config["price_strength"]
    strengths = (fixed_strength,) if fixed_strength else steps
    points = [_mean_point(config, weights, strength, by_window) for strength in strengths]
    chosen = _fairest_within(points, config["accuracy_budget"])
    steps_to_chosen = tuple(step for step in steps if step <= chosen.settings["price_strength"])
    return Selection(
        recipe=recipe.with_price_steps(steps_to_chosen), points=points, chosen=chosen, model_share=weights.model_share
    )
