"""The opening plateau: many models first learn what is popular or a few edges from the user, and then stall."""

import numpy as np
import torch
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Batch, Interactions
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.evaluation.metrics import merit

# On the plateau, patience is this many times as long. It has an end, since popularity cannot be beaten on all data.
PATIENCE_FACTOR = 5
_CLEAR_LEAD = 0.25


def is_near_popularity(metric: str, score: float, popular_score: float) -> bool:
    """Whether a model's score is not yet clearly better than that of the most popular items."""
    return merit(metric, score) < merit(metric, popular_score) + _CLEAR_LEAD * abs(popular_score)


class PopularityRanker(nn.Module):
    """The most popular items, with as much of a model's interface as RecBole's evaluation needs."""

    def __init__(self, training_set: Interactions, device: torch.device) -> None:
        super().__init__()
        self._item_field = training_set.iid_field
        counts = np.bincount(pairs_of(training_set)[1], minlength=training_set.item_num)
        # Places in the order do not tie, as counts do. Ties are slow to rank on a GPU.
        places = np.argsort(np.argsort(counts, kind="stable"))
        self._scores = torch.from_numpy(places).float().to(device)

    def predict(self, interaction: Batch) -> Tensor:
        return self._scores[interaction[self._item_field]]

    def full_sort_predict(self, interaction: Batch) -> Tensor:
        return self._scores.repeat(len(interaction))
