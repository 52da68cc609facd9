"""Passing a model's scores through the blend and the compensation."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol, cast

import torch
from pydantic import Field
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair import properties
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.interfaces import Model, RunConfig
from recbole_hetrofair.models.scoring import all_scores, scores_by_pairs, user_batches
from recbole_hetrofair.reranking.candidates import Candidates
from recbole_hetrofair.reranking.ease import ItemToItem
from recbole_hetrofair.settings import Settings


class RerankSettings(Settings):
    pc_alpha: float | None = Field(ge=0, description="Strength of the popularity compensation; overrides `alpha`.")
    pc_beta: float | None = Field(ge=0, le=1, description="How far it follows the score; overrides `beta`.")
    blend_weight: float = Field(ge=0, le=1, description="Share of the item-to-item term.")
    blend_lambda: float = Field(gt=0, description="Regularisation of the item-to-item term.")
    blend_memory_gb: float = Field(gt=0, description="Memory that its items x items matrix may take.")


class Reranker:
    def __init__(self, config: RunConfig, graph: BipartiteGraph, alpha: float, beta: float) -> None:
        self.graph, self._alpha, self._beta, self._suspended = graph, alpha, beta, False
        self.settings = RerankSettings.read(config)
        self._term: tuple[float, ItemToItem] | None = None

    @property
    def alpha(self) -> float:
        return self._alpha if self.settings.pc_alpha is None else self.settings.pc_alpha

    @property
    def beta(self) -> float:
        return self._beta if self.settings.pc_beta is None else self.settings.pc_beta

    @property
    def active(self) -> bool:
        return not self._suspended and (self.alpha > 0 or self.settings.blend_weight > 0)

    @contextmanager
    def suspended(self) -> Iterator[None]:
        before, self._suspended = self._suspended, True
        try:
            yield
        finally:
            self._suspended = before

    def term(self, regularisation: float) -> ItemToItem:
        """Solved on first use, and only one is held at a time."""
        if self._term is None or self._term[0] != regularisation:
            self._term = None
            self._term = regularisation, ItemToItem(self.graph, regularisation, self.settings.blend_memory_gb)
        return self._term[1]

    def release(self) -> None:
        self._term = None

    def __call__(self, scores: Tensor, users: Tensor) -> Tensor:
        if not self.active:
            return scores
        scores = scores.detach()
        candidates = Candidates(self.graph, users, scores)
        if self.settings.blend_weight > 0:
            scores = candidates.standardise(scores)
            item_scores = candidates.item_scores(self.term(self.settings.blend_lambda), users, scores)
            scores = torch.lerp(scores, item_scores, self.settings.blend_weight)
        if self.alpha > 0:
            scores = torch.add(scores, candidates.compensation(scores, self.beta), alpha=self.alpha)
        return scores


class RerankedModel(Model, Protocol):
    reranker: Reranker


class Reranked:
    """Goes before a general recommender in a class's bases, and passes its scores through `reranker`."""

    reranker: Reranker
    USER_ID: str
    ITEM_ID: str
    n_items: int

    def full_sort_predict(self, interaction: Interaction) -> Tensor:
        users, own = interaction[self.USER_ID], cast(Any, super())
        try:
            scores = own.full_sort_predict(interaction).view(len(users), -1)
        except NotImplementedError:
            scores = scores_by_pairs(cast(Model, self), own.predict, users)
        return self.reranker(scores, users).view(-1)

    def predict(self, interaction: Interaction) -> Tensor:
        if not self.reranker.active:
            return super().predict(interaction)  # type: ignore[misc]
        # A re-ranked score depends on the user's whole row.
        users, rows = interaction[self.USER_ID].unique(return_inverse=True)
        out, first = None, 0
        for batch in user_batches(users, self.n_items):
            scores, here = all_scores(cast(Model, self), batch), (rows >= first) & (rows < first + len(batch))
            out = scores.new_empty(len(rows)) if out is None else out
            out[here] = scores[rows[here] - first, interaction[self.ITEM_ID][here]]
            first += len(batch)
        return torch.empty(0) if out is None else out


@functools.cache
def _reranked_class(model_class: type) -> type:
    return type(model_class.__name__, (Reranked, model_class), {})


def add_reranking(model: RerankedModel, config: RunConfig, graph: BipartiteGraph) -> None:
    """Give one of RecBole's own models the blend and the compensation."""
    model.__class__ = _reranked_class(model.__class__)
    model.reranker = Reranker(config, graph, 0.0, properties.load("model", "shared")["beta"])
