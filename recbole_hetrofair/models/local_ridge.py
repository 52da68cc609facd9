"""LocalRidge: each item is a ridge regression on its nearest items. core/graph/local_ridge.py has the formulas.

It joins Steck's neighbourhood approximation (NeurIPS 2019) with the degree scaling of DAN (Park et al.).

score(u, j) = sum over i in the history of u of recency(i) * b_ji * (d_i / d_j) ** item_power
"""

import torch
from recbole.model.abstract_recommender import GeneralRecommender
from recbole.utils import InputType, ModelType
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Batch, Interactions, RunConfig
from recbole_hetrofair.core.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm, Term, TermInputs
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.models.reranking.mixin import DEFAULT_BETA, Reranked
from recbole_hetrofair.models.reranking.reranker import Reranker
from recbole_hetrofair.models.reranking.settings import RidgeSettings


class LocalRidge(Reranked, GeneralRecommender):
    """A sparse item-to-item model that is solved, not trained.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    input_type = InputType.POINTWISE
    type = ModelType.TRADITIONAL
    settings_class = RidgeSettings

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        self.graph = graph_of(dataset, with_recency=True)
        self._solved = FittedTerms(TermInputs(self.graph, {}))
        self.reranker = Reranker(config, self.graph, 0.0, DEFAULT_BETA, ridge=self._solved)
        # RecBole's trainers need a parameter to optimise.
        self.unused = nn.Parameter(torch.zeros(1))

    def solve(self) -> Term:
        """Its weights, which are solved on first use and kept."""
        return self._solved.get(LocalRidgeTerm.name)

    def calculate_loss(self, interaction: Batch) -> Tensor:
        self.solve()
        return self.unused.sum() * 0

    def full_sort_predict(self, interaction: Batch) -> Tensor:
        users = interaction[self.USER_ID].cpu().numpy()
        return torch.from_numpy(self.solve().scores(self.reranker.queries(users))).to(self.device).view(-1)

    def predict(self, interaction: Batch) -> Tensor:
        return self.predict_from_rows(interaction)
