"""PD and PDA (Zhang et al., SIGIR 2021; github.com/zyang1580/PDA), without stages in time.

m_i  = the item's degree, scaled to [0, 1]
f_ui = (elu(s_ui) + 1) * m_i ** gamma
loss = mean of softplus(f_uj - f_ui)        PD ranks by s, and PDA by f
"""

from typing import Any, Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import elu, softplus

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import DotProductSettings


@built_in("pd")
class PDLoss(Loss):
    class Settings(DotProductSettings):
        pd_gamma: float = Field(0.02, ge=0, description="The power of popularity.")

    sees_only_dot_products = True
    popularity: Tensor

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        degrees = model.item_degrees
        least, most = degrees[1:].aminmax()
        popularity = (degrees - least).clamp(min=0) / (most - least) if most > least else torch.ones_like(degrees)
        self.register_buffer("popularity", popularity, persistent=False)

    def with_popularity(self, scores: Tensor, items: Tensor) -> Tensor:
        return (elu(scores) + 1) * self.popularity[items] ** self.settings.pd_gamma

    def forward(self, batch: TrainingBatch) -> Tensor:
        positive = self.with_popularity(batch.positive_scores, batch.items)
        negative = self.with_popularity(batch.negative_scores, batch.negatives)
        return softplus(negative - positive).mean()


@built_in("pda")
class PDALoss(PDLoss):
    class Settings(PDLoss.Settings):
        pd_gamma: float = Field(0.16, ge=0)

    sees_only_dot_products = True

    def adjusted_scores(self, scores: Tensor, items: Tensor) -> Tensor:
        return self.with_popularity(scores, items)


class PDSettings(LightGCNSettings):
    loss_type: Literal["pd", "pda"] = "pd"


class PD(LightGCN):
    """MF under the loss `pd`, or `pda` if that is asked for; with layers, LightGCN."""

    settings_class = PDSettings
