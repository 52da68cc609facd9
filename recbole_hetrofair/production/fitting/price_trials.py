"""Trying strengths of the prices, and lifts of the tail, on the validation windows.

Prices are set on the past's latest users, as the builder sets them, and judged on the window's users.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.core.reranking.exposure_targets import beyond_each_cut, demand_shares
from recbole_hetrofair.evaluation.accuracy import head_ratio
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.backtest.folds import Fold
from recbole_hetrofair.production.backtest.ground_truth import GroundTruth
from recbole_hetrofair.production.backtest.metrics import WindowMetrics, mean_over_windows
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.pricing import candidates_of, price_sweep
from recbole_hetrofair.production.fitting.recipe import ExposureGuarantees, Recipe
from recbole_hetrofair.production.fitting.targets import SMALL_PROVIDERS, guarantee_targets, without_new_items
from recbole_hetrofair.runs import fair

# One window's NDCG is noisy, so a sweep stops only when it is down to this share of what the largest budget allows.
_MARGIN_FOR_ONE_WINDOW = 0.7
_DECIMALS = 5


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


class Trial(NamedTuple):
    strength: float
    lift: float


def tail_demand(windows: Sequence[ValidationWindow]) -> tuple[float, ...]:
    """Return the mean share of the windows' interactions that is on the items beyond each cut of the bands."""
    by_window = []
    for window in windows:
        relevant = window.truth.items
        if len(relevant.indices):
            popularity = window.components.graph.item_degree
            is_dead = window.components.is_dead_stock
            masks = beyond_each_cut(popularity, is_dead) | is_dead  # what little demand it has is the tail's
            by_window.append(masks @ demand_shares(relevant.lengths, relevant.indices, len(popularity)))
    return tuple(np.mean(by_window, axis=0).round(_DECIMALS).tolist()) if by_window else ()


def _metric_settings(config: RunConfig, components: Components) -> Any:
    """The short head is a share of the live items. With dead stock counted, it could hold all items in demand."""
    live_share = 1 - components.is_dead_stock[1:].mean()
    settings = {key: config[key] for key in ("topk", "metric_decimal_place")}
    return settings | {"head_ratio": head_ratio(config) * live_share}


def _try_on_window(
    config: RunConfig, window: ValidationWindow, recipe: Recipe, trials: Sequence[Trial], least_kept: float = 0.0
) -> dict[Trial, WindowMetrics]:
    k = max(config["topk"])
    components = window.components
    sweep = price_sweep(components, recipe)
    candidates = candidates_of(components, recipe, window.users)
    metric_settings = _metric_settings(config, components)
    metrics = {}
    best_ndcg = 0.0
    for strength in recipe.pricing.steps:
        sweep.move_to(strength)
        ndcg = []
        for trial in (trial for trial in trials if trial.strength == strength):
            prices = sweep.lifted(trial.lift, recipe.pricing.tail_demand).prices
            ranking = window.truth.ranking(candidates.lists(prices, k))
            metrics[trial] = WindowMetrics.of(metric_settings, fair.METRICS, ranking, components.graph.item_degree)
            ndcg.append(metrics[trial].values[f"ndcg@{k}"])
        best_ndcg = max([best_ndcg, *ndcg])
        if ndcg and max(ndcg) < least_kept * best_ndcg:
            break
    return metrics


def try_on_windows(
    config: RunConfig, windows: Sequence[ValidationWindow], recipe: Recipe, trials: list[Trial], least_kept: float = 0.0
) -> dict[Trial, Metrics]:
    """Return the mean metrics of each trial, until a strength keeps less than `least_kept` of a window's best NDCG."""
    by_window = []
    for window in windows:
        steps = tuple(step for step in recipe.pricing.steps if step <= max(trial.strength for trial in trials))
        by_window.append(_try_on_window(config, window, recipe.with_price_steps(steps), trials, least_kept))
        trials = list(by_window[-1])  # what one window gave up on is not tried on the later ones
    return {trial: mean_over_windows([metrics[trial] for metrics in by_window], _DECIMALS) for trial in trials}


def try_prices(
    config: RunConfig, windows: Sequence[ValidationWindow], recipe: Recipe, largest_budget: float
) -> dict[Trial, Metrics]:
    """Return the mean metrics of the recipe's strengths with each lift, as far as any budget might afford them."""
    strengths = [config["price_strength"]] if config["price_strength"] else recipe.pricing.steps
    lifts = fair.lifts_to_try(config) if recipe.pricing.tail_demand else [0.0]
    least_kept = _MARGIN_FOR_ONE_WINDOW * (1 - max(config["accuracy_budget"], largest_budget))
    # A lift takes as long as a strength, so further lifts are tried at every other strength.
    trials = [Trial(strength, lifts[0]) for strength in strengths]
    trials += [Trial(strength, lift) for strength in strengths[::2] for lift in lifts[1:]]
    return try_on_windows(config, windows, recipe, trials, least_kept)


def _without_each(guarantees: ExposureGuarantees) -> dict[str, ExposureGuarantees]:
    """Return by the name of each share the guarantees without it."""
    others = {
        share.condition: replace(guarantees, shares=tuple(other for other in guarantees.shares if other is not share))
        for share in guarantees.shares
    }
    if guarantees.provider_column is not None and guarantees.small_provider_share != 0:
        others[SMALL_PROVIDERS] = replace(guarantees, provider_column=None)
    return others


def share_costs(config: RunConfig, windows: Sequence[ValidationWindow], recipe: Recipe) -> dict[str, float]:
    """Return the share of the NDCG that each guarantee costs, without prices and with the other guarantees kept.

    The validation lists lack the new items, so the cost of a share of those alone is not known.
    """
    components = windows[-1].components
    targets = without_new_items(guarantee_targets(components, recipe.guarantees), components.graph.n_items)
    others = _without_each(recipe.guarantees)
    unpriced = Trial(strength=0.0, lift=0.0)

    def ndcg(guarantees: ExposureGuarantees) -> float:
        means = try_on_windows(config, windows, replace(recipe, guarantees=guarantees), [unpriced])
        return means[unpriced][f"ndcg@{max(config['topk'])}"]

    without = {target.name: ndcg(others[target.name]) for target in targets}
    with_all = ndcg(recipe.guarantees) if without else 0.0
    return {name: round(1 - with_all / value, 4) if value else 0.0 for name, value in without.items()}
