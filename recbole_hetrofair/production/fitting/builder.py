"""The one way to a finished model. Each test window, the last fit and every refresh take it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.graph.sparse_products import largest_of_product
from recbole_hetrofair.core.reranking.exposure_targets import Target
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import Text
from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.fitting.cold_start_ramp import exposure_while_new, with_cold_start_ramp
from recbole_hetrofair.production.fitting.components import Components, with_parts
from recbole_hetrofair.production.fitting.filter_index import filter_arrays
from recbole_hetrofair.production.fitting.meeting_shares import with_guarantees_met, with_shares_for_visitors
from recbole_hetrofair.production.fitting.new_items import with_new_items
from recbole_hetrofair.production.fitting.pricing import finished_sweep
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.targets import guarantee_targets, new_items_target
from recbole_hetrofair.production.serving.model_file import ModelFileData, pack_ids

# For the lists of alike items.
_WEIGHT_OF_SHARED_USERS = 2
_DAMPING = 5
_NEAREST_BY_USERS = 100
_ALIKE_ITEMS = 50


class BuiltModel(NamedTuple):
    content: ModelFileData  # all that serving needs; `pack` adds what else a file holds
    recipe: Recipe
    targets: Sequence[Target] = ()  # its guarantees: the shares, the small providers' and the new items'


def _alike_arrays(components: Components) -> Arrays:
    """Return the items that are most like each item, for a model with text:

        alike_ij = K_ij + 2 * (the number of users of both) / sqrt((d_i + 5) (d_j + 5))

    K is the cosine of the texts, and d an item's number of users. Each part counts for an item's nearest ones by it.
    """
    graph = components.graph
    # The term's matrix has squared cosines, with an item's nearest ones in its column.
    by_text = components.matrix_of(Text).T.sqrt()
    users = (graph.matrix @ sp.diags((graph.item_degree + _DAMPING) ** -0.5)).tocsr()
    by_users = largest_of_product(users.T.tocsr(), users, _NEAREST_BY_USERS)
    both = (by_text + _WEIGHT_OF_SHARED_USERS * by_users).tocsr()
    nearest = largest_of_product(sp.identity(graph.n_items, format="csr"), both, _ALIKE_ITEMS)  # of each row
    return SparseRows.of(nearest).as_arrays("alike")


def _priced(
    components: Components, recipe: Recipe, targets: Sequence[Target], known_prices: np.ndarray | None
) -> tuple[ModelFileData, dict[str, float]]:
    """Return the blend with its prices, and by name the bonuses that those hold."""
    content = components.blended(recipe)
    if not (recipe.pricing.strength or recipe.pricing.tail_lift or (targets and recipe.is_learned)):
        return content, {}
    # A run lists all items, so its prices do not hold where some are unlisted.
    if known_prices is not None and not len(components.unlisted):
        return with_parts(content, {"prices": known_prices}), {}
    sweep = finished_sweep(components, recipe)
    return with_parts(content, {"prices": sweep.prices}), sweep.bonuses.by_name()


def build(
    components: Components, recipe: Recipe, known_prices: np.ndarray | None = None, earlier: ModelFileData | None = None
) -> BuiltModel:
    """Blend the components by the recipe and set the prices. With a catalogue, add new items and meet the guarantees.

    Pass `known_prices` where a run has already found the prices for this very snapshot and recipe. The new items of
    an `earlier` model, which this one replaces, go through the cold-start ramp.
    """
    snapshot = components.snapshot
    targets = guarantee_targets(components, recipe.guarantees)
    content, bonuses_in_prices = _priced(components, recipe, targets, known_prices)
    content = with_parts(content, {"user_ids": pack_ids(snapshot.user_ids), "item_ids": pack_ids(snapshot.item_ids)})
    if components.catalog is None:
        return BuiltModel(content, recipe)

    new_ids = components.new_item_ids
    content = with_parts(content, filter_arrays(components.catalog.catalog, snapshot.item_ids + new_ids))
    ramp_limits = None
    if components.catalog.has_text:
        content = with_parts(content, _alike_arrays(components))
        if earlier is not None and (shares_while_new := exposure_while_new(earlier, components)):
            content, ramp_limits = with_cold_start_ramp(content, components, recipe, shares_while_new)
    if new_ids:
        content = with_new_items(content, components, recipe, new_ids)
    with_items = [target for target in targets if target.items.any()]
    if with_items:
        content = with_shares_for_visitors(content, components, recipe, with_items)

    is_new = np.arange(components.graph.n_items + len(new_ids)) >= components.graph.n_items
    of_new_items = new_items_target(is_new, components.catalog.options.new_item_share, targets)
    new_targets = [of_new_items] if of_new_items.share and of_new_items.items.any() else []
    if with_items or new_targets or ramp_limits is not None:
        content = with_guarantees_met(
            content, components, recipe, with_items + new_targets, bonuses_in_prices, ramp_limits
        )
    return BuiltModel(content, recipe, targets + new_targets)
