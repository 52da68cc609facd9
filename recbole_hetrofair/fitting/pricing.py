"""Setting a model's prices on the lists that the serving code gives."""

import numpy as np

from recbole_hetrofair.backtest.folds import affordable_users
from recbole_hetrofair.fitting.components import Components
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.reranking.candidate_pool import CandidatePool
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.prices import PriceSweep, pool_size, sampled_users
from recbole_hetrofair.reranking.selection import best_unordered
from recbole_hetrofair.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.serving.scorer import Scorer

# Whole rows of scores are kept up to this many cells. Beyond that, each user's best candidates are.
MOST_CELLS_KEPT = 30_000_000
POOL_WIDTH = 1500
_LEAST_RECENT_USERS = 1000
_ITEMS_PER_RECENT_USER = 10


def _whole_rows(scorer: Scorer, users: np.ndarray) -> Pool:
    n_items = len(scorer.popularity)
    relevance = np.empty((len(users), n_items), np.float32)
    for chunk in scorer.chunks(users):
        relevance[chunk.places] = scorer.scores(chunk.queries, chunk.products)
    return Pool(np.tile(np.arange(n_items, dtype=np.int32), (len(users), 1)), relevance)


def _empty_pool(n_users: int, width: int) -> Pool:
    return Pool(np.zeros((n_users, width), np.int32), np.full((n_users, width), -np.inf, np.float32))


def _best_candidates(scorer: Scorer, users: np.ndarray, prices: np.ndarray) -> Pool:
    pool = _empty_pool(len(users), POOL_WIDTH)
    for chunk in scorer.chunks(users):
        scores = scorer.scores(chunk.queries, chunk.products)
        scores -= prices
        items, values = best_unordered(scores, POOL_WIDTH)
        pool.items[chunk.places] = items
        pool.relevance[chunk.places] = values + prices[items]
    return pool


def _standardised_candidates(scorer: Scorer, users: np.ndarray, prices: np.ndarray) -> Pool:
    """This blend scales a user's scores before it charges prices, so it draws its own candidates."""
    n_items = len(prices)
    listable_share = 1 - len(scorer.unlisted) / n_items
    pool = _empty_pool(len(users), min(n_items, int(pool_size(scorer.blend.places) / listable_share)))
    for chunk in scorer.chunks(users):
        blend = scorer.blend_for(chunk.products)
        assert isinstance(blend, StandardisedBlend)
        batch, _ = scorer.batch_of(chunk.queries, chunk.products)
        pool.items[chunk.places], pool.relevance[chunk.places] = blend.pool(batch, prices, pool.items.shape[1])
    pool.relevance[np.isin(pool.items, scorer.unlisted)] = -np.inf
    return pool


def candidates_of(scorer: Scorer, users: np.ndarray) -> CandidatePool:
    """`scorer` has no prices yet."""
    if isinstance(scorer.blend, StandardisedBlend):
        return CandidatePool(lambda prices: _standardised_candidates(scorer, users, prices))
    n_items = len(scorer.popularity)
    if n_items <= POOL_WIDTH or len(users) * n_items <= MOST_CELLS_KEPT:
        return CandidatePool(lambda _: _whole_rows(scorer, users))
    return CandidatePool(lambda prices: _best_candidates(scorer, users, prices), follows_prices=True)


def price_users(components: Components, recipe: Recipe) -> np.ndarray:
    """Those whose lists the prices even out. Where time counts, the latest users stand for those to come."""
    graph = components.graph
    most = min(recipe.pricing.most_users, affordable_users(graph.n_items))
    if not components.follows_time:
        return sampled_users(graph.user_degree, most, recipe.seed)
    n_recent = max(_LEAST_RECENT_USERS, graph.n_items // _ITEMS_PER_RECENT_USER)
    return components.snapshot.by_last_row[: min(most, n_recent)]


def price_sweep(components: Components, recipe: Recipe) -> PriceSweep:
    candidates = candidates_of(Scorer(components.blended(recipe)), price_users(components, recipe))
    return PriceSweep(
        candidates,
        components.graph.item_degree,
        recipe.pricing.places,
        recipe.pricing.curve,
        n_barred=len(components.unlisted),
    )


def find_prices(components: Components, recipe: Recipe) -> np.ndarray:
    sweep = price_sweep(components, recipe)
    if not recipe.is_learned:  # as in the run that chose the strength
        return sweep.settle_at(recipe.pricing.strength)
    for strength in recipe.pricing.steps:
        prices = sweep.move_to(strength)
    return prices
