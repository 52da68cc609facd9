"""DirectAU (Wang et al., KDD 2022; github.com/THUwangcy/DirectAU): no negatives, on vectors of length 1.

alignment  = mean of |z_u - z_i| ** 2
uniformity = log mean exp(-2 * |x - y| ** 2), over the pairs of the batch's users, or of its items
loss       = alignment + gamma * the mean of the two uniformities
"""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings, DotProductSettings


def _uniformity(vectors: Tensor) -> Tensor:
    """At length 1, -2 * |x - y| ** 2 is 4 * (x . y - 1)."""
    count = len(vectors)
    closeness = (vectors @ (4 * vectors).T).exp_()
    of_pairs = closeness.sum() - closeness.diagonal().sum()
    return torch.log(of_pairs / (count * (count - 1))) - 4


@built_in("directau")
class DirectAULoss(Loss):
    class Settings(DotProductSettings, AllPairsSettings):
        directau_gamma: float = Field(1.0, ge=0, description="Weight of the uniformity.")

    needs_negatives = False
    trains_on_cosines = True
    sees_only_dot_products = True

    def forward(self, batch: TrainingBatch) -> dict[str, Tensor]:
        terms = {"alignment": (batch.user_vectors - batch.item_vectors).square().sum(1).mean()}
        if len(batch) > 1:  # an epoch's last batch may have no pair
            terms["user_uniformity"] = self.settings.directau_gamma / 2 * _uniformity(batch.user_vectors)
            terms["item_uniformity"] = self.settings.directau_gamma / 2 * _uniformity(batch.item_vectors)
        return terms


class DirectAUSettings(LightGCNSettings):
    loss_type: Literal["directau"] = "directau"


class DirectAU(LightGCN):
    """MF under the loss `directau`; with layers, LightGCN."""

    settings_class = DirectAUSettings
