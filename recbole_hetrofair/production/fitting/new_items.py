"""Adding a catalogue's new items to a model, at a rate that gives them their share and with prices that spread it.

production/serving/new_items.py says how they are scored.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.reranking.candidates import Pool
from recbole_hetrofair.core.reranking.prices import affordable_users, place_weights
from recbole_hetrofair.core.reranking.selection import best_unordered
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.components import Components, with_parts
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.serving.model_file import ModelFileData, pack_ids
from recbole_hetrofair.production.serving.scorer import Scorer

# How many of the nearest items a new one borrows from: of those that have interactions, and of the other new ones.
_TEXT_NEIGHBOURS = 200
_NEW_NEIGHBOURS = 20
# How much an item's LocalRidge score counts when it lends to a new one. An encoder finds better neighbours than
# words do, and so needs less of it.
_BORROW_FOR_WORDS = 10.0
_BORROW_FOR_AN_ENCODER = 3.0
_USERS_THAT_SET_THE_PRICES = 5000
_USERS_THAT_SET_THE_SCALE = 500
_LEAST_TYPICAL_SUITABILITY = 0.01
_PRICE_ROUNDS = 20
_BISECTIONS = 30
_HIGHEST_RATE = 100.0
_PHASES = (np.arange(200) + 0.5) / 200
# Price strengths, in units of a typical user's best suitability. The first that spreads the share enough is taken.
_STRENGTHS = (0.02, 0.05, 0.1, 0.2, 0.4)
# The share is spread enough when the most exposed new items, the leaders, take at most this part of it.
_N_LEADERS = 10
_MOST_FOR_THE_LEADERS = 1 / 3
# With few new items, any ten of them must take much. The leaders may always take this many times an even part.
_LEADERS_ALLOWANCE = 1.2
# Keeps the logarithm finite for an item without exposure.
_EXPOSURE_OFFSET = 0.1
_POOL_SIZE = 150


def _shares_by_rank(rate: float, n_items: int, places: int) -> np.ndarray:
    """Return the share of a list's exposure that a user's best new item has, the second best, and so on."""
    ranks = np.arange(min(n_items, places))
    others_ahead = np.floor((ranks + 1 - _PHASES[:, None]) / rate).astype(np.int64)
    weights = np.append(place_weights(places), 0)
    return weights[np.minimum(others_ahead + ranks, places)].mean(axis=0) / weights.sum()


def _rate_for(share: float, n_items: int, places: int) -> float:
    low = 0.0
    high = _HIGHEST_RATE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _shares_by_rank(middle, n_items, places).sum() < share:
            low = middle
        else:
            high = middle
    return high


def _exposure(pool: Pool, prices: np.ndarray, shares_by_rank: np.ndarray) -> np.ndarray:
    """Return each new item's exposure under these prices, at a mean of 1."""
    order = np.argsort(prices[pool.items] - pool.relevance, axis=1)[:, : len(shares_by_rank)]
    listed = np.take_along_axis(pool.items, order, axis=1)
    exposure = np.bincount(listed.ravel(), np.tile(shares_by_rank[: listed.shape[1]], len(listed)), len(prices))
    return exposure / exposure.mean()


def _prices_at(exposure: np.ndarray, strength: float) -> np.ndarray:
    return (strength * np.log(exposure + _EXPOSURE_OFFSET)).astype(np.float32)


def _find_prices(pool: Pool, n_items: int, shares_by_rank: np.ndarray, strength: float) -> np.ndarray:
    """Return the new items' prices at this strength, by the Frank-Wolfe steps that prices.py describes."""
    exposure = np.ones(n_items)
    for step in range(_PRICE_ROUNDS):
        latest_exposure = _exposure(pool, _prices_at(exposure, strength), shares_by_rank)
        exposure += 2 / (step + 3) * (latest_exposure - exposure)
    return _prices_at(exposure, strength)


