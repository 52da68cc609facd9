"""APDA (Zhou et al., SIGIR 2023): unit vectors, edges weighted by distance, and an initial residual."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import normalize

from recbole_hetrofair.core.graph.counter_random import new_keys
from recbole_hetrofair.core.graph.operators import apda_mean
from recbole_hetrofair.core.graph.plain import APDARule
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
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = APDASettings
    settings: APDASettings

    def initial_rows(self, count: int) -> Tensor:
        return torch.randn(count, self.settings.embedding_size) * _INITIAL_DEVIATION

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        return self._mean(self.embedding, self.settings.n_layers, self.settings.residual, nodes)

    def layer(self, k: int, h: Tensor) -> Tensor:
        e = normalize(self.embedding)
        x = normalize(h + self.settings.residual * e)
        messages = 2 * self._mean(x, n_layers=1, residual=0.0, nodes=None) - x
        return messages + self.settings.residual * (x - e)

    def _mean(self, h0: Tensor, n_layers: int, residual: float, nodes: Tensor | None) -> Tensor:
        settings = self.settings
        rule = APDARule(
            residual=residual,
            noise=settings.noise if self.training else 0.0,
            temperature=settings.temperature,
            exponential=settings.edge_weighting == "exponential",
            dropout=settings.dropout if self.training else 0.0,
        )
        shape = (n_layers, 2)
        device = h0.device
        keys = new_keys(shape, device) if self.training else torch.zeros(shape, dtype=torch.int64, device=device)
        return apda_mean(self.graph, h0, rule, keys, nodes, settings.backend)
