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

# Up to this many cells, users' whole rows of scores are kept, and candidates are drawn from them. Beyond that, each
# draw scores the users again.
MOST_CELLS_KEPT = 30_000_000
POOL_WIDTH = 1500  # the candidates of each user
# Where time counts, prices are set on the latest users: this many, or one for every ten items if that is more.
_LEAST_RECENT_USERS = 1000
_ITEMS_PER_RECENT_USER = 10


def _whole_rows(scorer: Scorer, users: np.ndarray) -> np.ndarray:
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


def _best_candidates(scorer: Scorer, users: np.ndarray, prices: np.ndarray, width: int) -> Pool:
    pool = _empty_pool(len(users), min(width, len(prices)))
    for chunk in scorer.chunks(users):
        scores = scorer.scores(chunk.queries, chunk.products)
        pool.items[chunk.places], pool.relevance[chunk.places] = _best_of(scores, prices, width)
    return pool


def _standardised_candidates(scorer: Scorer, users: np.ndarray, prices: np.ndarray) -> Pool:
    """This blend scales a user's scores before it charges prices, so it draws its own candidates."""
    n_items = len(prices)
    listable_share = 1 - len(scorer.unlisted) / n_items
    width = min(n_items, int(pool_size(scorer.blend.places) / listable_share))
    pool = _empty_pool(len(users), width)
    for chunk in scorer.chunks(users):
        blend = scorer.blend_for(chunk.products)
        assert isinstance(blend, StandardisedBlend)
        batch, _ = scorer.batch_of(chunk.queries, chunk.products)
        pool.items[chunk.places], pool.relevance[chunk.places] = blend.pool(batch, prices, width)
    pool.relevance[np.isin(pool.items, scorer.unlisted)] = -np.inf
    return pool


def candidates_of(scorer: Scorer, users: np.ndarray, places: int) -> CandidatePool:
    """Return these users' candidates for lists of this many places. `scorer` must have no prices yet."""
    if isinstance(scorer.blend, StandardisedBlend):
        return CandidatePool(lambda prices: _standardised_candidates(scorer, users, prices))
    width = max(POOL_WIDTH, 2 * places)
    if len(users) * len(scorer.popularity) > MOST_CELLS_KEPT:
        return CandidatePool(lambda prices: _best_candidates(scorer, users, prices, width), follows_prices=True)
    scores = _whole_rows(scorer, users)
    has_all_items = width >= scores.shape[1]
    return CandidatePool(lambda prices: _best_of(scores, prices, width), follows_prices=not has_all_items)


def price_users(components: Components, recipe: Recipe) -> np.ndarray:
    """Return the users whose lists the prices are set on. Where time counts, the latest stand for those to come."""
    graph = components.graph
    most_users = min(recipe.pricing.most_users, affordable_users(graph.n_items))
    if not components.follows_time:
        return sampled_users(graph.user_degree, most_users, recipe.seed)
    n_recent = max(_LEAST_RECENT_USERS, graph.n_items // _ITEMS_PER_RECENT_USER)
    return components.snapshot.by_last_row[: min(most_users, n_recent)]


def price_sweep(components: Components, recipe: Recipe) -> PriceSweep:
    scorer = Scorer(components.blended(recipe))
    candidates = candidates_of(scorer, price_users(components, recipe), recipe.pricing.places)
    return PriceSweep(
        candidates,
        components.graph.item_degree,
        recipe.pricing.places,
        recipe.pricing.curve,
        n_barred=len(components.unlisted),
    )


def find_prices(components: Components, recipe: Recipe) -> np.ndarray:
    """Return each item's price at the recipe's strength, reached in the same way as when that was chosen."""
    sweep = price_sweep(components, recipe)
    if not recipe.is_learned:
        return sweep.settle_at(recipe.pricing.strength)
    for strength in recipe.pricing.steps:
        prices = sweep.move_to(strength)
    return prices
