"""The most popular items, for everyone. RecBole's Pop counts an item once for each batch, and orders them wrongly."""

import numpy as np
import torch
from recbole.model.abstract_recommender import GeneralRecommender
from recbole.utils import InputType, ModelType
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Batch, Interactions, RunConfig
from recbole_hetrofair.evaluation.collector import pairs_of


class PopularityRanker(nn.Module):
    """As much of a model's interface as RecBole's evaluation needs, for a run of any kind of model."""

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


class MostPopular(GeneralRecommender):
    input_type = InputType.POINTWISE
    type = ModelType.TRADITIONAL

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        self.ranker = PopularityRanker(dataset, self.device)
        # RecBole's trainers need a parameter to optimise.
        self.unused = nn.Parameter(torch.zeros(1))

    def calculate_loss(self, interaction: Batch) -> Tensor:
        return self.unused.sum() * 0

    def predict(self, interaction: Batch) -> Tensor:
        return self.ranker.predict(interaction)

    def full_sort_predict(self, interaction: Batch) -> Tensor:
        return self.ranker.full_sort_predict(interaction)
