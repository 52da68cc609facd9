"""The cold-start ramp: moving a new item gradually from scores by its text to scores by its interactions.

A new item is listed by its text, within the new items' share. Its first interaction makes it a known item with next to
no evidence, and its second may make it a trend. So a refresh holds its exposure within limits around what it had while
it was new, and the limits widen with each of its users.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.graph.sparse_products import largest_of_product
from recbole_hetrofair.core.reranking.candidates import ratio
from recbole_hetrofair.core.reranking.item_weights import history_scores
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.fitting.components import Components, with_parts
from recbole_hetrofair.production.fitting.pricing import banded_scores
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.targets import guarantee_users, served_exposure
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.responder import Responder
from recbole_hetrofair.production.serving.scorer import ColdStartRamp, Scorer

# By an item's number of users: the factor by which its exposure may differ from what it had while it was new. Up to
# five users, no two neighbours' product is above 2.5, so even a jump from limit to limit changes the exposure by less.
_FACTORS = np.array([1, 1.1, 1.2, 1.3, 1.45, 1.7, 4, 10, 25, 60, 150])
# An item that finds no further users moves on too: each such share of the log since its first user counts as one.
_AGE_PER_STEP = 0.01
_LEAST_USERS = 500
_USERS_THAT_SHOW_THE_SPAN = 200
_MOST_SCORES = 2_000_000  # users x items on the ramp
_TEXT_NEIGHBOURS = 200
_RIDGE_WEIGHT = 3.0
_MOST_SOURCES = 1000  # of the items whose users an item is lifted for
# An item that had less exposure than this may rise as if it had had this much.
_LEAST_SHARE = 2e-5


def exposure_while_new(earlier: ModelFileData, components: Components) -> dict[str, float]:
    """Return by id the share of the exposure that an item had while it was new, for the items that have users now.

    These are the earlier model's new items, and those that were on its own ramp.
    """
    settings = earlier.scoring["settings"]
    shares = dict(settings.get("hand_over", {}))
    new_ids = earlier.ids("new_item_ids")
    if not new_ids or not earlier.description["figures"].get("new_item_share"):
        return shares
    places_among_new = np.flatnonzero(components.snapshot.item_numbers(new_ids))
    if not len(places_among_new):
        return shares
    responder = Responder(earlier)
    scorer = responder.scorer
    exposure = served_exposure(responder, scorer.stored_queries(guarantee_users(scorer, settings["seed"])))
    return shares | {new_ids[place]: float(exposure[scorer.n_known + place]) for place in places_among_new}


def _ramp_steps(components: Components, items: np.ndarray) -> np.ndarray:
    """Return each item's place in `_FACTORS`, which need not be whole."""
    steps = components.graph.item_degree[items].astype(float)
    timeline = components.terms.inputs.timeline
    if timeline is not None:
        first_interaction_ages = np.zeros(components.graph.n_items)
        np.maximum.at(first_interaction_ages, timeline.items, timeline.ages())
        steps = np.maximum(steps, first_interaction_ages[items] / _AGE_PER_STEP)
    return steps


def _text_affinities(components: Components, items: np.ndarray) -> sp.csr_matrix:
    """Return these items x all items: how well each suits a user with the other in their history, by its text."""
    assert components.catalog is not None
    texts = components.catalog.of(["", *components.snapshot.item_ids])  # the empty id is the padding
    text_neighbours = texts.take(items).nearest(texts, _TEXT_NEIGHBOURS).power(2)
    ridge = components.matrix_of(LocalRidgeTerm)
    ridge.data = np.maximum(ridge.data, 0)
    sources = (sp.identity(components.graph.n_items) + _RIDGE_WEIGHT * ridge.T).tocsr()
    sources.eliminate_zeros()
    return largest_of_product(text_neighbours, sources, _MOST_SOURCES)


class RampLimits(NamedTuple):
    """The items on the ramp, and the least and the most of the exposure that each may have."""

    items: np.ndarray
    least: np.ndarray
    most: np.ndarray


def _lifts_by_text(scorer: Scorer, components: Components, items: np.ndarray, steps: np.ndarray, seed: int) -> Arrays:
    """At first, an item is lifted for the users whom it suits best by as much as a list's top differs from its end."""
    n_users = int(np.clip(_MOST_SCORES // len(items), _LEAST_USERS, None))
    users = np.random.default_rng(seed).permutation(guarantee_users(scorer, seed))[:n_users]
    queries = scorer.stored_queries(users)
    batch, _ = scorer.batch_of(queries)
    affinities = _text_affinities(components, items).T.tocsr()
    by_user = history_scores(SparseRows.of(affinities), batch.weighed(ColdStartRamp.recency_power), len(items))
    span = banded_scores(scorer, queries[:_USERS_THAT_SHOW_THE_SPAN], caps=None).score_scale(scorer.blend.places)
    scales = ratio((1 - steps / len(_FACTORS)) * span, by_user.max(axis=0)).astype(np.float32)
    entries = affinities.data * scales[affinities.indices], items[affinities.indices], affinities.indptr
    return ColdStartRamp.arrays_of(sp.csr_matrix(entries, (scorer.n_known, scorer.n_known)), components.terms.inputs)


def with_cold_start_ramp(
    content: ModelFileData, components: Components, recipe: Recipe, shares: Mapping[str, float]
) -> tuple[ModelFileData, RampLimits | None]:
    """Return the model that lifts by their text those of these items that are still young, and their limits.

    `shares` is what `exposure_while_new` returned. meeting_shares.py holds the items within those limits.
    """
    assert components.catalog is not None
    ids = np.array(list(shares), object)
    items = components.snapshot.item_numbers(list(ids))
    steps = _ramp_steps(components, items)
    is_young = (items > 0) & (steps < len(_FACTORS) - 1) & ~np.isin(items, components.unlisted)
    if not is_young.any():
        return with_parts(content, {}, hand_over={}), None
    ids = ids[is_young]
    items = items[is_young]
    steps = steps[is_young]
    former_shares = np.array([shares[item] for item in ids])

    factors = np.exp(np.interp(steps, np.arange(len(_FACTORS)), np.log(_FACTORS)))
    least = former_shares / factors
    # Together they are held up to no more than the new items' share.
    least *= min(1, components.catalog.options.new_item_share / max(least.sum(), _LEAST_SHARE))
    most = np.maximum(former_shares, _LEAST_SHARE) * factors

    arrays = _lifts_by_text(Scorer(content), components, items, steps, recipe.seed)
    content = with_parts(content, arrays, hand_over={item: shares[item] for item in ids})
    return content, RampLimits(items, least, most)
