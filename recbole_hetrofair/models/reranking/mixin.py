"""Passing a model's scores through its re-ranker."""

import functools
from collections.abc import Mapping
from typing import Any, Protocol, Self, cast

import torch
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.interfaces import Batch, Interactions, Model, RunConfig
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.scoring import all_scores, scores_by_pairs, user_batches
from recbole_hetrofair.models.reranking.reranker import Reranker

DEFAULT_BETA: float = properties.load("model", "shared")["beta"]
_STATE_KEY = "reranking"


class RerankedModel(Model, Protocol):
    reranker: Reranker

    def own_scores(self, users: Tensor) -> Tensor: ...


class Reranked:
    """A mixin that re-ranks a model's scores. It must come before the general recommender among a class's bases."""

    reranker: Reranker
    USER_ID: str
    ITEM_ID: str
    n_items: int
    device: torch.device

    @property
    def _base_model(self) -> Model:
        """This model without the mixin's overrides."""
        return cast(Model, super())

    def own_scores(self, users: Tensor) -> Tensor:
        """Return the model's users x items scores, before any re-ranking."""
        users = users.to(self.device)
        try:
            interaction = Interaction({self.USER_ID: users})
            return self._base_model.full_sort_predict(interaction).view(len(users), -1)
        except NotImplementedError:
            return scores_by_pairs(cast(Model, self), self._base_model.predict, users)

    def full_sort_predict(self, interaction: Batch) -> Tensor:
        users = interaction[self.USER_ID]
        if self.reranker.active:
            return self.reranker.scores(self.own_scores, users).view(-1)
        return self.own_scores(users).view(-1)

    def predict(self, interaction: Batch) -> Tensor:
        if self.reranker.active:
            return self.predict_from_rows(interaction)
        return self._base_model.predict(interaction)

    def predict_from_rows(self, interaction: Batch) -> Tensor:
        """Return the score of each pair of user and item, for scores that depend on the user's whole row."""
        users, row_of_pair = interaction[self.USER_ID].unique(return_inverse=True)
        predictions = None
        first_row = 0
        for batch in user_batches(users, self.n_items):
            scores = all_scores(cast(Model, self), batch)
            if predictions is None:
                predictions = scores.new_empty(len(row_of_pair))
            is_in_batch = (row_of_pair >= first_row) & (row_of_pair < first_row + len(batch))
            rows = row_of_pair[is_in_batch] - first_row
            items = interaction[self.ITEM_ID][is_in_batch]
            predictions[is_in_batch] = scores[rows, items]
            first_row += len(batch)
        return torch.empty(0) if predictions is None else predictions

    def train(self, mode: bool = True) -> Self:
        if mode:
            self.reranker.forget_model()
        return cast(Self, self._base_model.train(mode))

    def load_state_dict(self, *args: Any, **kwargs: Any) -> object:
        self.reranker.forget_model()
        return self._base_model.load_state_dict(*args, **kwargs)

    def other_parameter(self) -> dict[str, Any]:
        state = self.reranker.state()
        return self._base_model.other_parameter() | ({_STATE_KEY: state} if state else {})

    def load_other_parameter(self, para: Mapping[str, Any] | None) -> None:
        self._base_model.load_other_parameter(para or {})
        # RecBole has just set each entry as an attribute of the model.
        state = vars(self).pop(_STATE_KEY, {})
        self.reranker.load_state(state)


@functools.cache
def _reranked_class(model_class: type) -> type:
    return type(model_class.__name__, (Reranked, model_class), {})


def add_reranking(model: RerankedModel, config: RunConfig, dataset: Interactions) -> None:
    """Give one of RecBole's own models a re-ranker."""
    model.__class__ = _reranked_class(model.__class__)
    graph = graph_of(dataset, with_recency=config["blend_term"] == "LocalRidge")
    model.reranker = Reranker(config, graph, alpha=0.0, beta=DEFAULT_BETA)
