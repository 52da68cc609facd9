"""Mult-BiW (Zhu et al., TOIS 2026; github.com/zhuty16/Mult-BiW): a full softmax that turns to rare items over time.

alpha = 1 - (epoch / epochs) ** eta
w_i   = min(cap, 1 / (alpha * mean(degree ** beta) + (1 - alpha) * degree_i ** beta))
loss  = mean over users of the sum over their items of -w_i * log softmax(s_u + item_bias)_i
"""

from typing import Any, Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.core.graph.operators import half_squares
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.partition import log_partition
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings, DotProductSettings


@built_in("multbiw")
class MultBiWLoss(Loss):
    class Settings(DotProductSettings, AllPairsSettings):
        multbiw_epochs: int = Field(400, gt=0, description="The weights are inverse popularity from this epoch on.")
        multbiw_eta: float = Field(1.0, gt=0, description="Above 1, the weights stay uniform for longer.")
        multbiw_beta: float = Field(1.0, ge=0, description="The power of popularity.")
        multbiw_cap: float = Field(1.0, gt=0, description="The largest weight.")
        epoch_sampling: Literal["each_user"] = "each_user"
        reg_weight: float = 1e-6  # this L2 term is not divided by the batch's size

    needs_negatives = False
    needs_all_items = True
    sees_only_dot_products = True

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        self.item_bias = nn.Parameter(torch.zeros(model.n_items))
        self.start_epoch(0)

    def start_epoch(self, epoch: int) -> None:
        progress = min((epoch + 1) / self.settings.multbiw_epochs, 1)
        self.alpha = 1 - progress**self.settings.multbiw_eta

    def item_weights(self, degrees: Tensor) -> Tensor:
        propensities = degrees**self.settings.multbiw_beta
        mixed = self.alpha * propensities.mean() + (1 - self.alpha) * propensities
        return (1 / mixed).clamp(max=self.settings.multbiw_cap)

    def forward(self, batch: TrainingBatch) -> Tensor:
        users, items, bias = batch.user_vectors, batch.all_item_vectors, self.item_bias[1:]
        weights = self.item_weights(batch.model.item_degrees[1:])[:, None]
        own_weights, own_biases = batch.sums_over_histories(torch.column_stack([weights, weights[:, 0] * bias])).T
        own_logits = (users * batch.sums_over_histories(weights * items)).sum(1) + own_biases
        return (own_weights * log_partition(users, items, bias) - own_logits).mean()

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        return weight * half_squares(batch.model.embedding, self.item_bias, *batch.model.decayed_parameters())

    def ranking_offsets(self, item_vectors: Tensor) -> Tensor:
        return self.item_bias


class MultBiWSettings(LightGCNSettings):
    loss_type: Literal["multbiw"] = "multbiw"


class MultBiW(LightGCN):
    """MF under the loss `multbiw`; with layers, LightGCN."""

    settings_class = MultBiWSettings

    def initial_rows(self, count: int) -> Tensor:
        return 0.01 * torch.randn(count, self.settings.embedding_size)
