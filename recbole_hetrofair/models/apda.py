"""APDA (Zhou et al., SIGIR 2023): unit vectors, edges weighted by distance, and an initial residual."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import normalize

from recbole_hetrofair.graph.counter_random import new_key
from recbole_hetrofair.graph.operators import (
    APDARule,
    apda_aggregate,
    fused_apda_mean,
    is_fused,
    layer_mean,
    node_noise,
)
from recbole_hetrofair.models.base import GraphRecommender, GraphSettings

_INITIAL_DEVIATION = 0.1


class APDASettings(GraphSettings):
    residual: float = Field(ge=0, le=1, description="Weight of the initial embedding in every layer.")
    temperature: float = Field(gt=0, description="Divides the distance t between an edge's ends.")
    edge_weighting: Literal["linear", "exponential"] = Field(description="t, or 0.5 * exp(t) * softplus(t).")
    dropout: float = Field(ge=0, lt=1, description="Rate for each directed edge and feature, in training.")
    noise: float = Field(ge=0, description="Length of the noise added to each unit vector, in training.")


class APDA(GraphRecommender):
    """A baseline that weighs each edge by the distance between its ends.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training rows.
    """

    settings_class = APDASettings
    settings: APDASettings

    def initial_rows(self, count: int) -> Tensor:
        return torch.randn(count, self.settings.embedding_size) * _INITIAL_DEVIATION

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        settings, exponential = self.settings, self.settings.edge_weighting == "exponential"
        noise, dropout = (settings.noise, settings.dropout) if self.training else (0.0, 0.0)
        keys = [(new_key(), new_key()) if self.training else (0, 0) for _ in range(settings.n_layers)]
        if is_fused(self.embedding, settings.backend):
            rule = APDARule(settings.residual, noise, settings.temperature, exponential, dropout)
            return fused_apda_mean(self.graph, self.embedding, rule, keys, nodes)
        e = normalize(self.embedding)

        def layer(k: int, h: Tensor) -> Tensor:
            x = normalize(h + settings.residual * e)
            y = (
                x + noise * x.detach().sign() * normalize(node_noise(self.graph, x, keys[k][0], "torch"))
                if noise
                else x
            )
            summed = apda_aggregate(self.graph, y, settings.temperature, exponential, dropout, keys[k][1], "torch")
            return summed + settings.residual * (x - e)

        return layer_mean(self.embedding, layer, settings.n_layers, nodes)
