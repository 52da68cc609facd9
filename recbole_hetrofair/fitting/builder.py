"""The one way to a finished model. Each test window, the last fit and every refresh take it."""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.fitting.components import Components, with_parts
from recbole_hetrofair.fitting.filter_index import filter_arrays
from recbole_hetrofair.fitting.new_items import with_new_items
from recbole_hetrofair.fitting.pricing import find_prices
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.serving.model_file import Content, pack_ids


class BuiltModel(NamedTuple):
    content: Content  # all that serving needs; `pack` adds what else a file holds
    new_item_share: float | None  # the share of the exposure that new items get; None if there are none


def build(components: Components, recipe: Recipe, known_prices: np.ndarray | None = None) -> BuiltModel:
    """Blend the components by the recipe, set the prices, and add the catalogue's filters and new items.

    Pass `known_prices` where a run has found the prices for these very rows and this recipe already.
    """
    snapshot = components.snapshot
    arrays = {"user_ids": pack_ids(snapshot.user_ids), "item_ids": pack_ids(snapshot.item_ids)}
    if recipe.pricing.strength:
        # A run lists all items, so its prices do not hold where some are unlisted.
        if known_prices is None or len(components.unlisted):
            arrays["prices"] = find_prices(components, recipe)
        else:
            arrays["prices"] = known_prices
    content = with_parts(components.blended(recipe), arrays)
    if components.catalog is None:
        return BuiltModel(content, new_item_share=None)

    catalog = components.catalog.catalog
    logged_ids = set(snapshot.log.item_ids)
    new_ids = [item for item in catalog.item_ids if item not in logged_ids]
    content = with_parts(content, filter_arrays(catalog, snapshot.item_ids + new_ids))
    if not new_ids:
        return BuiltModel(content, new_item_share=None)
    content, new_item_share = with_new_items(content, components, recipe, new_ids)
    return BuiltModel(content, new_item_share)
