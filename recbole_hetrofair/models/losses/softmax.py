"""The sampled softmax: the cross-entropy of an item against a sample that the batch shares, less the user's own items.

logit(u, i) = score(u, i) / temperature + bias(i)
"""

from typing import Any

import torch
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.settings import SoftmaxSettings

_SOFTEST = 0.15
_SHARPEST = 0.1
_SMALL_CATALOGUE = 12_000


def temperature_for(n_items: int) -> float:
    """In a larger catalogue the right item has closer rivals, and a sharper softmax tells them apart."""
    return max(_SHARPEST, _SOFTEST * min(1, _SMALL_CATALOGUE / n_items) ** 0.5)


class SoftmaxLoss(Loss):
    Settings = SoftmaxSettings
    needs_negatives = False
    needs_shared_negatives = True
    sees_only_dot_products = True

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        given = self.settings.softmax_temperature
        self.temperature = temperature_for(model.n_items) if given == "auto" else given
        self.item_bias = nn.Parameter(torch.zeros(model.n_items)) if self.settings.item_bias else None

    def forward(self, batch: TrainingBatch) -> Tensor:
        return batch.sampled_softmax(self.temperature, self.item_bias)

    def ranking_offsets(self, item_vectors: Tensor) -> Tensor | None:
        """On the scale of the scores, which then rank as the logits do."""
        return None if self.item_bias is None else self.temperature * self.item_bias
