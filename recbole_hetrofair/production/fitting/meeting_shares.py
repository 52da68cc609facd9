"""The builder's last step: meeting all guarantees about exposure together, on lists that keep to the caps.

The guarantees are the shares, the small providers', the new items', and the limits of the cold-start ramp.
Earlier steps have met each by itself: prices hold a bonus for each share, and new items are placed at their rate. But
the one moves the other, and caps move both. So one search finds a further bonus for each, on the finished scores.
Visitors' lists have no prices, and get bonuses of their own.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from recbole_hetrofair.core.reranking.exposure_targets import Bonuses, ItemBonuses, Target
from recbole_hetrofair.core.reranking.prices import PricedLists, exposure_shares
from recbole_hetrofair.production.fitting.cold_start_ramp import RampLimits
from recbole_hetrofair.production.fitting.components import Components, with_parts
from recbole_hetrofair.production.fitting.pricing import banded_scores, price_users
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.targets import (
    NEW_ITEMS,
    SMALL_PROVIDERS,
    default_caps,
    guarantee_users,
    guarantee_visitors,
)
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.scorer import Scorer

_MOST_STEPS = 80

# A set of bonuses, and the rows of the candidates on which it is judged.
_Part = tuple[Bonuses | ItemBonuses, np.ndarray | slice]


def _closest_bonuses(candidates: PricedLists, parts: Sequence[_Part], n_items: int, places: int) -> np.ndarray:
    """Search for the bonuses that come closest to their targets, and return each item's sum of them."""
    least_miss = np.inf
    for _ in range(_MOST_STEPS):
        added = np.sum([bonuses.of_items(n_items) for bonuses, _ in parts], axis=0)
        lists = candidates.lists(-added, places)
        miss = 0.0
        is_close = True
        for bonuses, rows in parts:
            exposure = exposure_shares(lists[rows], n_items)
            miss += bonuses.cost(exposure)
            is_close = is_close and bonuses.is_close(exposure)
            bonuses.step(exposure, candidates.score_scale(places))
        if miss < least_miss:
            least_miss = miss
            best = added
        if is_close:
            break
    return best


def _bonuses_for(targets: Sequence[Target], bonuses_in_prices: Mapping[str, float]) -> Bonuses:
    """A share is a minimum, so its bonus may at most take back that in the prices. The new items' is exact."""
    lowest = [-np.inf if target.name == NEW_ITEMS else -bonuses_in_prices.get(target.name, 0.0) for target in targets]
    bonuses = Bonuses()
    bonuses.add(targets, lowest)
    return bonuses


def with_guarantees_met(
    content: ModelFileData,
    components: Components,
    recipe: Recipe,
    targets: Sequence[Target],
    bonuses_in_prices: Mapping[str, float],
    ramp_limits: RampLimits | None,
) -> ModelFileData:
    """Return the model with the bonuses that come closest to the limits and to these targets, which all have items."""
    scorer = Scorer(content)
    n_items = len(scorer.popularity)
    sample = guarantee_users(scorer, recipe.seed)
    of_latest_users = [target for target in targets if target.is_of_latest_users]
    latest_users = price_users(components, recipe) if of_latest_users else sample[:0]
    users = np.union1d(sample, latest_users)

    favoured = [target.items for target in targets]
    if ramp_limits is not None:
        favoured.append(np.isin(np.arange(n_items), ramp_limits.items))
    caps = default_caps(components, recipe.guarantees)
    candidates = banded_scores(scorer, scorer.stored_queries(users), caps, favoured)
    of_all_users = [target for target in targets if not target.is_of_latest_users]
    parts: list[_Part] = [
        (_bonuses_for(of_all_users, bonuses_in_prices), np.isin(users, sample)),
        (_bonuses_for(of_latest_users, bonuses_in_prices), np.isin(users, latest_users)),
    ]
    if ramp_limits is not None:
        parts.append((ItemBonuses(*ramp_limits), np.isin(users, sample)))
    return with_parts(content, {"bonuses": _closest_bonuses(candidates, parts, n_items, recipe.pricing.places)})


def with_shares_for_visitors(
    content: ModelFileData, components: Components, recipe: Recipe, targets: Sequence[Target]
) -> ModelFileData:
    """Return the model with bonuses for the visitors' lists.

    One list of few places cannot always serve the small providers too. The shares then come first.
    """
    scorer = Scorer(content)
    n_items = len(scorer.popularity)
    places = recipe.pricing.places
    shares = [target for target in targets if target.name != SMALL_PROVIDERS]
    caps = default_caps(components, recipe.guarantees)
    arrays = {}
    for name, queries in guarantee_visitors(scorer).items():
        candidates = banded_scores(scorer, queries, caps, [target.items for target in targets])
        for tried in (targets, shares):
            bonuses = _bonuses_for(tried, bonuses_in_prices={})
            arrays[name] = _closest_bonuses(candidates, [(bonuses, slice(None))], n_items, places)
            exposure = exposure_shares(candidates.lists(-arrays[name], places), n_items)
            if all(share.is_met_by(exposure) for share in shares):
                break
    return with_parts(content, arrays)
