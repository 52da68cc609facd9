"""DICE (Zheng et al., WWW 2021; github.com/tsinghua-fib-lab/DICE): interest and conformity have a table each.

x, y = the positive's score less the negative's, by interest and by conformity; m = the negative is more popular
loss = softplus(-x - y) + interest * m * softplus(-x) + conformity * softplus(y if m else -y) + discrepancy * dependence
"""

from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import embedding, softplus

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.core.graph.operators import distinct
from recbole_hetrofair.core.graph.unseen_items import UnseenItems, distinct_places
from recbole_hetrofair.models.lightgcn import LightGCN, LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.distance_correlation import distance_correlation
from recbole_hetrofair.models.losses.registry import built_in
from recbole_hetrofair.models.losses.settings import AllPairsSettings, DotProductSettings

_LEAST_POOL = 40


@built_in("dice")
class DICELoss(Loss):
    class Settings(DotProductSettings, AllPairsSettings):
        dice_interest: float = Field(0.1, ge=0, description="Weight of the interest's loss, at first.")
        dice_conformity: float = Field(0.1, ge=0, description="Weight of the conformity's loss, at first.")
        dice_margin: float = Field(40.0, ge=0, description="A more popular negative's lead in degree, at first.")
        dice_decay: float = Field(0.9, gt=0, le=1, description="Each epoch multiplies those three by this.")
        dice_discrepancy: float = Field(0.01, ge=0, description="Weight of the two tables' dependence.")
        dice_measure: Literal["dcor", "l1", "l2"] = Field("dcor", description="Distance correlation, or -distance.")
        dice_negatives: int = Field(4, gt=0, le=64, description="For each interaction.")

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__(config, model)
        self.conformity = nn.Parameter(
            torch.cat([model.initial_rows(model.n_users), model.initial_rows(model.n_items)])
        )
        self.decay = 1.0

    def start_epoch(self, epoch: int) -> None:
        self.decay = self.settings.dice_decay**epoch

    def pools(self, unseen: UnseenItems, users: Tensor, degrees: Tensor) -> tuple[Tensor, Tensor]:
        """Among each user's unseen items: where the much less popular end, and the much more popular begin."""
        least_of_more = (degrees + self.decay * self.settings.dice_margin).floor() + 1
        return unseen.count_below(users, degrees / 2), unseen.count_below(users, least_of_more)

    def draw_negatives(self, model: Any, users: Tensor, items: Tensor, uniform: Tensor) -> Tensor:
        """At even odds from the two pools, unless one is small."""
        count = self.settings.dice_negatives
        unseen = UnseenItems.of(model.graph, users.device)
        n_less, first_more = self.pools(unseen, users, model.item_degrees[items])
        n_more = unseen.count(users) - first_more
        odds_of_more = torch.where(n_more < _LEAST_POOL, 0.0, torch.where(n_less < _LEAST_POOL, 1.0, 0.5))
        takes_more = torch.rand(len(users), count, device=users.device) < odds_of_more[:, None]
        n_less = torch.where(n_less > 0, n_less, unseen.count(users))  # where the authors' code fails, any will do
        more = first_more[:, None] + distinct_places(n_more, count)
        less = distinct_places(n_less, count)
        return unseen.at(users, torch.where(takes_more, more, less))

    def _dependence(self, ids: Tensor, interest: Tensor, conformity: Tensor) -> Tensor:
        places, counts = distinct(ids)
        x, y, weights = embedding(places, interest), embedding(places, conformity), (counts > 0).to(interest)
        if self.settings.dice_measure == "dcor":
            return distance_correlation(x, y, weights)
        distances = (x - y).abs() if self.settings.dice_measure == "l1" else (x - y).square()
        return -distances.mean(1) @ weights / weights.sum()

    def forward(self, batch: TrainingBatch) -> dict[str, Tensor]:
        both = batch, batch.on_table(self.conformity)
        x, y = (each.positive_scores[:, None] - each.negative_scores for each in both)
        m = batch.negative_degrees > batch.item_degrees[:, None]
        of_items = [torch.cat([each.item_vectors, each.negative_vectors.flatten(0, 1)]) for each in both]
        dependence = self._dependence(torch.cat([batch.items, batch.negatives.flatten()]), *of_items)
        dependence = dependence + self._dependence(batch.users, *(each.user_vectors for each in both))
        return {
            "click": softplus(-x - y).mean(),
            "interest": self.decay * self.settings.dice_interest * (m * softplus(-x)).mean(),
            "conformity": self.decay * self.settings.dice_conformity * softplus(torch.where(m, y, -y)).mean(),
            "discrepancy": self.settings.dice_discrepancy * dependence,
        }

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        return super().l2(batch, weight) + super().l2(batch.on_table(self.conformity), weight)

    def further_features(self, model: Any) -> Tensor:
        return model.outputs_of(self.conformity)


class DICESettings(LightGCNSettings):
    loss_type: Literal["dice"] = "dice"


class DICE(LightGCN):
    """MF under the loss `dice`, with AMSGrad; with layers, LightGCN."""

    settings_class = DICESettings
    adam_options: ClassVar[dict[str, Any]] = {"betas": (0.5, 0.99), "amsgrad": True}
