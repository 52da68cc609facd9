"""Repairs of those of RecBole's models whose metrics would be wrong. RecBole's own commands do without them."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.common.interfaces import Batch, Interactions, RunConfig
from recbole_hetrofair.evaluation.collector import graph_of

if TYPE_CHECKING:
    from recbole.model.abstract_recommender import AbstractRecommender as _Mixin
else:
    _Mixin = object


class _CountsUsers(_Mixin):
    """Counts each item's training users, where RecBole's Pop counts the batches that it is in, as a negative too."""

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        self._user_counts = torch.from_numpy(graph_of(dataset).item_degree).long()[:, None].to(self.device)
        self._set_counts()

    def _set_counts(self) -> None:
        self.item_cnt = self._user_counts
        self.max_cnt = self._user_counts.amax(dim=0)

    def calculate_loss(self, interaction: Batch) -> Tensor:
        return 0 * self.fake_loss.sum()

    def load_other_parameter(self, para: dict[str, Any] | None) -> None:
        super().load_other_parameter(para)
        self._set_counts()  # the checkpoint may hold RecBole's


class _DrawsForEachUser(_Mixin):
    """Draws a fixed list for each user, where RecBole's Random gives a new one to all users of each batch."""

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        self._seed = config["seed"]

    def _scores_of(self, user: int) -> np.ndarray:
        return np.random.default_rng([self._seed, user]).random(size=(self.n_items,))

    def predict(self, interaction: Batch) -> Tensor:
        users = interaction[self.USER_ID].cpu().numpy()
        items = interaction[self.ITEM_ID].cpu().numpy()
        scores = np.empty(len(users), np.float32)
        for user in np.unique(users):
            scores[users == user] = self._scores_of(user)[items[users == user]]
        return torch.from_numpy(scores).to(self.device)

    def full_sort_predict(self, interaction: Batch) -> Tensor:
        rows = [self._scores_of(user) for user in interaction[self.USER_ID].tolist()]
        return torch.from_numpy(np.concatenate(rows)).to(self.device)


class _NoDropoutInEvaluation(_Mixin):
    """For a model that builds a new `nn.Dropout` in every pass, which `eval` therefore never reaches."""

    rate_attribute: str

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        rate = getattr(self, self.rate_attribute)
        setattr(self, self.rate_attribute, rate if self.training else 0.0)
        try:
            return super().forward(*args, **kwargs)
        finally:
            setattr(self, self.rate_attribute, rate)


class _NGCF(_NoDropoutInEvaluation):
    rate_attribute = "message_dropout"


class _GRU4RecKG(_NoDropoutInEvaluation):
    rate_attribute = "dropout"


_REPAIRS: dict[str, type] = {"Pop": _CountsUsers, "Random": _DrawsForEachUser, "NGCF": _NGCF, "GRU4RecKG": _GRU4RecKG}


@functools.cache
def repaired(model_class: type) -> type:
    """The class with its repair, if it needs one. In a user's subclass, the repair lies beneath the user's methods."""
    for base in model_class.__mro__:
        if base.__module__.startswith("recbole.model.") and base.__name__ in _REPAIRS:
            mended = type(base.__name__, (_REPAIRS[base.__name__], base), {"__module__": base.__module__})
            if model_class is base:
                return mended
            return type(model_class.__name__, (model_class, mended), {"__module__": model_class.__module__})
    return model_class
