"""MACR (Wei et al., KDD 2021; github.com/weitianxin/MACR): it learns what items and users cause by themselves.

a_i   = sigmoid(item_vector . z_i)        b_u = sigmoid(user_vector . z_u)
loss  = binary cross-entropy of s_ui * a_i * b_u, + alpha * that of a_i alone, + beta * that of b_u alone
score = (s_ui - c) * a_i * b_u
"""

from typing import Any, Literal

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import softplus

from recbole_hetrofair.core.common.interfaces import Context, Lookup
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings, DotProductSettings

_LEAST_CHANCE = 1e-10


class _LossOfAllPairs(torch.autograd.Function):
    """The mean of -log sigmoid(scores[a] * gates[k]) over all a and k, in one matrix where autograd makes eight."""

    @staticmethod
    def forward(ctx: Context, scores: Tensor, gates: Tensor) -> Tensor:
        chances = torch.outer(scores, gates).sigmoid_()
        ctx.state = (chances @ gates - gates.sum(), scores @ chances - scores.sum())
        return -chances.add_(_LEAST_CHANCE).log_().mean()

    @staticmethod
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor, ...]:
        return tuple(grad * each / len(each) ** 2 for each in ctx.state)


def _binary_cross_entropy(positive_logits: Tensor, negative_logits: Tensor) -> Tensor:
    return softplus(-positive_logits).mean() + softplus(negative_logits).mean()


@built_in("macr")
class MACRLoss(Loss):
    class Settings(DotProductSettings, AllPairsSettings):
        macr_alpha: float = Field(0.001, ge=0, description="Weight of the items' own loss.")
        macr_beta: float = Field(0.001, ge=0, description="Weight of the users' own loss.")
        macr_c: float = Field(40.0, ge=0, description="The score of the world in which only popularity acts.")
        macr_per_row: bool = Field(False, description="Gate each score by its own user and item, as the paper does.")

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        self.item_vector = nn.Parameter(model.initial_rows(1)[0])
        self.user_vector = nn.Parameter(model.initial_rows(1)[0])

    def forward(self, batch: TrainingBatch) -> dict[str, Tensor]:
        user_logits = batch.user_vectors @ self.user_vector
        item_logits = batch.item_vectors @ self.item_vector
        negative_logits = batch.negative_vectors @ self.item_vector
        item_gates = item_logits.sigmoid() * user_logits.sigmoid()
        negative_gates = negative_logits.sigmoid() * user_logits.sigmoid()
        positive, negative = batch.positive_scores, batch.negative_scores
        if self.settings.macr_per_row:
            main = _binary_cross_entropy(positive * item_gates, negative * negative_gates)
        else:  # the authors' code pairs every interaction's score with every interaction's gates
            main = _LossOfAllPairs.apply(positive, item_gates) + _LossOfAllPairs.apply(-negative, negative_gates)
        return {
            "main": main,
            "item": self.settings.macr_alpha * _binary_cross_entropy(item_logits, negative_logits),
            "user": self.settings.macr_beta * _binary_cross_entropy(user_logits, user_logits),
        }

    def ranking_vectors(self, item_vectors: Tensor) -> Tensor:
        return item_vectors * (item_vectors @ self.item_vector).sigmoid()[:, None]

    def ranking_offsets(self, item_vectors: Tensor) -> Tensor:
        return -self.settings.macr_c * (item_vectors @ self.item_vector).sigmoid()

    def ranking_factors(self, user_vectors: Tensor) -> Tensor:
        return (user_vectors @ self.user_vector).sigmoid()


class MACRSettings(LightGCNSettings):
    loss_type: Literal["macr"] = "macr"


class MACR(LightGCN):
    """MF under the loss `macr`; with layers, LightGCN."""

    settings_class = MACRSettings
