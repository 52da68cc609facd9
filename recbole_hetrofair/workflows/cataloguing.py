"""What a catalogue adds to a model: its new items, its filters, and what a refresh needs of it."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.data.catalog import Catalog
from recbole_hetrofair.data.twin_ids import describe_twins, twin_ids
from recbole_hetrofair.reranking import new_item_share
from recbole_hetrofair.reranking.item_weights import SparseRows
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.selection import best_unordered
from recbole_hetrofair.reranking.terms import LocalRidgeTerm
from recbole_hetrofair.reranking.terms.base import Arrays
from recbole_hetrofair.serving.model_file import pack_ids, pack_json
from recbole_hetrofair.workflows.draft import Draft, affordable_users, passes
from recbole_hetrofair.workflows.item_texts import ItemTexts

logger = logging.getLogger(__name__)

_LENDERS = 200
_NEW_NEIGHBOURS = 20
# An encoder's neighbours are better, and need less of LocalRidge.
_BORROW_FOR_WORDS, _BORROW_FOR_AN_ENCODER = 10.0, 3.0
_SAMPLED_USERS = 5000
_NEAR_ENOUGH = 0.8


def _neighbour_arrays(texts: ItemTexts, item_ids: Sequence[str], new_ids: Sequence[str]) -> Arrays:
    fresh = texts.of(new_ids)
    lenders = fresh.nearest(texts.of(["", *item_ids]), _LENDERS).power(2)
    neighbours = sp.hstack([lenders, fresh.nearest_others(_NEW_NEIGHBOURS).power(2)], "csr")
    # An item that reads like no item with rows still counts for a history of other new ones.
    totals = np.asarray(lenders.sum(axis=1)).ravel()
    totals = np.where(totals > 0, totals, 1)
    return {
        **SparseRows.of(neighbours).as_arrays("new.neighbours"),
        **SparseRows.of(neighbours.T.tocsr()).as_arrays("new.lenders"),
        "new.scale": (1 / totals).astype(np.float32),
        "new.prices": np.zeros(len(new_ids), np.float32),
    }


def _best_suited(draft: Draft, users: np.ndarray) -> Pool:
    scorer = draft.scorer()
    assert scorer.new_items is not None
    pools = []
    for _, questions, _ in passes(scorer, users):
        suits = scorer.new_items.suits(*scorer.queries(questions))
        pools.append(Pool(*best_unordered(suits, new_item_share.POOL_SIZE)))
    return Pool.joined(pools)


def with_new_items(draft: Draft, texts: ItemTexts, new_ids: Sequence[str]) -> tuple[Draft, float]:
    """Also returns the share of the exposure that they get, among a sample of all users."""
    settings = draft.terms.evidence.settings
    arrays = _neighbour_arrays(texts, draft.snapshot.item_ids, new_ids) | draft.terms.get(LocalRidgeTerm.name).arrays
    borrow = _BORROW_FOR_WORDS if texts.vectors.encoded is None else _BORROW_FOR_AN_ENCODER
    draft = draft.with_arrays(arrays, borrow=borrow)
    most = min(_SAMPLED_USERS, affordable_users(draft.snapshot.items.size + len(new_ids)))
    users = 1 + np.random.default_rng(settings["seed"]).permutation(draft.snapshot.users.size - 1)[:most]
    # The suits' noise has a fixed size, so their scale comes first.
    typical_best = max(float(np.median(_best_suited(draft, users[:500]).relevance.max(axis=1))), 0.01)
    draft = draft.with_arrays({"new.scale": arrays["new.scale"] / np.float32(typical_best**2)})
    share, places = texts.options.new_item_share, settings["price_places"]
    placement = new_item_share.place_new_items(_best_suited(draft, users), len(new_ids), share, places)
    return draft.with_arrays({"new.prices": placement.prices, "new.thresholds": placement.thresholds}), placement.share


def _filter_arrays(catalog: Catalog, item_ids: Sequence[str]) -> Arrays:
    """A sorted list of items for each value of each column, and for each cell that `where` may name whole."""
    lists: list[list[int]] = []
    rows = catalog.rows_of(item_ids)

    def add_lists(values: list[list[str]]) -> dict[str, int]:
        """Returns the place of each value's list."""
        having = defaultdict(list)
        for number, row in enumerate(rows, 1):
            for value in values[row] if row >= 0 else ():
                having[value].append(number)
        places = {value: place for place, value in enumerate(having, len(lists))}
        lists.extend(having.values())
        return places

    of_values = {column: add_lists(values) for column, values in catalog.filters.items()}
    of_whole_cells = {
        column: add_lists([[cell] if cell else [] for cell in cells]) for column, cells in catalog.whole_cells.items()
    }
    return {
        "filters.values": pack_json(of_values),
        "filters.whole_cells": pack_json(of_whole_cells),
        "filters.starts": np.cumsum([0, *map(len, lists)], dtype=np.int64),
        "filters.items": np.array([number for numbers in lists for number in numbers], np.int32),
    }


def with_catalog(draft: Draft, texts: ItemTexts) -> tuple[Draft, float | None]:
    """Also returns the new items' share of the exposure, if there are any."""
    catalog, item_ids = texts.catalog, draft.snapshot.item_ids
    logged = set(draft.snapshot.log.item_ids)
    new_ids = [item for item in catalog.item_ids if item not in logged]
    if twins := twin_ids(catalog.item_ids, draft.snapshot.log.item_ids):
        logger.warning("%s", describe_twins(twins))
    arrays = {"catalog": pack_json(asdict(catalog)), **_filter_arrays(catalog, item_ids + new_ids)}
    if texts.options.only_catalog:
        arrays["unlisted"] = 1 + np.flatnonzero(np.array(catalog.rows_of(item_ids)) < 0)
    if not new_ids:
        return draft.with_arrays(arrays), None
    draft, share = with_new_items(draft.with_arrays(arrays | {"new_item_ids": pack_ids(new_ids)}), texts, new_ids)
    if share < _NEAR_ENOUGH * texts.options.new_item_share:
        logger.warning("The %d new items can take only %.1f%% of the exposure.", len(new_ids), 100 * share)
    return draft, share
