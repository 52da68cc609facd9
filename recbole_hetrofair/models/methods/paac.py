"""PAAC (Cai et al., KDD 2024; github.com/miaomiao-cai2/KDD2024-PAAC): SimGCL that treats popular items apart.

H(G) = InfoNCE of half of the batch's items by degree; the other half weighs beta, and the positive counts twice
loss = the main loss + weight * (InfoNCE of the users + gamma * H(less popular) + (1 - gamma) * H(more popular))

After each epoch, one step draws each user's less popular items towards that user's more popular ones.
"""

from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import embedding, normalize, softplus

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.models.lightgcn import LightGCN
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.contrast import (
    ContrastLoss,
    ContrastMethodSettings,
    Views,
    contrast,
    distinct_views,
    noisy_passes,
)
from recbole_hetrofair.models.losses.partition import log_partition
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings


def alignment_pairs(graph: BipartiteGraph, draws: np.ndarray) -> np.ndarray:
    """Return 2 x pairs of items. `draws` in [0, 1) pick the item that each user with an odd number leaves out."""
    users, item_nodes = graph.edges()
    items = item_nodes - graph.n_users
    items = items[np.lexsort((graph.item_degree[items], users))]
    left_out = graph.matrix.indptr[:-1] + (draws * graph.user_degree).astype(np.int64)
    items = np.delete(items, left_out[graph.user_degree % 2 == 1])
    is_more_popular = np.tile([False, True], graph.n_users).repeat((graph.user_degree // 2).repeat(2))
    return np.stack([items[~is_more_popular], items[is_more_popular]])


@built_in("paac")
class PAACLoss(ContrastLoss):
    class Settings(AllPairsSettings):
        paac_weight: float = Field(5.0, ge=0, description="Of the contrast.")
        paac_noise: float = Field(0.2, ge=0, description="Length of the noise after each layer.")
        paac_temperature: float = Field(0.2, gt=0, description="Divides the cosines.")
        paac_gamma: float = Field(0.2, ge=0, le=1, description="The less popular half's share of the items' contrast.")
        paac_beta: float = Field(0.2, ge=0, description="Weight of the other half's items as rivals.")
        paac_alignment: float = Field(50.0, ge=0, description="Weight of the step after each epoch.")

    def _contrast_of_half(self, half: Tensor, other_half: Tensor, tables: Views) -> Tensor:
        temperature = self.settings.paac_temperature
        (x, y), weights = distinct_views(half, tables)
        (_, other_y), other_weights = distinct_views(other_half, tables)
        rival_weights = torch.cat([weights, self.settings.paac_beta * other_weights])
        rivals = log_partition(x / temperature, torch.cat([y, other_y]), rival_weights.log())
        losses = softplus(rivals - (x * y).sum(1) / temperature)
        return (weights * losses).sum() / weights.sum().clamp(min=1)

    def forward(self, batch: TrainingBatch) -> dict[str, Tensor]:
        weight, gamma = self.settings.paac_weight, self.settings.paac_gamma
        one, other = map(batch.model.mean_of_layers, noisy_passes(batch.model, self.settings.paac_noise, count=2))
        by_degree = batch.item_nodes[batch.item_degrees.argsort(stable=True)]
        less, more = by_degree[: len(batch) // 2], by_degree[len(batch) // 2 :]
        return {
            "users": weight * contrast(batch.users, (one, other), self.settings.paac_temperature),
            "less_popular": weight * gamma * self._contrast_of_half(less, more, (one, other)),
            "more_popular": weight * (1 - gamma) * self._contrast_of_half(more, less, (one, other)),
        }

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        return super().l2(batch, weight) * len(batch)

    def end_epoch(self, model: Any) -> Tensor | None:
        pairs = alignment_pairs(model.graph, np.random.random(model.n_users))
        if not self.settings.paac_alignment or not pairs.size:
            return None
        items = normalize(model()[model.n_users :], dim=1)
        less, more = embedding(torch.from_numpy(pairs).to(items.device), items)
        return self.settings.paac_alignment * (less - more).square().sum(1).mean()


class PAACSettings(ContrastMethodSettings):
    aux_loss: list[str] | None = Field(["paac"])


class PAAC(LightGCN):
    """LightGCN with self loops and without layer 0, under BPR and the auxiliary loss `paac`."""

    settings_class = PAACSettings
