"""PopGo (Zhang et al., TOIS 2024): the backbone trains through the mask of a shortcut model that sees only degrees.

shortcut loss = cross-entropy over cos(p_u, p_i) / tau2                        first, alone
target loss   = cross-entropy over cos(z_u, z_i) * sigmoid(p_u . p_i) / tau1   then, with p frozen
"""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import embedding, normalize

from recbole_hetrofair.core.graph.operators import half_squares
from recbole_hetrofair.models.base import GraphRecommender, GraphSettings
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.degree_stage import DegreeStageLoss
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import LossSettings


@built_in("popgo")
class PopGoLoss(DegreeStageLoss):
    class Settings(LossSettings):
        tau1: float = Field(0.07, gt=0, description="Temperature of the target loss.")
        tau2: float = Field(0.1, gt=0, description="Temperature of the shortcut loss.")
        shortcut_epochs: int = Field(5, ge=0, description="Epochs that train the shortcut alone.")
        n_negatives: int = Field(1024, gt=0, description="Size of the sample of negatives that a batch shares.")

    needs_negatives = False
    needs_shared_negatives = True
    warm_up_key = "shortcut_epochs"

    def _shortcut_vectors(self, batch: TrainingBatch) -> tuple[Tensor, list[int]]:
        """Of the users, the items and the shared negatives; and the number of each."""
        nodes = torch.cat([batch.users, batch.item_nodes, batch.shared_negatives + batch.model.n_users])
        sizes = [len(batch), len(batch), len(batch.shared_negatives)]
        return embedding(self.degree_row[nodes], self.degree_embedding), sizes

    def first_stage(self, batch: TrainingBatch) -> Tensor:
        p, sizes = self._shortcut_vectors(batch)
        unit_u, unit_i, unit_j = normalize(p, dim=1).split(sizes)
        tau = self.settings.tau2
        loss = 0.5 * batch.cross_entropy((unit_u * unit_i).sum(1) / tau, unit_u @ (unit_j / tau).T)
        return loss + batch.model.settings.reg_weight * half_squares(p) / len(batch)

    def second_stage(self, batch: TrainingBatch) -> Tensor:
        p, sizes = self._shortcut_vectors(batch)
        tau = self.settings.tau1
        positive = batch.positive_scores / tau
        negative = batch.user_vectors @ (batch.shared_vectors / tau).T
        p_u, p_i, p_j = p.detach().split(sizes)
        positive = positive * torch.sigmoid((p_u * p_i).sum(1))
        negative = negative * (p_u @ p_j.T).sigmoid_()
        return 0.5 * batch.cross_entropy(positive, negative)

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        return weight * batch.half_squares_of_outputs() / len(batch)


class PopGoSettings(GraphSettings):
    loss_type: Literal["popgo"] = "popgo"


class PopGo(GraphRecommender):
    """A baseline that trains LightGCN through the mask of a model that sees only degrees.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = PopGoSettings
