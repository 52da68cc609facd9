"""APDA (Zhou et al., SIGIR 2023): unit vectors, edges weighted by distance, and an initial residual."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import normalize

from recbole_hetrofair.allocator import avoid_fragmentation
from recbole_hetrofair.graph.counter_random import new_key
from recbole_hetrofair.graph.operators import apda_aggregate, layer_mean, node_noise
from recbole_hetrofair.interfaces import Rows, RunConfig
from recbole_hetrofair.models.base import GraphRecommender, GraphSettings

_INITIAL_DEVIATION = 0.1


class APDASettings(GraphSettings):
    residual: float = Field(ge=0, le=1, description="Weight of the initial embedding in every layer.")
    temperature: float = Field(gt=0, description="Divides the distance t between an edge's ends.")
    edge_weighting: Literal["linear", "exponential"] = Field(description="t, or 0.5 * exp(t) * softplus(t).")
    dropout: float = Field(ge=0, lt=1, description="Rate for each directed edge and feature, in training.")
    noise: float = Field(ge=0, description="Length of the noise added to each unit vector, in training.")


def _unit(rows: Tensor) -> Tensor:
    """`normalize`, in fewer passes over the rows in the backward pass."""
    return rows * rows.square().sum(1, keepdim=True).clamp(min=1e-24).rsqrt()


class APDA(GraphRecommender):
    settings_class = APDASettings
    settings: APDASettings

    def __init__(self, config: RunConfig, dataset: Rows) -> None:
        super().__init__(config, dataset)
        avoid_fragmentation(self.embedding.nbytes)  # a step makes dozens of tensors of this size

    def initial_rows(self, count: int) -> Tensor:
        return torch.randn(count, self.settings.embedding_size) * _INITIAL_DEVIATION

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        settings, e = self.settings, _unit(self.embedding)
        exponential = settings.edge_weighting == "exponential"

        def layer(_: int, h: Tensor) -> Tensor:
            y = x = _unit(torch.add(h, e, alpha=settings.residual))
            dropout, key = 0.0, 0
            if self.training:
                noise = node_noise(self.graph, x, new_key(), settings.backend)
                y = torch.addcmul(x, x.detach().sign(), normalize(noise, dim=1, out=noise), value=settings.noise)
                dropout, key = settings.dropout, new_key()
            summed = apda_aggregate(self.graph, y, settings.temperature, exponential, dropout, key, settings.backend)
            return torch.add(summed, x - e, alpha=settings.residual)

        return layer_mean(self.embedding, layer, settings.n_layers, nodes)
