"""The method of ips_bpr.py as a loss, for any backbone: --model=MF --loss_type=examples/ips_loss.py:IPSLoss"""

from pydantic import Field
from torch import Tensor
from torch.nn.functional import softplus

from recbole_hetrofair import Loss, LossSettings, TrainingBatch


class IPSLoss(Loss):
    """An interaction counts 1 / p, where p = (its item's degree / the largest degree) ** propensity_power."""

    class Settings(LossSettings):
        propensity_power: float = Field(0.5, ge=0, description="0 is plain BPR.")
        min_propensity: float = Field(0.05, gt=0, description="Bounds the weights of rare items.")

    can_be_captured = True

    def forward(self, batch: TrainingBatch) -> Tensor:
        degrees = batch.model.item_degrees
        propensities = (degrees / degrees.max()) ** self.settings.propensity_power
        weights = 1 / propensities.clamp(min=self.settings.min_propensity)
        # A mean of 1 over all interactions keeps the loss on BPR's scale.
        weights = weights * degrees.sum() / (weights @ degrees)
        return (weights[batch.items] * softplus(batch.negative_scores - batch.positive_scores)).mean()
