"""Choosing on the validation windows: the weights, the baseline's half-life, and the strength of the prices."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.reranking import prices as pricing
from recbole_hetrofair.reranking.terms import LocalRidgeTerm, Popularity, Text, TrainedModel
from recbole_hetrofair.reranking.terms.repeats import HadBefore, HadOften
from recbole_hetrofair.reranking.terms.trends import TRENDS, recent_counts
from recbole_hetrofair.workflows import fair
from recbole_hetrofair.workflows.draft import Draft, candidates_of
from recbole_hetrofair.workflows.replay import judging
from recbole_hetrofair.workflows.replay.constraints import Constraints
from recbole_hetrofair.workflows.replay.judging import Measured, Wanted
from recbole_hetrofair.workflows.replay.stages import Stage
from recbole_hetrofair.workflows.replay.weights import Examples, draw_examples

logger = logging.getLogger(__name__)

# For a log on which no weight can be learned. Other terms get none.
_UNLEARNED_WEIGHTS = {
    TrainedModel.name: 1.0,
    LocalRidgeTerm.name: 2.0,
    Popularity.name: 0.1,
    Text.name: 1.0,
    HadBefore.name: 1.0,
    HadOften.name: 1.0,
}
_LARGER_BUDGETS = (0.0, 0.03, 0.1, 0.2, 0.35)


def _within(points: Sequence[fair.Point], budget: float) -> fair.Point:
    """Much of what trends is young and still in the tail, so prices cost the tail too: at most as much as all."""
    return fair.choose(points, budget, tail_budget=budget)


@dataclass(frozen=True)
class Choice:
    weights: dict[str, float]
    points: list[fair.Point]
    chosen: fair.Point
    price_steps: list[float]
    half_life: float | None  # of the best trending list; None where time does not count
    model_share: float  # how much of the blend's effect on the scores the named model has

    def applied_to(self, draft: Draft) -> Draft:
        strength = self.chosen.settings["price_strength"]
        return draft.weighed(self.weights).priced([step for step in self.price_steps if step <= strength])

    def budgets(self, budget: float) -> list[dict[str, float]]:
        """What this budget and larger ones buy. One that buys no more than the one before is left out."""
        bought: dict[float, dict[str, float]] = {}
        for value in sorted({budget, *(larger for larger in _LARGER_BUDGETS if larger > budget)}):
            point = _within(self.points, value)
            figures = {name.lower(): getattr(point, name.lower()) for name in fair.METRICS}
            bought.setdefault(point.settings["price_strength"], {"accuracy_budget": value, **figures})
        return list(bought.values())


def unlearned_weights(draft: Draft, constraints: Constraints) -> dict[str, float]:
    weights = {name: constraints.fixed.get(name, _UNLEARNED_WEIGHTS.get(name, 0.0)) for name in draft.blend["weights"]}
    return {name: weight for name, weight in weights.items() if weight}


def trending_scores(draft: Draft, half_life: float) -> np.ndarray:
    timeline = draft.terms.evidence.timeline
    assert timeline is not None
    return recent_counts(timeline, half_life, len(draft.popularity))


def _best_half_life(config: RunConfig, stages: Sequence[Stage]) -> float | None:
    if stages[0].draft.terms.evidence.timeline is None:
        return None
    k = max(config["topk"])

    def ndcg(half_life: float) -> float:
        measured = []
        for stage in stages:
            scores = judging.alike_for_all(trending_scores(stage.draft, half_life))
            ranking = judging.rank(stage.draft.weighed({}).scorer(), stage.wanted, k, scores)
            measured.append(Measured.of(config, ["NDCG"], ranking, stage.draft.popularity))
        return judging.combined(measured, 10)[f"ndcg@{k}"]

    return max((trend.half_life for trend in TRENDS), key=ndcg)


def _sweep_prices(config: RunConfig, draft: Draft, wanted: Wanted, steps: Sequence[float]) -> dict[float, Measured]:
    """One window's figures under rising prices."""
    candidates, measured = candidates_of(draft.scorer(), wanted.users), {}
    for strength, prices in zip(steps, draft.prices_along(steps), strict=True):
        lists = pricing.lists_under(candidates, prices, max(config["topk"]))
        measured[strength] = Measured.of(config, fair.METRICS, wanted.ranking(lists), draft.popularity)
    return measured


def choose(config: RunConfig, stages: Sequence[Stage], constraints: Constraints) -> Choice:
    generator = np.random.default_rng(config["seed"])
    parts = [part for stage in stages for part in draw_examples(stage.draft.scorer(), stage.wanted, generator)]
    if parts:
        examples = Examples.joined(parts)
        weights, settings = constraints.learn(examples)
        spreads = dict(zip(examples.names, examples.spreads.tolist(), strict=True))
        del examples
    else:
        logger.warning("No weight could be learned: users took only new items in the validation rows.")
        weights = unlearned_weights(stages[0].draft, constraints)
        settings = {key: config[key] for key in ("blend_weight", "popularity_weight", "recency_power")}
        spreads = dict.fromkeys(weights, 1.0)
    del parts
    logger.info("Weights: %s", ", ".join(f"{name} {weight:.3g}" for name, weight in weights.items()))
    weights = {name: weight for name, weight in weights.items() if weight}
    steps, points = constraints.price_steps, []
    by_window = [_sweep_prices(config, stage.draft.weighed(weights), stage.wanted, steps) for stage in stages]
    for strength in [config["price_strength"]] if config["price_strength"] else steps:
        values = judging.combined([measured[strength] for measured in by_window], places=5)
        points.append(fair.Point.of(settings | {"price_strength": strength}, values, max(config["topk"])))
        logger.info("price_strength %g  %s", strength, "  ".join(f"{key} {value:.4f}" for key, value in values.items()))
    effects = {name: abs(weight) * spreads[name] for name, weight in weights.items()}
    model_share = sum(effects.get(name, 0.0) for name in constraints.own_terms) / (sum(effects.values()) or 1.0)
    chosen = _within(points, config["accuracy_budget"])
    return Choice(weights, points, chosen, steps, _best_half_life(config, stages), round(model_share, 4))
