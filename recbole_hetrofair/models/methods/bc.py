"""BC loss (Zhang et al., NeurIPS 2022; github.com/anzhang314/BC-Loss): a margin where degrees do not explain a pair.

first stage  = w * cross-entropy over cos(p_u, q_i) / tau2                with a vector for each distinct degree
margin       = 1 - sigmoid(p_u . q_i)                                     then p and q are frozen
second stage = (1 - w) * cross-entropy over cos(angle(z_u, z_i) + margin) / tau1, where negatives have no margin
"""

from typing import Annotated, Any, Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import embedding, normalize, softplus

from recbole_hetrofair.core.graph.operators import dot_products_at
from recbole_hetrofair.core.graph.unseen_items import UnseenItems, uniform_places
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.degree_stage import DegreeStageLoss
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings, DotProductSettings

_NEGATIVES_OF_MF = 128
_LARGEST_COSINE = 1 - 1e-7


def _cross_entropy(positive: Tensor, negatives: Tensor, temperature: float) -> Tensor:
    return softplus((negatives / temperature).logsumexp(1) - positive / temperature).mean()


@built_in("bc")
class BCLoss(DegreeStageLoss):
    class Settings(DotProductSettings, AllPairsSettings):
        bc_tau1: float = Field(0.07, gt=0, description="Temperature of the second stage.")
        bc_tau2: float = Field(0.1, gt=0, description="Temperature of the first.")
        bc_weight: float = Field(0.5, ge=0, lt=1, description="Share of the first stage's loss.")
        bc_epochs: int = Field(5, ge=0, description="Length of the first stage.")
        bc_negatives: Annotated[int, Field(gt=0)] | Literal["batch", "auto"] = Field(
            "auto", description="For each interaction; or the batch's other items, which auto takes with layers."
        )

    sees_only_dot_products = True
    warm_up_key = "bc_epochs"

    def draw_negatives(self, model: Any, users: Tensor, items: Tensor, uniform: Tensor) -> Tensor:
        count = self.settings.bc_negatives
        if count == "auto":
            count = "batch" if model.settings.n_layers else _NEGATIVES_OF_MF
        if count != "batch":
            unseen = UnseenItems.of(model.graph, users.device)
            return unseen.at(users, uniform_places(unseen.count(users), count))
        if len(items) == 1:
            return uniform[:, None]
        return torch.cat([items[1:], items[:-1]]).unfold(0, len(items) - 1, 1).contiguous()

    def _loss_of_degrees(self, batch: TrainingBatch) -> Tensor:
        unit = normalize(self.degree_embedding, dim=1)
        p = embedding(self.degree_row[batch.users], unit)
        q = embedding(self.degree_row[batch.item_nodes], unit)
        negative_rows = self.degree_row[batch.model.n_users :][batch.negatives]
        negatives = dot_products_at(p, unit, negative_rows, batch.model.implementation)
        return self.settings.bc_weight * _cross_entropy((p * q).sum(1), negatives, self.settings.bc_tau2)

    def first_stage(self, batch: TrainingBatch) -> Tensor:
        l2_of_unit_vectors = (2 + batch.negatives.shape[1]) / 2
        return self._loss_of_degrees(batch) + batch.model.settings.reg_weight * l2_of_unit_vectors

    def margins(self, batch: TrainingBatch) -> Tensor:
        p, q = (self.degree_embedding[self.degree_row[nodes]] for nodes in (batch.users, batch.item_nodes))
        return 1 - (p * q).sum(1).sigmoid()

    def second_stage(self, batch: TrainingBatch) -> Tensor:
        with torch.no_grad():
            margin = self.margins(batch)
            frozen_loss = self._loss_of_degrees(batch)
        angles = batch.positive_scores.clamp(-_LARGEST_COSINE, _LARGEST_COSINE).arccos()
        loss = _cross_entropy((angles + margin).cos(), batch.negative_scores, self.settings.bc_tau1)
        return (1 - self.settings.bc_weight) * loss + frozen_loss


class BCSettings(LightGCNSettings):
    loss_type: Literal["bc"] = "bc"


class BC(LightGCN):
    """MF under the loss `bc`; with layers, LightGCN."""

    settings_class = BCSettings
