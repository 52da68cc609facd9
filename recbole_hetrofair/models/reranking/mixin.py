"""Passing a model's scores through its re-ranker."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self, cast

import torch
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.interfaces import Batch, Interactions, Model, RunConfig
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.scoring import all_scores, find_vectors, scores_by_pairs, user_batches
from recbole_hetrofair.models.reranking.reranker import Reranker

DEFAULT_BETA: float = properties.load("model", "shared")["beta"]
_STATE_KEY = "reranking"

Scoring = Callable[[Any, Batch], Tensor]


class RerankedModel(Model, Protocol):
    reranker: Reranker

    def own_scores(self, users: Tensor) -> Tensor: ...
    def item_factors(self) -> Tensor | None: ...


def _reranked_rows(full_sort_predict: Scoring) -> Scoring:
    @functools.wraps(full_sort_predict)
    def reranked(self: "Reranked", interaction: Batch) -> Tensor:
        if self.reranker.active:
            return self.reranker.scores(self.own_scores, interaction[self.USER_ID]).view(-1)
        return full_sort_predict(self, interaction)

    return reranked


def _reranked_pairs(predict: Scoring) -> Scoring:
    @functools.wraps(predict)
    def reranked(self: "Reranked", interaction: Batch) -> Tensor:
        return self.predict_from_rows(interaction) if self.reranker.active else predict(self, interaction)

    return reranked


class Reranked:
    """A mixin that re-ranks a model's scores. It must come before the general recommender among a class's bases."""

    reranker: Reranker
    USER_ID: str
    ITEM_ID: str
    n_items: int
    device: torch.device

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Re-ranking also follows the scoring that a subclass puts in the place of ours."""
        super().__init_subclass__(**kwargs)
        if cls.has_own_scoring():
            cls.full_sort_predict = _reranked_rows(cls.full_sort_predict)  # type: ignore[method-assign]
        if cls.predict is not Reranked.predict:
            cls.predict = _reranked_pairs(cls.predict)  # type: ignore[method-assign]

    @classmethod
    def has_own_scoring(cls) -> bool:
        return cls.full_sort_predict is not Reranked.full_sort_predict

    @property
    def _base_model(self) -> Model:
        """This model without the mixin's overrides."""
        return cast(Model, super())

    @_reranked_rows
    def full_sort_predict(self, interaction: Batch) -> Tensor:
        users = interaction[self.USER_ID].to(self.device)
        try:
            return self._base_model.full_sort_predict(Interaction({self.USER_ID: users})).view(-1)
        except NotImplementedError:
            return scores_by_pairs(cast(Model, self), self._base_model.predict, users).view(-1)

    @_reranked_pairs
    def predict(self, interaction: Batch) -> Tensor:
        return self._base_model.predict(interaction)

    def dot_product_vectors(self) -> tuple[Tensor, Tensor] | None:
        """The vectors whose dot products are the scores before re-ranking, if there are any."""
        with self.reranker.suspended():
            return find_vectors(cast(Model, self))

    def item_lengths(self) -> Tensor | None:
        vectors = self.dot_product_vectors()
        return None if vectors is None else vectors[1].norm(dim=1)

    def item_factors(self) -> Tensor | None:
        return self.reranker.item_factors(self.item_lengths)

    def own_scores(self, users: Tensor) -> Tensor:
        """Return the users x items scores that the blend starts from: the model's own, with the factors of TTEN."""
        with self.reranker.suspended():
            scores = all_scores(cast(Model, self), users)
        factors = self.item_factors()
        return scores if factors is None else scores * factors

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
