"""Reg (Zhu et al., WSDM 2021): gamma * pearson(the batch's positive scores, their items' degrees) ** 2."""

import torch
from pydantic import Field
from torch import Tensor

from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.losses.base import AuxLoss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import PenaltySettings


def squared_pearson(x: Tensor, y: Tensor) -> Tensor:
    """Zero where either side has no variance."""
    # Early scores are so small that their squares' product would underflow in float32.
    centred_x = x.double() - x.double().mean()
    y = y.double()
    centred_y = y - y.mean()
    variances = centred_x.square().sum() * centred_y.square().sum()
    return ((centred_x * centred_y).sum().square() / torch.where(variances > 0, variances, 1)).to(x.dtype)


@built_in("reg")
class RegLoss(AuxLoss):
    class Settings(PenaltySettings):
        gamma: float = Field(0.01, ge=0)  # where `aux_loss` names it

    switched_on_by = "gamma"
    sees_only_dot_products = True

    def forward(self, batch: TrainingBatch) -> Tensor:
        return self.settings.gamma * squared_pearson(batch.positive_scores, batch.item_degrees)


class Reg(GraphRecommender):
    """LightGCN with a penalty on popularity bias. Every model has that as an option; Reg's property file turns it on.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """
