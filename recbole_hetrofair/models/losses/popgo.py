"""PopGo (Zhang et al., TOIS 2024): the backbone trains through the mask of a shortcut model that sees only degrees.

shortcut loss = cross-entropy over cos(p_u, p_i) / tau2                        first, alone
target loss   = cross-entropy over cos(z_u, z_i) * sigmoid(p_u . p_i) / tau1   then, with p frozen
"""

from typing import Any, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import embedding, normalize

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.core.graph.operators import half_squares
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.settings import LossSettings


class PopGoLoss(Loss):
    class Settings(LossSettings):
        tau1: float = Field(0.07, gt=0, description="Temperature of the target loss.")
        tau2: float = Field(0.1, gt=0, description="Temperature of the shortcut loss.")
        shortcut_epochs: int = Field(5, ge=0, description="Epochs that train the shortcut alone.")
        n_negatives: int = Field(1024, gt=0, description="Size of the sample of negatives that a batch shares.")

    needs_negatives = False
    needs_shared_negatives = True
    trains_on_cosines = True
    warm_up_key = "shortcut_epochs"
    # The shortcut has a row for each distinct degree, so a larger log needs its stage again.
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
        self._shortcut_interactions = self.settings.shortcut_epochs * model.n_interactions
        # The stage follows from a count in the state dict, so it survives a checkpoint under any trainer.
        self.register_buffer("interactions_seen", torch.tensor(0))
        # A step that read that count would wait for a GPU, so it reads this copy. The replays of a captured step do
        # not add to the copy, and it is brought up to date between epochs, where the stage changes.
        self._seen_on_host = 0

    @property
    def warming_up(self) -> bool:
        return self._seen_on_host < self._shortcut_interactions

    def train(self, mode: bool = True) -> Self:
        self._seen_on_host = int(self.interactions_seen)
        return super().train(mode)

    def forward(self, batch: TrainingBatch) -> Tensor:
        is_shortcut_stage = self.warming_up
        self._seen_on_host += len(batch)
        self.interactions_seen.add_(len(batch))

        item_nodes = torch.cat([batch.items, batch.shared_negatives]) + batch.model.n_users
        p = embedding(self.degree_row[torch.cat([batch.users, item_nodes])], self.degree_embedding)
        sizes = [len(batch), len(batch), len(batch.shared_negatives)]
        if is_shortcut_stage:
            unit_u, unit_i, unit_j = normalize(p, dim=1).split(sizes)
            tau = self.settings.tau2
            loss = 0.5 * batch.cross_entropy((unit_u * unit_i).sum(1) / tau, unit_u @ (unit_j / tau).T)
            return loss + batch.model.settings.reg_weight * half_squares(p) / len(batch)

        tau = self.settings.tau1
        positive = batch.positive_scores / tau
        negative = batch.user_vectors @ (batch.shared_vectors / tau).T
        p_u, p_i, p_j = p.detach().split(sizes)
        positive = positive * torch.sigmoid((p_u * p_i).sum(1))
        negative = negative * (p_u @ p_j.T).sigmoid_()
        return 0.5 * batch.cross_entropy(positive, negative)

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        return weight * batch.half_squares_of_outputs() / len(batch)
