"""XSimGCL (Yu et al., TKDE 2023; github.com/Coder-Yu/SELFRec): SimGCL with a single pass, which is noisy.

The main loss trains on that pass too, and its output is contrasted with one of its own layers. Ranking has no noise.
"""

from typing import Any

from pydantic import Field
from torch import Tensor

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.models.lightgcn import LightGCN
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.contrast import (
    ContrastLoss,
    ContrastMethodSettings,
    contrast_terms,
    noisy_passes,
)
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings


@built_in("xsimgcl")
class XSimGCLLoss(ContrastLoss):
    class Settings(AllPairsSettings):
        xsimgcl_weight: float = Field(0.2, ge=0, description="The paper's lambda.")
        xsimgcl_noise: float = Field(0.2, ge=0, description="Its epsilon.")
        xsimgcl_temperature: float = Field(0.15, gt=0, description="Its tau.")
        xsimgcl_layer: int = Field(1, ge=0, description="The layer that the output is contrasted with.")

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        if self.settings.xsimgcl_layer > model.settings.n_layers:
            raise HetroFairError(f"xsimgcl_layer is beyond the {model.settings.n_layers} of n_layers. Lower it.")

    def prepare(self, batch: TrainingBatch) -> None:
        (layers,) = noisy_passes(batch.model, self.settings.xsimgcl_noise, count=1)
        outputs = batch.model.mean_of_layers(layers)
        batch.use_outputs(outputs)
        batch.notes[self] = outputs, layers[self.settings.xsimgcl_layer]

    def forward(self, batch: TrainingBatch) -> dict[str, Tensor]:
        settings = self.settings
        return contrast_terms(batch, batch.notes[self], settings.xsimgcl_weight, settings.xsimgcl_temperature)


class XSimGCLSettings(ContrastMethodSettings):
    aux_loss: list[str] | None = Field(["xsimgcl"])


class XSimGCL(LightGCN):
    """LightGCN without layer 0, under BPR and the auxiliary loss `xsimgcl`."""

    settings_class = XSimGCLSettings
