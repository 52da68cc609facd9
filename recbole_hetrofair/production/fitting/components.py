"""What is learned from a snapshot of a log, before a recipe says how it is combined."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.core.reranking.packed_rows import stored_matrix, unpacked
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm, TermInputs, Text, TrainedModel
from recbole_hetrofair.core.reranking.terms.base import Arrays
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.filter_index import filters_over
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.serving.filters import Filters
from recbole_hetrofair.production.serving.model_file import ModelFileData

_USERS_OF_A_COMMON_ITEM = 5


def fitted_terms(
    snapshot: Snapshot, settings: Mapping[str, Any], catalog: ItemTexts | None, follows_time: bool
) -> FittedTerms:
    """Return the terms for this snapshot, each of which is fitted on first use.

    Those that need the order of the interactions, such as trends, exist only with `follows_time`.
    """
    graph = BipartiteGraph(snapshot.edges.users, snapshot.edges.items, snapshot.users.size, snapshot.items.size)
    texts = None
    if catalog is not None and catalog.has_text:
        texts = catalog.of(["", *snapshot.item_ids])  # the empty id is the padding
    inputs = TermInputs(
        graph=graph,
        settings=settings,
        timeline=snapshot.edges if follows_time else None,
        texts=texts,
        repeats=snapshot.counts is not None,
        timeline_with_repeats=snapshot.with_repeats if follows_time else None,
    )
    return FittedTerms(inputs)


def with_parts(content: ModelFileData, arrays: Arrays, **settings: Any) -> ModelFileData:
    """Return a copy that has these further arrays and settings."""
    scoring = content.scoring | {"settings": content.scoring["settings"] | settings}
    return content._replace(arrays=content.arrays | arrays, description=content.description | {"scoring": scoring})


@dataclass(frozen=True)
class Components:
    snapshot: Snapshot
    terms: FittedTerms
    vectors: TrainedModel | None  # of the graph model, if there is one
    catalog: ItemTexts | None

    @property
    def graph(self) -> BipartiteGraph:
        return self.terms.inputs.graph

    @property
    def follows_time(self) -> bool:
        return self.terms.inputs.timeline is not None

    @cached_property
    def unlisted(self) -> np.ndarray:
        """The items that no list may hold, since --only_catalog is set and the catalogue lacks them."""
        listable_ids = None if self.catalog is None else self.catalog.listable_ids
        is_listable = self.snapshot.is_among(listable_ids)
        return np.flatnonzero(~is_listable)[1:]  # without the padding

    @cached_property
    def is_dead_stock(self) -> np.ndarray:
        """A mask of the items that few users ever interacted with, and none in the later half of the log.

        Prices and the tail lift leave them out. Thousands of them would otherwise make every live item look popular.
        """
        is_rare = self.graph.item_degree < _USERS_OF_A_COMMON_ITEM
        inputs = self.terms.inputs
        timeline = inputs.timeline_with_repeats or inputs.timeline
        if timeline is None or is_rare.all():
            return np.zeros(len(is_rare), bool)
        # The half is that of the common items' interactions, so that the rare ones cannot move it.
        middle_age = np.median(timeline.ages()[~is_rare[timeline.items]])
        recent_counts = np.bincount(timeline.items[timeline.ages() <= middle_age], minlength=len(is_rare))
        return is_rare & (recent_counts == 0) & (self.graph.item_degree > 0)

    @cached_property
    def new_item_ids(self) -> list[str]:
        """The catalogue's items that have no interaction. They are numbered after the others."""
        if self.catalog is None:
            return []
        logged_ids = set(self.snapshot.log.item_ids)
        return [item for item in self.catalog.catalog.item_ids if item not in logged_ids]

    @cached_property
    def filters(self) -> Filters:
        assert self.catalog is not None
        return filters_over(self.catalog.catalog, self.snapshot.item_ids + self.new_item_ids)

    def matrix_of(self, term: type[LocalRidgeTerm | Text]) -> sp.csr_matrix:
        """Return the items x items weights of a term."""
        matrix = unpacked(stored_matrix(self.terms.get(term.name).arrays, term.matrix_name()))
        return sp.csr_matrix((matrix.data, matrix.indices, matrix.indptr), (self.graph.n_items, self.graph.n_items))

    def blended(self, recipe: Recipe) -> ModelFileData:
        """Return a model that a Scorer can use. It has no prices, no ids and no new items yet."""
        snapshot = self.snapshot
        arrays = {
            "history.starts": snapshot.histories.starts,
            "history.items": snapshot.histories.items,
            "removed.starts": snapshot.barred.starts,
            "removed.items": snapshot.barred.items,
            "popularity": self.graph.item_degree.astype(np.int32),
        }
        if snapshot.counts is not None:
            arrays["history.counts"] = snapshot.counts
        if len(self.unlisted):
            arrays["unlisted"] = self.unlisted
        for name in recipe.terms:
            term = self.vectors if name == TrainedModel.name else self.terms.get(name)
            assert term is not None
            arrays |= term.arrays
        settings = {**self.terms.inputs.settings, **recipe.as_settings()}
        settings["fold_in"] = None if self.vectors is None else self.vectors.settings["fold_in"]
        scoring = {"blend": recipe.blend_description(), "settings": settings}
        return ModelFileData(arrays, {"scoring": scoring}, checksum="")
