"""HetroFair (Gholinejad and Haghir Chehreghani): fairness-aware attention with per-feature weights.

s      = h_u(k-1) . h_i(k-1)
w      = delta * sigmoid(gate(s * W(k)))
h_u(k) = sum over i in N(u) of h_i(k-1) / (sqrt(d_u d_i) * w)
"""

import math
from typing import Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Interactions, RunConfig
from recbole_hetrofair.core.graph.operators import fair_attention_mean
from recbole_hetrofair.models.base import FoldIn, GraphRecommender, GraphSettings


class HetroFairSettings(GraphSettings):
    delta: float = Field(gt=0, description="Scale of the attention weight; a smaller one favours deep layers.")
    gate: Literal["relu", "identity"] = Field(description="Applied to s * W before the sigmoid.")
    feature_weighting: bool = Field(description="False drops W and the gate: w = delta * sigmoid(s).")
    weight_init: Literal["xavier", "zeros", "normal"] = Field(description="How W starts.")

    def unused(self) -> dict[str, str]:
        return {} if self.feature_weighting else dict.fromkeys(("gate", "weight_init"), "feature_weighting is false")


class HetroFair(GraphRecommender):
    """The paper's graph model: fairness-aware attention, with a weight for each feature.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = HetroFairSettings
    settings: HetroFairSettings

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        if self.settings.feature_weighting:
            size = self.settings.embedding_size
            # As in the released code, W(k) is the sum of two vectors, so Adam moves it twice as fast.
            deviations = {"xavier": math.sqrt(2 / (1 + size)), "zeros": 0.0, "normal": math.sqrt(0.5)}
            halves = torch.randn(2, self.settings.n_layers, size) * deviations[self.settings.weight_init]
            self.weight_halves = nn.Parameter(halves)

    def decayed_parameters(self) -> list[Tensor]:
        return [self.weight_halves] if self.settings.feature_weighting else []

    def _gates(self) -> tuple[Tensor, bool]:
        """W for each layer, and whether ReLU follows it."""
        settings = self.settings
        if settings.feature_weighting:
            return self.weight_halves.sum(0), settings.gate == "relu"
        return self.embedding.new_ones(settings.n_layers, settings.embedding_size), False

    def _attend(self, nodes: Tensor | None, any_order: bool) -> Tensor:
        delta, backend, (weights, relu) = self.settings.delta, self.settings.backend, self._gates()
        return fair_attention_mean(self.graph, self.embedding, weights, delta, relu, nodes, backend, any_order)

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        return self._attend(nodes, any_order=False)

    def _propagate_in_any_order(self, nodes: Tensor) -> Tensor:
        return self._attend(nodes, any_order=True)

    def layer(self, k: int, h: Tensor) -> Tensor:
        settings = self.settings
        weights, relu = self._gates()
        mean = fair_attention_mean(
            self.graph, h, weights[k : k + 1], settings.delta, relu, nodes=None, backend=settings.backend
        )
        return 2 * mean - h

    def fold_in(self) -> FoldIn | None:
        settings, (weights, relu), states = self.settings, self._gates(), [self.embedding.detach()]
        for k in range(settings.n_layers - 1):
            states.append(self.layer(k, states[-1]))
        item_states = torch.stack([state[self.n_users :] for state in states])
        return {"delta": settings.delta, "relu": relu}, {"item_states": item_states, "layer_weights": weights}
