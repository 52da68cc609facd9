"""A recipe's exposure guarantees as targets, and the served lists that they are measured on.

A target is a set of items, with the share of the exposure that it must get.
"""

from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.reranking.exposure_targets import Target, demand_shares
from recbole_hetrofair.core.reranking.prices import affordable_users, exposure_shares, place_weights, sampled_users
from recbole_hetrofair.production.catalog.conditions import Share
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.filter_index import filters_over
from recbole_hetrofair.production.fitting.recipe import ExposureGuarantees
from recbole_hetrofair.production.serving.caps import Caps
from recbole_hetrofair.production.serving.filters import Filters
from recbole_hetrofair.production.serving.queries import Query
from recbole_hetrofair.production.serving.responder import Responder
from recbole_hetrofair.production.serving.rotation import made_up_visitors
from recbole_hetrofair.production.serving.scorer import Scorer

SMALL_PROVIDERS = "small providers"
NEW_ITEMS = "new items"
# Small providers are to get their share of the recent interactions. Weights halve over this share of the log.
_DEMAND_HALF_LIFE = 0.05
MOST_USERS = 5000
_VISITORS = 300


def _recent_demand(components: Components) -> np.ndarray:
    """Return each item's part of the recent interactions, or of all interactions where time does not count."""
    graph = components.graph
    inputs = components.terms.inputs
    timeline = inputs.timeline_with_repeats or inputs.timeline
    if timeline is None:
        return demand_shares(np.diff(graph.matrix.indptr), graph.matrix.indices, graph.n_items)
    recency = timeline.weights * np.exp2(-timeline.ages() / _DEMAND_HALF_LIFE)
    return np.bincount(timeline.items, recency, graph.n_items)


def _provider_target(components: Components, guarantees: ExposureGuarantees) -> Target | None:
    if guarantees.provider_column is None or guarantees.small_provider_share == 0:
        return None
    assert components.catalog is not None
    item_ids = components.snapshot.item_ids
    providers = components.catalog.providers(item_ids, components.graph.item_degree)
    share = guarantees.small_provider_share
    if share is None:
        share = float(providers.shares(_recent_demand(components))[providers.is_small].sum())
    small_names = {name for name, is_small in zip(providers.names, providers.is_small, strict=True) if is_small}
    large_names = set(providers.names) - small_names
    names = ["", *components.catalog.provider_names(item_ids + components.new_item_ids)]
    is_known = np.array(list(map(bool, names)))
    is_large = np.array([name in large_names for name in names])
    # Their demand is that of the users to come, for whom the latest stand.
    is_of_latest_users = components.follows_time and guarantees.small_provider_share is None
    return Target(SMALL_PROVIDERS, is_known & ~is_large, share, among=is_known, is_of_latest_users=is_of_latest_users)


def _share_target(share: Share, filters: Filters, n_items: int) -> Target:
    return Target(share.condition, items=filters.of(where=share.where()).mask(n_items), share=share.share)


def guarantee_targets(components: Components, guarantees: ExposureGuarantees) -> list[Target]:
    """Return a target for the small providers and for each share. Their masks cover the new items too."""
    n_items = components.graph.n_items + len(components.new_item_ids)
    targets = [_share_target(share, components.filters, n_items) for share in guarantees.shares]
    if provider_target := _provider_target(components, guarantees):
        targets.append(provider_target)
    return targets


def new_items_target(is_new: np.ndarray, share: float, shares: Sequence[Target]) -> Target:
    """A share of new items alone, such as a launch, comes on top of what the other new items get."""
    is_launched = np.zeros_like(is_new)
    for target in shares:
        if target.name != SMALL_PROVIDERS and not (target.items & ~is_new).any():
            is_launched |= target.items
    return Target(NEW_ITEMS, items=is_new & ~is_launched, share=share)


def without_new_items(targets: Sequence[Target], n_items: int) -> list[Target]:
    """Return the targets without the new items, which come last. A target of new items alone is left out."""
    return [
        target._replace(items=target.items[:n_items], among=None if target.among is None else target.among[:n_items])
        for target in targets
        if target.items[:n_items].any()
    ]


def default_caps(components: Components, guarantees: ExposureGuarantees) -> Caps | None:
    return components.filters.caps(guarantees.most_per) if guarantees.most_per else None


