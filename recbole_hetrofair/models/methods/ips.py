"""IPS-CN (Gruson et al., WSDM 2019), as in github.com/LehengTHU/AdvInfoNCE: BPR with capped inverse propensities.

r    = 1 / (degree + 1)
loss = mean of min(1, r_i / median(r)) * softplus(s_uj - s_ui)
"""

from typing import Any, Literal

import numpy as np
from torch import Tensor
from torch.nn.functional import softplus

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import DotProductSettings


@built_in("ips")
class IPSLoss(Loss):
    Settings = DotProductSettings
    sees_only_dot_products = True

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        self._median = float(np.median(1 / (model.graph.item_degree[1:] + 1)))

    def item_weights(self, degrees: Tensor) -> Tensor:
        return (1 / (degrees + 1) / self._median).clamp(max=1)

    def forward(self, batch: TrainingBatch) -> Tensor:
        weights = self.item_weights(batch.item_degrees)
        return (weights * softplus(batch.negative_scores - batch.positive_scores)).mean()


class IPSSettings(LightGCNSettings):
    loss_type: Literal["ips"] = "ips"


class IPS(LightGCN):
    """MF under the loss `ips`; with layers, LightGCN."""

    settings_class = IPSSettings
