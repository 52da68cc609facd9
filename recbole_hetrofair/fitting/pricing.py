"""Setting a model's prices on the lists that the serving code gives."""

import functools
from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.fitting.components import Components
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.fitting.targets import default_caps, on_items_with_rows, promised_targets
from recbole_hetrofair.reranking.candidate_pool import CandidatePool
from recbole_hetrofair.reranking.caps import Caps
from recbole_hetrofair.reranking.exposure_targets import tail_demand_in
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.priced_lists import PricedLists, WholeRows
from recbole_hetrofair.reranking.prices import PriceSweep, affordable_users, pool_size, sampled_users
from recbole_hetrofair.reranking.selection import best_unordered
from recbole_hetrofair.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.serving.lists import sparse_ranker
from recbole_hetrofair.serving.queries import Query
from recbole_hetrofair.serving.scorer import Scorer

# Up to this many cells, users' whole rows of scores are kept. Beyond that, their best candidates are.
MOST_CELLS_KEPT = 60_000_000
POOL_WIDTH = 1500  # the candidates of each user
_LEAST_CANDIDATES_PER_PLACE = 6
# Where time counts, prices are set on the latest users: this many, or one for every ten items if that is more.
_LEAST_RECENT_USERS = 1000
_ITEMS_PER_RECENT_USER = 10


def _whole_rows(scorer: Scorer, users: Sequence[Query]) -> np.ndarray:
    scores = np.empty((len(users), len(scorer.popularity)), np.float32)
    for chunk in scorer.chunks(users):
        scores[chunk.places] = scorer.scores(chunk.queries, chunk.products)
    return scores


def _best_of(scores: np.ndarray, prices: np.ndarray, width: int) -> Pool:
    """Return each user's best items after prices, with their scores before prices."""
    items, _ = best_unordered(scores - prices, width)
    return Pool(items.astype(np.int32), np.take_along_axis(scores, items, axis=1))


def _empty_pool(n_users: int, width: int) -> Pool:
    return Pool(np.zeros((n_users, width), np.int32), np.full((n_users, width), -np.inf, np.float32))


def _best_candidates(scorer: Scorer, users: Sequence[Query], prices: np.ndarray, width: int) -> Pool:
    pool = _empty_pool(len(users), min(width, len(prices)))
    ranker = sparse_ranker(scorer, further_bonuses=-prices)
    if ranker is not None and all(map(ranker.covers, users)):
        for places in ranker.blocks(users):
            items, priced_scores = ranker.best([users[place] for place in places], pool.items.shape[1])
            pool.items[places] = items
            pool.relevance[places] = priced_scores + prices[items]
        return pool
    for chunk in scorer.chunks(users):
        scores = scorer.scores(chunk.queries, chunk.products)
        pool.items[chunk.places], pool.relevance[chunk.places] = _best_of(scores, prices, width)
    return pool


def _standardised_candidates(scorer: Scorer, users: Sequence[Query], prices: np.ndarray) -> Pool:
    """This blend scales a user's scores before it charges prices, so it draws its own candidates."""
    n_items = len(prices)
    listable_share = 1 - len(scorer.unlisted) / n_items
    width = min(n_items, int(pool_size(scorer.blend.places) / listable_share))
    pool = _empty_pool(len(users), width)
    for chunk in scorer.chunks(users):
        blend = scorer.blend_for(chunk.queries[0])
        assert isinstance(blend, StandardisedBlend)
        batch, _ = scorer.batch_of(chunk.queries, chunk.products)
        pool.items[chunk.places], pool.relevance[chunk.places] = blend.pool(batch, prices, width)
    pool.relevance[np.isin(pool.items, scorer.unlisted)] = -np.inf
    return pool


def exact_candidates(scorer: Scorer, users: Sequence[Query], places: int, caps: Caps | None) -> PricedLists:
    """Return candidates whose lists are those of the scorer's whole rows less any prices, exact ties aside."""
    if len(users) * len(scorer.popularity) <= MOST_CELLS_KEPT:
        return WholeRows(_whole_rows(scorer, users), caps)
    draw = functools.partial(
        _best_candidates, scorer, users, width=max(POOL_WIDTH, _LEAST_CANDIDATES_PER_PLACE * places)
    )
    return CandidatePool(draw, follows_prices=True, caps=caps)


def candidates_of(components: Components, recipe: Recipe, users: np.ndarray, places: int) -> PricedLists:
    """Return these users' candidates among the items that have rows, for lists of this many places."""
    scorer = Scorer(components.blended(recipe))
    queries = scorer.stored_queries(users)
    if not recipe.is_learned:
        return CandidatePool(functools.partial(_standardised_candidates, scorer, queries))
    return exact_candidates(scorer, queries, places, default_caps(components, recipe.promises))


def price_users(components: Components, recipe: Recipe) -> np.ndarray:
    """Return the users whose lists the prices are set on. Where time counts, the latest stand for those to come."""
    graph = components.graph
    most_users = min(recipe.pricing.most_users, affordable_users(graph.n_items))
    if not components.follows_time:
        return sampled_users(graph.user_degree, most_users, recipe.seed)
    n_recent = max(_LEAST_RECENT_USERS, graph.n_items // _ITEMS_PER_RECENT_USER)
    return components.snapshot.by_last_row[: min(most_users, n_recent)]


def price_sweep(components: Components, recipe: Recipe) -> PriceSweep:
    """A standardised blend is priced as in its run, which knows of no promises."""
    pricing = recipe.pricing
    targets = promised_targets(components, recipe.promises) if recipe.is_learned else []
    return PriceSweep(
        candidates_of(components, recipe, price_users(components, recipe), pricing.places),
        components.graph.item_degree,
        pricing.places,
        pricing.curve,
        n_barred=len(components.unlisted),
        targets=on_items_with_rows(targets, components.graph.n_items),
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
