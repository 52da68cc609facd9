"""LightGCN (He et al., SIGIR 2020) on our kernels. The name means RecBole's class until a run asks for a part."""

from pydantic import Field
from torch import Tensor
from torch.nn.functional import dropout, embedding

from recbole_hetrofair.core.graph.operators import linear_layer
from recbole_hetrofair.models.base import FoldIn, GraphRecommender, GraphSettings


class LightGCNSettings(GraphSettings):
    self_loops: bool = Field(False, description="Each node is its own neighbour too.")
    skip_layer_0: bool = Field(False, description="The output is the mean of h(1)..h(K).")
    layer_dropout: float = Field(0.0, ge=0, lt=1, description="Rate on each layer's output, in training.")

    def unused(self) -> dict[str, str]:
        return {} if self.n_layers else dict.fromkeys(("self_loops", "skip_layer_0", "layer_dropout"), "n_layers is 0")


class LightGCN(GraphRecommender):
    """The base class's propagation, with the variants that later methods' code has. Without layers, it is MF."""

    settings_class: type[LightGCNSettings] = LightGCNSettings
    settings: LightGCNSettings

    def layer(self, k: int, h: Tensor) -> Tensor:
        summed = linear_layer(self.graph, h, 0.5, self.settings.backend, self.settings.self_loops)
        return dropout(summed, self.settings.layer_dropout, self.training)

    def mean_of_layers(self, layers: list[Tensor]) -> Tensor:
        return super().mean_of_layers(layers[1:] if self.settings.skip_layer_0 else layers)

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        settings = self.settings
        if not (settings.n_layers and (settings.self_loops or settings.skip_layer_0 or settings.layer_dropout)):
            return super().propagate(nodes)
        layers: list[Tensor] = [self.embedding]
        for k in range(settings.n_layers):
            layers.append(self.layer(k, layers[-1]))
        outputs = self.mean_of_layers(layers)
        return outputs if nodes is None else embedding(nodes, outputs)

    def fold_in(self) -> FoldIn | None:
        if self.settings.self_loops:
            return None
        constants, tensors = self._linear_fold_in(0.5)
        if self.settings.skip_layer_0:  # serving divides by K + 1
            tensors["item_states"] *= (self.settings.n_layers + 1) / self.settings.n_layers
        return constants, tensors
