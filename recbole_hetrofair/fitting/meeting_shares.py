"""The builder's last step: meeting the promised shares on the very lists that are served.

Prices hold a bonus for each promise already, but they are set on the latest users and without the new items. A share
is promised over all users' lists, so a further bonus makes up the difference.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.fitting.components import Components, with_parts
from recbole_hetrofair.fitting.pricing import exact_candidates
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.fitting.targets import default_caps
from recbole_hetrofair.reranking.exposure_targets import Bonuses, Target
from recbole_hetrofair.reranking.prices import affordable_users, exposure_shares, sampled_users
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.scorer import Scorer

MOST_USERS = 5000
_MOST_STEPS = 60
_CLOSE_ENOUGH = 0.005  # in log-odds of a share


class MetShare(NamedTuple):
    name: str
    items: int
    promised: float
    met: float  # among a sample of all users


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
    candidates = exact_candidates(scorer, users, places, default_caps(components, recipe.promises))
    with_items = [target for target in targets if target.items.any()]
    bonuses = Bonuses()
    bonuses.add(with_items, lowest=[-bonuses_in_prices.get(target.name, 0.0) for target in with_items])

    least_miss = np.inf
    for _ in range(_MOST_STEPS):
        of_items = bonuses.of_items(n_items)
        exposure = exposure_shares(candidates.lists(-of_items, places), n_items)
        misses = np.abs(bonuses.misses(exposure))
        if misses.sum() < least_miss:
            least_miss = misses.sum()
            best_bonuses = of_items
            best_exposure = exposure
        if (misses < _CLOSE_ENOUGH).all():
            break
        bonuses.step(exposure, candidates.score_scale(places))

    met = [
        MetShare(target.name, int(target.items.sum()), round(target.share, 4), round(target.share_in(best_exposure), 4))
        for target in targets
    ]
    return with_parts(content, {"bonuses": best_bonuses}), met
