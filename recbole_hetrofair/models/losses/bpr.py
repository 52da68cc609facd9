"""BPR (Rendle et al., UAI 2009): an item that the user has should outscore one that the user has not."""

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import softplus

from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.settings import LossSettings


class BPRLoss(Loss):
    class Settings(LossSettings):
        bpr_epsilon: float | None = Field(None, ge=0, description="Added to the sigmoid, within the logarithm.")

    def forward(self, batch: TrainingBatch) -> Tensor:
        positive = batch.positive_scores
        if epsilon := self.settings.bpr_epsilon:
            return -torch.log(epsilon + torch.sigmoid(positive - batch.negative_scores)).mean()
        return softplus(batch.negative_scores - positive).mean()
