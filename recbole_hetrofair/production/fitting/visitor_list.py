"""Choosing the list for someone with no history, on the validation windows: its weights, and then its rotation.

The item terms' weights in a user's list were learned beside the personal terms, and make a poor list alone.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.reranking.exposure_targets import demand_shares
from recbole_hetrofair.core.reranking.selection import top_lists
from recbole_hetrofair.core.reranking.terms import Age, ItemTerm, term_class
from recbole_hetrofair.evaluation.accuracy import ndcg_of_each_user
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.backtest.ground_truth import GroundTruth
from recbole_hetrofair.production.fitting.price_trials import ValidationWindow
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.serving import rotation

logger = logging.getLogger(__name__)

_L2_PENALTY = 0.001
# In units of the weights' log-odds. At 1, a list is a sample from the predicted demand.
_ROTATIONS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7, 1.0)
_SLIGHT_ROTATIONS = (0.01, 0.025)  # where even the least of those costs too much
# The windows hold few visitors, so a rotation's cost is uncertain. It may take this part of the budget.
_PART_OF_THE_BUDGET = 0.5
_ITEMS_ROTATED = 1000  # while choosing; items further down hardly ever come up

Weights = dict[str, float]


@dataclass(frozen=True)
class _Window:
    terms: dict[str, np.ndarray]  # each one's values for the listable items
    items: np.ndarray  # those items' numbers
    popularity: np.ndarray
    demand: np.ndarray
    truth: GroundTruth

    @classmethod
    def of(cls, window: ValidationWindow, names: Sequence[str]) -> "_Window":
        components = window.components
        truth = window.fold.truths[Audience.VISITORS]
        n_items = components.graph.n_items
        items = np.setdiff1d(np.arange(1, n_items), components.unlisted)
        terms = map(components.terms.get, names)
        return cls(
            terms={term.name: term.values[items] for term in terms if isinstance(term, ItemTerm)},
            items=items,
            popularity=components.graph.item_degree[items],
            demand=demand_shares(truth.items.lengths, truth.items.indices, n_items)[items],
            truth=truth,
        )

    def ndcg(self, config: RunConfig, weights: Mapping[str, float], strength: float) -> np.ndarray:
        """Return the NDCG of each visitor."""
        scores = np.sum([weight * self.terms[name] for name, weight in weights.items()], axis=0)
        (best,), _ = top_lists(scores[None], min(_ITEMS_ROTATED, len(scores)), self.popularity)
        k = min(max(config["topk"]), len(best))
        visitors = self.truth.user_ids
        # Without a rotation, one list is found and copied to all visitors.
        noise = strength * rotation.noise(visitors if strength else visitors[:1], config["seed"], self.items[best])
        places, _ = top_lists(scores[best] + noise, k, self.popularity[best])
        lists = np.zeros((len(visitors), max(config["topk"])), np.int64)
        lists[:, :k] = self.items[best][places]
        return ndcg_of_each_user(config, self.truth.ranking(lists))


def _most_likely_weights(windows: Sequence[_Window], names: Sequence[str]) -> Weights:
    """Maximise the softmax likelihood of the visitors' interactions.

    Only the age may have a negative weight. On popularity or a trend, one would put the rarest items first.
    """
    features = [np.column_stack([window.terms[name] for name in names]) for window in windows]
    visitors = np.array([np.count_nonzero(window.truth.items.lengths) for window in windows])

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        loss = _L2_PENALTY / 2 * weights @ weights
        gradient = _L2_PENALTY * weights
        for window, of_items, share in zip(windows, features, visitors / visitors.sum(), strict=True):
            logits = of_items @ weights
            log_probabilities = logits - logsumexp(logits)
            loss -= share * window.demand @ log_probabilities
            gradient = gradient + share * (np.exp(log_probabilities) - window.demand) @ of_items
        return loss, gradient

    bounds = [(None if name == Age.name else 0, None) for name in names]
    found = minimize(loss_and_gradient, np.zeros(len(names)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7)
    weights = zip(names, found.x.round(4).tolist(), strict=True)
    return {name: weight for name, weight in weights if weight}


def with_visitor_list(
    config: RunConfig, recipe: Recipe, validation: Sequence[ValidationWindow], names: Sequence[str], rival_ndcg: float
) -> Recipe:
    """Return the recipe with weights for visitors among these terms, and the strongest rotation within the budget.

    No rotation takes the list more than the budget below its rival, the trending list, which has `rival_ndcg`.
    """
    names = [name for name in names if issubclass(term_class(name), ItemTerm)]
    judged = [window for window in validation if len(window.fold.truths[Audience.VISITORS].items.indices)]
    if not judged or not names:
        return recipe
    windows = [_Window.of(window, names) for window in judged]

    def ndcg(weights: Weights, strength: float = 0.0) -> float:
        return float(np.concatenate([window.ndcg(config, weights, strength) for window in windows]).mean())

    kept = 1 - config["accuracy_budget"]
    weights = _most_likely_weights(windows, names)
    if not weights or ndcg(weights) < kept * rival_ndcg:  # one term alone may then come closer
        alone = [_most_likely_weights(windows, [name]) or {name: 1.0} for name in names if name != Age.name]
        weights = max(filter(None, [weights, *alone]), key=ndcg, default={})
    if not weights:
        return recipe
    least_ndcg = max((1 - _PART_OF_THE_BUDGET * config["accuracy_budget"]) * ndcg(weights), kept * rival_ndcg)

    def is_affordable(strength: float) -> bool:
        return 0 < least_ndcg <= ndcg(weights, strength)

    # The search stops at the first that costs too much, since a stronger one could pass only by chance.
    strength = max(takewhile(is_affordable, _ROTATIONS), default=0.0)
    if not strength:
        strength = max(filter(is_affordable, _SLIGHT_ROTATIONS), default=0.0)
    logger.info("Visitors: %s, rotation %g", weights, strength)
    return replace(recipe, visitor_weights=weights, rotation=strength)