def _prices_and_rate(pool: Pool, n_items: int, share: float, places: int) -> tuple[np.ndarray, float]:
    """Return the prices and the rate that give the `n_items` new items this share, spread among them.

    The rate is the number of new items for each other item of a list. `pool` holds some users' best new items.
    """
    if not share:
        return np.zeros(n_items, np.float32), 0.0
    rate = _rate_for(share, n_items, places)
    shares_by_rank = _shares_by_rank(rate, n_items, places)
    if not shares_by_rank.any():  # a share too small to show among the phases
        return np.zeros(n_items, np.float32), rate
    most_for_the_leaders = max(_MOST_FOR_THE_LEADERS, _LEADERS_ALLOWANCE * _N_LEADERS / n_items)
    for strength in _STRENGTHS:
        prices = _find_prices(pool, n_items, shares_by_rank, strength)
        exposure = _exposure(pool, prices, shares_by_rank)
        if np.sort(exposure)[-_N_LEADERS:].sum() <= most_for_the_leaders * exposure.sum():
            break
    return prices, rate


def _neighbour_arrays(texts: ItemTexts, item_ids: Sequence[str], new_ids: Sequence[str]) -> Arrays:
    """Return each new item's nearest items by text, weighted by their squared similarity."""
    new_texts = texts.of(new_ids)
    known_texts = texts.of(["", *item_ids])  # the empty id is the padding
    known_neighbours = new_texts.nearest(known_texts, _TEXT_NEIGHBOURS).power(2)
    new_neighbours = new_texts.nearest_others(_NEW_NEIGHBOURS).power(2)
    neighbours = sp.hstack([known_neighbours, new_neighbours], format="csr")
    # An item that reads like no item with interactions still counts for a history of other new ones.
    totals = np.asarray(known_neighbours.sum(axis=1)).ravel()
    totals = np.where(totals > 0, totals, 1)
    return {
        **SparseRows.of(neighbours).as_arrays("new.neighbours"),
        **SparseRows.of(neighbours.T.tocsr()).as_arrays("new.lenders"),
        "new.scale": (1 / totals).astype(np.float32),
        "new.prices": np.zeros(len(new_ids), np.float32),
    }


def _best_suited(content: ModelFileData, users: np.ndarray) -> Pool:
    """Return each user's most suitable new items, with the users in any order."""
    scorer = Scorer(content)
    assert scorer.new_items is not None
    pools = []
    for chunk in scorer.chunks(scorer.stored_queries(users), with_products=False):
        batch, histories = scorer.batch_of(chunk.queries)
        suitability = scorer.new_items.suitabilities(batch, histories)
        items, relevance = best_unordered(suitability, _POOL_SIZE)
        pools.append(Pool(items, relevance))
    return Pool.joined(pools)


def with_new_items(content: ModelFileData, components: Components, recipe: Recipe, new_ids: list[str]) -> ModelFileData:
    """Return the model with these items, at the rate that gives them their share in lists without caps or bonuses."""
    texts = components.catalog
    assert texts is not None
    snapshot = components.snapshot
    arrays = _neighbour_arrays(texts, snapshot.item_ids, new_ids) | components.terms.get(LocalRidgeTerm.name).arrays
    borrow = _BORROW_FOR_WORDS if texts.vectors.encoded is None else _BORROW_FOR_AN_ENCODER
    content = with_parts(content, arrays | {"new_item_ids": pack_ids(new_ids)}, borrow=borrow)

    n_users = min(_USERS_THAT_SET_THE_PRICES, affordable_users(snapshot.items.size + len(new_ids)))
    shuffled_users = 1 + np.random.default_rng(recipe.seed).permutation(snapshot.users.size - 1)  # 0 is padding
    users = shuffled_users[:n_users]
    # The noise in a suitability has a fixed size, so the scale comes first.
    best_of_each = _best_suited(content, users[:_USERS_THAT_SET_THE_SCALE]).relevance.max(axis=1)
    typical_best = max(float(np.median(best_of_each)), _LEAST_TYPICAL_SUITABILITY)
    content = with_parts(content, {"new.scale": arrays["new.scale"] / np.float32(typical_best**2)})

    pool = _best_suited(content, users)
    prices, rate = _prices_and_rate(pool, len(new_ids), texts.options.new_item_share, recipe.pricing.places)
    return with_parts(content, {"new.prices": prices, "new.rate": np.array([rate], np.float32)})
