"""Passing a model's scores through its re-ranker."""

import functools
from collections.abc import Mapping
from typing import Any, Protocol, Self, cast

import torch
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair.common import properties
from recbole_hetrofair.common.interfaces import Batch, Model, Rows, RunConfig
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.models.reranker import Reranker
from recbole_hetrofair.models.scoring import all_scores, scores_by_pairs, user_batches

DEFAULT_BETA: float = properties.load("model", "shared")["beta"]
_STATE = "reranking"


class RerankedModel(Model, Protocol):
    reranker: Reranker

    def own_scores(self, users: Tensor) -> Tensor: ...


class Reranked:
    """Goes before a general recommender in a class's bases."""

    reranker: Reranker
    USER_ID: str
    ITEM_ID: str
    n_items: int
    device: torch.device

    @property
    def _plain(self) -> Model:
        return cast(Model, super())

    def own_scores(self, users: Tensor) -> Tensor:
        """users x items, before any re-ranking."""
        users = users.to(self.device)
        try:
            return self._plain.full_sort_predict(Interaction({self.USER_ID: users})).view(len(users), -1)
        except NotImplementedError:
            return scores_by_pairs(cast(Model, self), self._plain.predict, users)

    def full_sort_predict(self, interaction: Batch) -> Tensor:
        users = interaction[self.USER_ID]
        if self.reranker.active:
            return self.reranker.scores(self.own_scores, users).view(-1)
        return self.own_scores(users).view(-1)

    def predict(self, interaction: Batch) -> Tensor:
        return self.predict_from_rows(interaction) if self.reranker.active else self._plain.predict(interaction)

    def predict_from_rows(self, interaction: Batch) -> Tensor:
        """For scores that depend on the user's whole row."""
        users, rows = interaction[self.USER_ID].unique(return_inverse=True)
        out, first = None, 0
        for batch in user_batches(users, self.n_items):
            scores, here = all_scores(cast(Model, self), batch), (rows >= first) & (rows < first + len(batch))
            out = scores.new_empty(len(rows)) if out is None else out
            out[here] = scores[rows[here] - first, interaction[self.ITEM_ID][here]]
            first += len(batch)
        return torch.empty(0) if out is None else out

    def train(self, mode: bool = True) -> Self:
        if mode:
            self.reranker.forget_model()
        return cast(Self, self._plain.train(mode))

    def load_state_dict(self, *args: Any, **kwargs: Any) -> object:
        self.reranker.forget_model()
        return self._plain.load_state_dict(*args, **kwargs)

    def other_parameter(self) -> dict[str, Any]:
        state = self.reranker.state()
        return self._plain.other_parameter() | ({_STATE: state} if state else {})

    def load_other_parameter(self, para: Mapping[str, Any] | None) -> None:
        self._plain.load_other_parameter(para or {})
        self.reranker.load_state(vars(self).pop(_STATE, {}))


@functools.cache
def _reranked_class(model_class: type) -> type:
    return type(model_class.__name__, (Reranked, model_class), {})


def add_reranking(model: RerankedModel, config: RunConfig, dataset: Rows) -> None:
    """Give one of RecBole's own models a re-ranker."""
    model.__class__ = _reranked_class(model.__class__)
    graph = graph_of(dataset, with_recency=config["blend_term"] == "LocalRidge")
    model.reranker = Reranker(config, graph, 0.0, DEFAULT_BETA)
