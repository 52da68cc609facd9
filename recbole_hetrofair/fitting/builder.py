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
    new_item_share: float | None  # their share of the exposure as it was met; None without new items


def build(components: Components, recipe: Recipe, known_prices: np.ndarray | None = None) -> BuiltModel:
    """`known_prices` saves finding them again, where a run has found them for these very rows and this recipe."""
    snapshot = components.snapshot
    arrays = {"user_ids": pack_ids(snapshot.user_ids), "item_ids": pack_ids(snapshot.item_ids)}
    if recipe.pricing.strength:
        if known_prices is None or len(components.unlisted):  # a run bars no item
            known_prices = find_prices(components, recipe)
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
    return BuiltModel(*with_new_items(content, components, recipe, new_ids))
