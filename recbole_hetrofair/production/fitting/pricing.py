"""Setting a model's prices on the lists that the serving code gives."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from recbole_hetrofair.core.reranking.candidate_pool import CandidatePool
from recbole_hetrofair.core.reranking.candidates import Pool
from recbole_hetrofair.core.reranking.exposure_targets import Target, tail_demand_in
from recbole_hetrofair.core.reranking.prices import PricedLists, PriceSweep, affordable_users, pool_size, sampled_users
from recbole_hetrofair.core.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.production.fitting.banded_scores import BandedScores
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.targets import default_caps, guarantee_targets, without_new_items
from recbole_hetrofair.production.serving.caps import Caps
from recbole_hetrofair.production.serving.queries import Query
from recbole_hetrofair.production.serving.scorer import Scorer

_USERS_THAT_SHOW_TYPICAL_SCORES = 15
# Where time counts, prices are set on the latest users: this many, or one for every ten items if that is more.
_LEAST_RECENT_USERS = 1000
_ITEMS_PER_RECENT_USER = 10


def _rows_of_scores(scorer: Scorer, users: Sequence[Query]) -> Iterator[tuple[list[int], np.ndarray]]:
    for chunk in scorer.chunks(users):
        yield chunk.places, scorer.scores(chunk.queries, chunk.products)


def banded_scores(
    scorer: Scorer, users: Sequence[Query], caps: Caps | None, favoured: Sequence[np.ndarray] = ()
) -> BandedScores:
    """Return these users' scores, from which their lists under any further prices or bonuses are found."""
    sample = users[:: max(1, len(users) // _USERS_THAT_SHOW_TYPICAL_SCORES)]
    sampled_rows = [scores for _, scores in _rows_of_scores(scorer, sample)]
    no_scores = np.full(len(scorer.popularity), -np.inf, np.float32)
    typical_scores = np.quantile(np.vstack(sampled_rows or [no_scores]), 0.5, axis=0, method="lower")
    return BandedScores(_rows_of_scores(scorer, users), len(users), typical_scores, caps, favoured)


def _standardised_candidates(scorer: Scorer, users: Sequence[Query], prices: np.ndarray) -> Pool:
    """This blend scales a user's scores before it charges prices, so it draws its own candidates."""
    n_items = len(prices)
    listable_share = 1 - len(scorer.unlisted) / n_items
    width = min(n_items, int(pool_size(scorer.blend.places) / listable_share))
    pool = Pool(np.zeros((len(users), width), np.int32), np.full((len(users), width), -np.inf, np.float32))
    for chunk in scorer.chunks(users):
        blend = scorer.blend_for(chunk.queries[0])
        assert isinstance(blend, StandardisedBlend)
        batch, _ = scorer.batch_of(chunk.queries, chunk.products)
        pool.items[chunk.places], pool.relevance[chunk.places] = blend.pool(batch, prices, width)
    pool.relevance[np.isin(pool.items, scorer.unlisted)] = -np.inf
    return pool


def _targets_of_prices(components: Components, recipe: Recipe) -> list[Target]:
    """A standardised blend is priced as in its run, which knows of no guarantees."""
    targets = guarantee_targets(components, recipe.guarantees) if recipe.is_learned else []
    return without_new_items(targets, components.graph.n_items)


def candidates_of(components: Components, recipe: Recipe, users: np.ndarray) -> PricedLists:
    """Return these users' candidates among the items that have interactions."""
    scorer = Scorer(components.blended(recipe))
    queries = scorer.stored_queries(users)
    if not recipe.is_learned:
        return CandidatePool(functools.partial(_standardised_candidates, scorer, queries))
    favoured = [target.items for target in _targets_of_prices(components, recipe)]
    return banded_scores(scorer, queries, default_caps(components, recipe.guarantees), favoured)


def price_users(components: Components, recipe: Recipe) -> np.ndarray:
    """Return the users whose lists the prices are set on. Where time counts, the latest stand for those to come."""
    graph = components.graph
    most_users = min(recipe.pricing.most_users, affordable_users(graph.n_items))
    if not components.follows_time:
        return sampled_users(graph.user_degree, most_users, recipe.seed)
    n_recent = max(_LEAST_RECENT_USERS, graph.n_items // _ITEMS_PER_RECENT_USER)
    return components.snapshot.by_recency[: min(most_users, n_recent)]


def price_sweep(components: Components, recipe: Recipe) -> PriceSweep:
    pricing = recipe.pricing
    return PriceSweep(
        candidates_of(components, recipe, price_users(components, recipe)),
        components.graph.item_degree,
        pricing.places,
        pricing.curve,
        is_barred=np.isin(np.arange(components.graph.n_items), components.unlisted),
        is_dead_stock=components.is_dead_stock,
        targets=_targets_of_prices(components, recipe),
    )


def finished_sweep(components: Components, recipe: Recipe) -> PriceSweep:
    """Return the sweep at the recipe's strength and lift, reached in the same way as when those were chosen."""
    pricing = recipe.pricing
    sweep = price_sweep(components, recipe)
    if recipe.is_learned:
        for strength in pricing.steps:
            sweep.move_to(strength)
    else:
        sweep.settle_at(pricing.strength)
    if not pricing.tail_lift:
        return sweep
    return sweep.lifted(pricing.tail_lift, pricing.tail_demand or tail_demand_in(components.graph))
