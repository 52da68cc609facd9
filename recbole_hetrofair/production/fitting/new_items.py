"""Adding a catalogue's new items to a model. reranking/new_items.py says how they are scored."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.reranking.pools import Pool
from recbole_hetrofair.core.reranking.prices import affordable_users
from recbole_hetrofair.core.reranking.selection import best_unordered
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting import new_item_share
from recbole_hetrofair.production.fitting.components import Components, with_parts
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.serving.model_file import ModelFileData, pack_ids
from recbole_hetrofair.production.serving.scorer import Scorer

# How many of the nearest items a new one borrows from: of those that have rows, and of the other new ones.
_TEXT_NEIGHBOURS = 200
_NEW_NEIGHBOURS = 20
# How much an item's LocalRidge score counts when it lends to a new one. An encoder finds better neighbours than
# words do, and so needs less of it.
_BORROW_FOR_WORDS = 10.0
_BORROW_FOR_AN_ENCODER = 3.0
_USERS_THAT_SET_THE_PRICES = 5000
_USERS_THAT_SET_THE_SCALE = 500
_LEAST_TYPICAL_SUITABILITY = 0.01


def _neighbour_arrays(texts: ItemTexts, item_ids: Sequence[str], new_ids: Sequence[str]) -> Arrays:
    """Return each new item's nearest items by text, weighted by their squared similarity."""
    new_texts = texts.of(new_ids)
    known_texts = texts.of(["", *item_ids])  # the empty id is the padding
    lenders = new_texts.nearest(known_texts, _TEXT_NEIGHBOURS).power(2)
    new_neighbours = new_texts.nearest_others(_NEW_NEIGHBOURS).power(2)
    neighbours = sp.hstack([lenders, new_neighbours], format="csr")
    # An item that reads like no item with rows still counts for a history of other new ones.
    totals = np.asarray(lenders.sum(axis=1)).ravel()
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
        items, relevance = best_unordered(suitability, new_item_share.POOL_SIZE)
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

    placement = new_item_share.place_new_items(
        _best_suited(content, users),
        n_items=len(new_ids),
        share=texts.options.new_item_share,
        places=recipe.pricing.places,
    )
    return with_parts(content, {"new.prices": placement.prices, "new.rate": np.array([placement.rate], np.float32)})