def can_all_be_met(targets: Sequence[Target]) -> bool:
    """Whether some spread of the exposure over the items meets all of these targets."""
    from scipy.optimize import linprog  # slow to import, and most refreshes do without

    rows = [target.items - target.share * (1.0 if target.among is None else target.among) for target in targets]
    kinds_of_item = np.unique(np.array(rows)[:, 1:], axis=1)
    n_kinds = kinds_of_item.shape[1]
    program = linprog(
        np.zeros(n_kinds), A_ub=-kinds_of_item, b_ub=np.zeros(len(targets)), A_eq=np.ones((1, n_kinds)), b_eq=[1]
    )
    return bool(program.success)


def _most_within_caps(target: Target, caps: Caps | None, places: int) -> float:
    """Return the share that a list gives the target's items if it has them all first."""
    ranking = np.concatenate([np.flatnonzero(target.items), 1 + np.flatnonzero(~target.items[1:])])
    listed = (caps or Caps([], [], len(target.items))).walked(ranking, places)
    weights = place_weights(len(listed))
    return float(weights @ target.items[listed] / weights.sum())


def _check_shares_fit(
    targets: Sequence[Target], caps: Caps | None, guarantees: ExposureGuarantees, places: int
) -> None:
    """Where an item counts for several caps, the best list is hard to find, so those caps are left out here."""
    if caps is not None and np.diff(caps.starts).max() > 1:
        caps = None
    under_caps = "".join(f" under --most_per={column}:{limit}" for column, limit in guarantees.most_per.items() if caps)
    for target in targets:
        most = _most_within_caps(target, caps, places)
        if most < target.share:
            raise HetroFairError(
                f"The share of {target.share:g} for {target.name} cannot be met: its {target.items.sum()} items reach "
                f"at most {most:.3f}{under_caps}. Give a lower --share, or {'a looser cap' if caps else 'add items'}."
            )


def check_guarantees(texts: ItemTexts, logged_ids: Sequence[str], places: int, may_be_empty: bool = False) -> None:
    """Refuse, before any training, unknown columns and the shares that plainly cannot be met.

    What only the finished lists can show, packing.py refuses.
    """
    guarantees = ExposureGuarantees.of(texts.options)
    if not guarantees.shares and not guarantees.most_per and guarantees.provider_column is None:
        return
    item_ids = list(dict.fromkeys([*texts.catalog.item_ids, *logged_ids]))
    n_items = len(item_ids) + 1
    filters = filters_over(texts.catalog, item_ids)
    caps = filters.caps(guarantees.most_per)
    if guarantees.provider_column is not None and not any(texts.provider_names(item_ids)):
        raise HetroFairError(f"No item has a value in --provider_column={guarantees.provider_column}. Choose another.")
    targets = [_share_target(share, filters, n_items) for share in guarantees.shares]
    for target in targets:
        if not target.items.any() and not may_be_empty:
            raise HetroFairError(f"No item of the catalogue passes --share={target.name}. Check the value.")
    targets = [target for target in targets if target.items.any()]
    _check_shares_fit(targets, caps, guarantees, places)
    if len(targets) > 1 and not can_all_be_met(targets):
        listed = " and ".join(f"{target.share:g} for {target.name}" for target in targets)
        raise HetroFairError(f"The shares contradict each other: {listed} need more than all exposure. Lower one.")


def guarantee_users(scorer: Scorer, seed: int) -> np.ndarray:
    """Return a sample of all users, which stands for them wherever a guarantee is set or measured."""
    history_lengths = np.diff(scorer.arrays["history.starts"])
    return sampled_users(history_lengths, min(MOST_USERS, affordable_users(len(scorer.popularity))), seed)


def guarantee_visitors(scorer: Scorer) -> dict[str, list[Query]]:
    """Return queries for the visitor without an id and for some rotated lists, by the name of their bonuses' array."""
    visitor = scorer.queries.of_user(0)
    visitors = {"bonuses.anonymous": [visitor]}
    if scorer.rotation:
        visitors["bonuses.rotated"] = [visitor._replace(visitor_id=name) for name in made_up_visitors(_VISITORS)]
    return visitors


def served_exposure(responder: Responder, queries: Sequence[Query]) -> np.ndarray:
    """Return each item's share, under the model's own caps and in lists of the length that it was priced for."""
    places = responder.scorer.blend.places
    lists = np.zeros((len(queries), places), np.int64)
    answers = responder.lists.answers(queries, places, responder.filters.of(), threads=1)
    for listed, answer in zip(lists, answers, strict=True):
        listed[: len(answer.items)] = answer.items
    return exposure_shares(lists, len(responder.scorer.popularity))
