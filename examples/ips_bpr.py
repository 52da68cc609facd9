"""BPR with inverse-propensity weights, as a plain RecBole model. Its settings are in ips_bpr.yaml."""

import torch
from recbole.config import Config
from recbole.data.dataset import Dataset
from recbole.data.interaction import Interaction
from recbole.model.abstract_recommender import GeneralRecommender
from recbole.model.init import xavier_normal_initialization
from recbole.utils import InputType
from torch import Tensor, nn


class IPSBPR(GeneralRecommender):
    """A row counts 1 / p, where p = (its item's degree / the largest degree) ** propensity_power."""

    input_type = InputType.PAIRWISE

    def __init__(self, config: Config, dataset: Dataset) -> None:
        super().__init__(config, dataset)
        self.user_embedding = nn.Embedding(self.n_users, config["embedding_size"])
        self.item_embedding = nn.Embedding(self.n_items, config["embedding_size"])
        self.apply(xavier_normal_initialization)

        items = dataset.inter_feat[self.ITEM_ID]  # of the training rows only
        degree = torch.bincount(items, minlength=self.n_items)
        propensity = (degree / degree.max()) ** config["propensity_power"]
        weight = 1 / propensity.clamp(min=config["min_propensity"])
        # A mean of 1 over the rows keeps the loss on BPR's scale.
        self.register_buffer("item_weight", weight / weight[items].mean())

    def calculate_loss(self, interaction: Interaction) -> Tensor:
        users = self.user_embedding(interaction[self.USER_ID])
        items = interaction[self.ITEM_ID]
        difference = self.item_embedding(items) - self.item_embedding(interaction[self.NEG_ITEM_ID])
        losses = -nn.functional.logsigmoid((users * difference).sum(1))
        return (self.item_weight[items] * losses).mean()

    def predict(self, interaction: Interaction) -> Tensor:
        users = self.user_embedding(interaction[self.USER_ID])
        return (users * self.item_embedding(interaction[self.ITEM_ID])).sum(1)

    def full_sort_predict(self, interaction: Interaction) -> Tensor:
        users = self.user_embedding(interaction[self.USER_ID])
        return (users @ self.item_embedding.weight.T).view(-1)
