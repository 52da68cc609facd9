"""BPR (Rendle et al., UAI 2009): an item that the user has should outscore one that the user has not."""

from torch import Tensor
from torch.nn.functional import softplus

from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch


class BPRLoss(Loss):
    def forward(self, batch: TrainingBatch) -> Tensor:
        positive = batch.positive_scores
        return softplus(batch.negative_scores - positive).mean()
