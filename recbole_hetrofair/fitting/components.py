"""What is learned from a snapshot of a log, before a recipe says how it is combined."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from recbole_hetrofair.data.item_texts import ItemTexts
from recbole_hetrofair.data.snapshot import Snapshot
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.reranking.terms import Evidence, TrainedModel
from recbole_hetrofair.reranking.terms.base import Arrays
from recbole_hetrofair.serving.model_file import FORMAT_VERSION, Content


def fitted_terms(
    snapshot: Snapshot, settings: Mapping[str, Any], catalog: ItemTexts | None, follows_time: bool
) -> FittedTerms:
    """Each term is fitted on first use. Only with `follows_time` are there terms of time."""
    evidence = Evidence(
        graph=BipartiteGraph(snapshot.edge_users, snapshot.edge_items, snapshot.users.size, snapshot.items.size),
        settings=settings,
        timeline=snapshot.edges if follows_time else None,
        texts=catalog.of(["", *snapshot.item_ids]) if catalog is not None and catalog.has_text else None,
        repeats=snapshot.counts is not None,
        timeline_with_repeats=snapshot.with_repeats if follows_time else None,
    )
    return FittedTerms(evidence)


def with_parts(content: Content, arrays: Arrays, **settings: Any) -> Content:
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
        return self.terms.evidence.graph

    @property
    def follows_time(self) -> bool:
        return self.terms.evidence.timeline is not None

    @cached_property
    def unlisted(self) -> np.ndarray:
        """The items that no list may hold, since --only_catalog is set and the catalogue lacks them."""
        listable_ids = None if self.catalog is None else self.catalog.listable_ids
        return np.flatnonzero(~self.snapshot.is_among(listable_ids))[1:]

    def blended(self, recipe: Recipe) -> Content:
        """All that scoring needs for the items that have rows, but no prices yet."""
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
        for name in recipe.weights:
            term = self.vectors if name == TrainedModel.name else self.terms.get(name)
            assert term is not None
            arrays |= term.arrays
        settings = {**self.terms.evidence.settings, **recipe.as_settings()}
        settings["fold_in"] = None if self.vectors is None else self.vectors.settings["fold_in"]
        scoring = {"blend": recipe.blend_description(), "settings": settings}
        return Content(arrays, {"scoring": scoring}, checksum="", version=FORMAT_VERSION)
