"""The builder's last step: meeting the promised shares on the very lists that are served.

Prices hold a bonus for each promise already, but they are set on the latest users and without the new items. A share
is promised over all users' lists, so a further bonus makes up the difference. Visitors' lists have no prices, and get
bonuses of their own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.fitting.components import Components, with_parts
from recbole_hetrofair.fitting.pricing import banded_scores
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.fitting.targets import default_caps
from recbole_hetrofair.reranking.exposure_targets import Bonuses, Target
from recbole_hetrofair.reranking.priced_lists import PricedLists
from recbole_hetrofair.reranking.prices import affordable_users, exposure_shares, sampled_users
from recbole_hetrofair.reranking.rotation import made_up_visitors
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.scorer import Scorer

MOST_USERS = 5000
_VISITORS = 300
_MOST_STEPS = 60
# One list has few places, so it seldom meets a share exactly. A share is a minimum, so an excess is the lesser miss.
_COST_OF_FALLING_SHORT = 10
_CLOSE_ENOUGH = 0.005  # in log-odds of a share


class MetShare(NamedTuple):
    name: str
    items: int
    promised: float
    met: float  # among a sample of all users


def _closest_bonuses(
    candidates: PricedLists, bonuses: Bonuses, n_items: int, places: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the items' bonuses that come closest to the targets, and the exposure that they give."""
    least_miss = np.inf
    for _ in range(_MOST_STEPS):
        of_items = bonuses.of_items(n_items)
        exposure = exposure_shares(candidates.lists(-of_items, places), n_items)
        misses = bonuses.misses(exposure)
        miss = np.maximum(misses * _COST_OF_FALLING_SHORT, -misses).sum()
        if miss < least_miss:
            least_miss = miss
            best_bonuses = of_items
            best_exposure = exposure
        if (np.abs(misses) < _CLOSE_ENOUGH).all():
            break
        bonuses.step(exposure, candidates.score_scale(places))
    return best_bonuses, best_exposure


def with_shares_met(
    content: Content,
    components: Components,
    recipe: Recipe,
    targets: Sequence[Target],
    bonuses_in_prices: Mapping[str, float],
) -> tuple[Content, list[MetShare]]:
    """Return the model with the bonuses that come closest to these targets, and the shares that those give."""
    scorer = Scorer(content)
    n_items = len(scorer.popularity)
    users = sampled_users(components.graph.user_degree, min(MOST_USERS, affordable_users(n_items)), recipe.seed)
    places = recipe.pricing.places
    caps = default_caps(components, recipe.promises)
    candidates = banded_scores(scorer, scorer.stored_queries(users), caps)
    with_items = [target for target in targets if target.items.any()]
    bonuses = Bonuses()
    bonuses.add(with_items, lowest=[-bonuses_in_prices.get(target.name, 0.0) for target in with_items])
    of_items, exposure = _closest_bonuses(candidates, bonuses, n_items, places)
    met = [
        MetShare(target.name, int(target.items.sum()), round(target.share, 4), round(target.share_in(exposure), 4))
        for target in targets
    ]
    return with_parts(content, {"bonuses": of_items}), met


def with_shares_for_visitors(
    content: Content, components: Components, recipe: Recipe, targets: Sequence[Target]
) -> Content:
    """Return the model with bonuses for the one list of visitors without an id, and for the rotated lists."""
    scorer = Scorer(content)
    visitor = scorer.queries.of_user(0)
    queries_by_array = {"bonuses.anonymous": [visitor]}
    if recipe.rotation:
        queries_by_array["bonuses.rotated"] = [
            visitor._replace(visitor_id=name) for name in made_up_visitors(_VISITORS)
        ]
    places = recipe.pricing.places
    arrays = {}
    for name, queries in queries_by_array.items():
        candidates = banded_scores(scorer, queries, default_caps(components, recipe.promises))
        bonuses = Bonuses()
        bonuses.add([target for target in targets if target.items.any()])
        arrays[name], _ = _closest_bonuses(candidates, bonuses, len(scorer.popularity), places)
    return with_parts(content, arrays)
