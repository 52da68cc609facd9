"""r-AdjNorm (Zhao et al., SIGIR 2022): a message from x to v weighs d_v ** (r - 1) * d_x ** -r."""

from pydantic import Field
from torch import Tensor

from recbole_hetrofair.core.graph.operators import linear_layer, linear_mean
from recbole_hetrofair.models.base import FoldIn, GraphRecommender, GraphSettings


class RAdjNormSettings(GraphSettings):
    r: float = Field(ge=0, le=2, description="How much a sender's degree damps its messages; 0.5 is LightGCN.")


class RAdjNorm(GraphRecommender):
    """r-AdjNorm, a baseline that shifts LightGCN's normalisation between sender and receiver.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = RAdjNormSettings
    settings: RAdjNormSettings

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        settings = self.settings
        return linear_mean(self.graph, self.embedding, settings.n_layers, settings.r, nodes, settings.backend)

    def layer(self, k: int, h: Tensor) -> Tensor:
        return linear_layer(self.graph, h, self.settings.r, self.settings.backend)

    def fold_in(self) -> FoldIn | None:
        return self._linear_fold_in(self.settings.r)
