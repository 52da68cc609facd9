"""TTEN (Kim et al., CIKM 2023; github.com/ml-postech/TTEN): trained on cosines, and ranked with shortened vectors.

loss  = cross-entropy over cos(z_u, z_i) / temperature, against all items of the batch
score = s_ui / |z_i| ** tten_power        which the re-ranker does, for any model
"""

from typing import Literal

from pydantic import Field
from torch import Tensor
from torch.nn.functional import embedding

from recbole_hetrofair.core.graph.operators import distinct
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.partition import log_partition
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings, DotProductSettings


@built_in("tten")
class TTENLoss(Loss):
    class Settings(DotProductSettings, AllPairsSettings):
        tten_temperature: float = Field(0.1, gt=0, description="Divides the cosines.")

    needs_negatives = False
    trains_on_cosines = True
    sees_only_dot_products = True

    def forward(self, batch: TrainingBatch) -> Tensor:
        temperature = self.settings.tten_temperature
        # An item that the batch has n times is one column, with n times the weight.
        places, counts = distinct(batch.items)
        rivals = embedding(places, batch.item_vectors) / temperature
        partition = log_partition(batch.user_vectors, rivals, counts.to(rivals).log())
        return (partition - batch.positive_scores / temperature).mean()


class TTENSettings(LightGCNSettings):
    loss_type: Literal["tten"] = "tten"


class TTEN(LightGCN):
    """LightGCN under the loss `tten`. Its property file sets `tten_power`."""

    settings_class = TTENSettings
