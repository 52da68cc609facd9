"""SimGCL (Yu et al., SIGIR 2022; github.com/Coder-Yu/SELFRec): two noisy passes are contrasted, beside a clean one.

h(k) = layer(h(k-1)), + noise * sign(that) * unit(uniform draws)
loss = the main loss + weight * (InfoNCE of the batch's users + InfoNCE of its items)
"""

from pydantic import Field
from torch import Tensor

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


@built_in("simgcl")
class SimGCLLoss(ContrastLoss):
    class Settings(AllPairsSettings):
        simgcl_weight: float = Field(0.5, ge=0, description="The paper's lambda.")
        simgcl_noise: float = Field(0.1, ge=0, description="Its epsilon.")
        simgcl_temperature: float = Field(0.2, gt=0, description="Its tau.")

    def forward(self, batch: TrainingBatch) -> dict[str, Tensor]:
        settings = self.settings
        one, other = map(batch.model.mean_of_layers, noisy_passes(batch.model, settings.simgcl_noise, count=2))
        return contrast_terms(batch, (one, other), settings.simgcl_weight, settings.simgcl_temperature)


class SimGCLSettings(ContrastMethodSettings):
    aux_loss: list[str] | None = Field(["simgcl"])


class SimGCL(LightGCN):
    """LightGCN without layer 0, under BPR and the auxiliary loss `simgcl`."""

    settings_class = SimGCLSettings
