"""LightGCN with partly normalised outputs, as a subclass of ours. Its settings are in partial_norm.yaml."""

from pydantic import Field
from torch import Tensor

from recbole_hetrofair.models import GraphRecommender, GraphSettings

_SHORTEST = 1e-12


class PartialNormSettings(GraphSettings):
    norm_power: float = Field(ge=0, le=1, description="0 is LightGCN's dot product, and 1 is the cosine.")


class PartialNorm(GraphRecommender):
    """Popular items grow long vectors, so each output z becomes z / |z| ** norm_power."""

    settings_class = PartialNormSettings
    settings: PartialNormSettings

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        z = super().propagate(nodes)
        length = z.norm(dim=1, keepdim=True).clamp(min=_SHORTEST)
        return z / length**self.settings.norm_power
