"""What PopGo and BC share: a first stage that trains a vector for each distinct degree of a user or an item."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch


class DegreeStageLoss(Loss):
    """`degree_row` has each node's row in `degree_embedding`. The setting `warm_up_key` is the stage's length."""

    trains_on_cosines = True
    # There is a vector for each distinct degree, so a larger log needs its stage again.
    relearned_parameters = ("degree_embedding", "interactions_seen", "_seen_on_host")
    degree_row: Tensor
    interactions_seen: Tensor

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        user_degrees, user_rows = np.unique(model.graph.user_degree, return_inverse=True)
        item_degrees, item_rows = np.unique(model.graph.item_degree, return_inverse=True)
        tables = [model.initial_rows(len(degrees)) for degrees in (user_degrees, item_degrees)]
        self.degree_embedding = nn.Parameter(torch.cat(tables))
        degree_row = np.concatenate([user_rows, item_rows + len(user_degrees)])
        self.register_buffer("degree_row", torch.from_numpy(degree_row), persistent=False)
        self._stage_interactions = getattr(self.settings, self.warm_up_key) * model.epoch_size
        # The stage follows from a count in the state dict, so it survives a checkpoint under any trainer.
        self.register_buffer("interactions_seen", torch.tensor(0))
        # A step that read that count would wait for a GPU, so it reads this copy. The replays of a captured step do
        # not add to the copy, and it is brought up to date between epochs, where the stage changes.
        self._seen_on_host = 0

    @property
    def warming_up(self) -> bool:
        return self._seen_on_host < self._stage_interactions

    def train(self, mode: bool = True) -> Self:
        self._seen_on_host = int(self.interactions_seen)
        return super().train(mode)

    def first_stage(self, batch: TrainingBatch) -> Tensor:
        raise NotImplementedError

    def second_stage(self, batch: TrainingBatch) -> Tensor:
        raise NotImplementedError

    def forward(self, batch: TrainingBatch) -> Tensor:
        stage = self.first_stage if self.warming_up else self.second_stage
        self._seen_on_host += len(batch)
        self.interactions_seen.add_(len(batch))
        return stage(batch)
