"""A model in the making: a snapshot of a log and its terms, to be weighed, priced and packed.

It is scored by the code that serves it, so the lists that a replay judges are those that a file would give.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.data.snapshot import Snapshot
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking import prices as pricing
from recbole_hetrofair.reranking.blend import LearnedBlend, term_class
from recbole_hetrofair.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.terms import Age, Evidence, ItemTerm, TrainedModel
from recbole_hetrofair.reranking.terms.base import Arrays
from recbole_hetrofair.serving.model_file import FORMAT_VERSION, Content
from recbole_hetrofair.serving.scorer import Question, Scorer
from recbole_hetrofair.workflows.item_texts import ItemTexts

# Whole rows of scores are kept up to this many cells. Beyond that, each user's best candidates are.
_MOST_CELLS_KEPT = 30_000_000
_WIDE_POOL = 1500
# A sample of users is cut to this many cells of scores, but not below the least number of users.
_MOST_CELLS_SCORED = 600_000_000
_LEAST_SAMPLE = 1000


def affordable_users(n_items: int) -> int:
    return max(_LEAST_SAMPLE, _MOST_CELLS_SCORED // n_items)


class Pass(NamedTuple):
    """Some users who are scored together."""

    places: list[int]
    questions: Sequence[Question]
    products: np.ndarray | None


def passes(scorer: Scorer, users: np.ndarray) -> Iterator[Pass]:
    """They need not come in order: `places` says which of `users` each holds."""
    questions = [scorer.question(user) for user in users.tolist()]
    for places in scorer.blocks(questions):
        for alike, products in scorer.passes([questions[place] for place in places]):
            yield Pass(places[: len(alike)], alike, products)
            places = places[len(alike) :]


def candidates_of(scorer: Scorer, users: np.ndarray) -> Pool:
    """Their scores under a blend that has no prices yet, for trying many."""
    n_items = len(scorer.popularity)
    if isinstance(scorer.blend, LearnedBlend) and len(users) * n_items <= _MOST_CELLS_KEPT:
        relevance = np.empty((len(users), n_items), np.float32)
        for places, questions, products in passes(scorer, users):
            relevance[places] = scorer.scores(questions, products)
        return Pool(np.tile(np.arange(n_items, dtype=np.int32), (len(users), 1)), relevance)
    shape = len(users), min(n_items, _WIDE_POOL)
    pool = Pool(np.zeros(shape, np.int32), np.full(shape, -np.inf, np.float32))
    for places, questions, products in passes(scorer, users):
        queries, _ = scorer.queries(questions, products)
        found = scorer.blend_for(products).pool(queries, np.zeros(n_items, np.float32), shape[1])
        pool.items[places], pool.relevance[places] = found
    return pool


def evidence_of(
    snapshot: Snapshot, settings: Mapping[str, Any], texts: ItemTexts | None, with_timeline: bool
) -> Evidence:
    graph = BipartiteGraph(snapshot.edge_users, snapshot.edge_items, snapshot.users.size, snapshot.items.size)
    return Evidence(
        graph,
        settings,
        timeline=snapshot.edges if with_timeline else None,
        texts=texts.of(["", *snapshot.item_ids]) if texts is not None and texts.has_text else None,
        repeats=snapshot.counts is not None,
        timeline_with_repeats=snapshot.with_repeats if with_timeline else None,
    )


def _visitor_weights(weights: Mapping[str, float]) -> dict[str, float]:
    """Without the personal terms, a negative weight on popularity or a trend would put items of one row first."""
    return {
        name: weight
        for name, weight in weights.items()
        if issubclass(term_class(name), ItemTerm) and (weight > 0 or name == Age.name)
    }


@dataclass(frozen=True)
class Draft:
    snapshot: Snapshot
    terms: FittedTerms
    model: TrainedModel | None  # with its vectors, where the model has any
    blend: dict[str, Any]  # as Blend.description gives it
    further_arrays: Arrays = field(default_factory=dict)  # the prices, and what a catalogue adds
    further_settings: dict[str, Any] = field(default_factory=dict)

    @property
    def popularity(self) -> np.ndarray:
        return self.terms.evidence.graph.item_degree

    def weighed(self, weights: Mapping[str, float]) -> "Draft":
        return replace(self, blend=self.blend | {"weights": dict(weights)})

    def with_arrays(self, arrays: Arrays, **settings: Any) -> "Draft":
        return replace(
            self, further_arrays=self.further_arrays | arrays, further_settings=self.further_settings | settings
        )

    def arrays(self) -> Arrays:
        snapshot = self.snapshot
        arrays = {
            "history.starts": snapshot.histories.starts,
            "history.items": snapshot.histories.items,
            "removed.starts": snapshot.barred.starts,
            "removed.items": snapshot.barred.items,
            "popularity": self.popularity.astype(np.int32),
        }
        if snapshot.counts is not None:
            arrays["history.counts"] = snapshot.counts
        for name in self.blend["weights"]:
            term = self.model if name == TrainedModel.name else self.terms.get(name)
            assert term is not None
            arrays |= term.arrays
        return arrays | self.further_arrays

    def scoring(self) -> dict[str, Any]:
        settings = {**self.terms.evidence.settings, **self.further_settings}
        settings["fold_in"] = None if self.model is None else self.model.settings["fold_in"]
        blend = self.blend | {"visitor_weights": _visitor_weights(self.blend["weights"])}
        return {"blend": blend, "settings": settings}

    def scorer(self) -> Scorer:
        return Scorer(Content(self.arrays(), {"scoring": self.scoring()}, "", FORMAT_VERSION))

    def price_users(self) -> np.ndarray:
        """Those whose lists the prices even out. Where time counts, the users of late stand for those to come."""
        settings, graph = self.terms.evidence.settings, self.terms.evidence.graph
        most = min(settings["price_users"], affordable_users(graph.n_items))
        if self.terms.evidence.timeline is None:
            return pricing.sampled_users(graph.user_degree, most, settings["seed"])
        return self.snapshot.by_last_row[: min(most, max(_LEAST_SAMPLE, graph.n_items // 10))]

    def prices_along(self, strengths: Sequence[float]) -> Iterator[np.ndarray]:
        """At each of these rising strengths, starting from the exposure that the one before left.

        Users' scores differ little where trends lead, so strong prices settle only if they are approached in steps.
        """
        settings = self.terms.evidence.settings
        market = pricing.Market(self.popularity, settings["price_places"], settings["price_curve"])
        candidates = candidates_of(self.scorer(), self.price_users()) if any(strengths) else None
        for strength in strengths:
            yield market.prices(0) if candidates is None else market.move_to(candidates, strength)

    def priced(self, strengths: Sequence[float]) -> "Draft":
        """At the last of them. They are kept, for a refresh."""
        if not strengths[-1]:
            return self
        *_, prices = self.prices_along(strengths)
        return self.with_arrays({"prices": prices}, price_strength=strengths[-1], price_steps=list(strengths))


def steps_to(strength: float) -> list[float]:
    """For a strength that no search has approached."""
    return [0.0, strength / 4, strength / 2, strength, strength]
