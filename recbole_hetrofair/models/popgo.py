"""PopGo (Zhang et al., TOIS 2024): LightGCN, trained through the mask of a model that sees only degrees.

shortcut_loss = CE over cos(p_u, p_i) / tau2                        first, alone
target_loss   = CE over cos(z_u, z_i) * sigmoid(p_u . p_i) / tau1   then, with p frozen
"""

from typing import Literal, Self

import numpy as np
import torch
from pydantic import Field
from recbole.data.interaction import Interaction
from torch import Tensor, nn
from torch.nn.functional import embedding, normalize

from recbole_hetrofair.core.common.interfaces import RunConfig, Split
from recbole_hetrofair.models import losses
from recbole_hetrofair.models.base import GraphRecommender, GraphSettings


class PopGoSettings(GraphSettings):
    loss_type: Literal["softmax"] = Field(description="PopGo has only its own softmax loss.")
    tau1: float = Field(gt=0, description="Temperature of the target loss.")
    tau2: float = Field(gt=0, description="Temperature of the shortcut loss.")
    shortcut_epochs: int = Field(ge=0, description="Epochs that train the shortcut alone.")


class PopGo(GraphRecommender):
    """A baseline that trains LightGCN through the mask of a model that sees only degrees.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = PopGoSettings
    settings: PopGoSettings
    # Its rows stand for the distinct degrees, which change as a log grows. A warm start leaves it out.
    relearned_parameters = ("degree_embedding",)

    def __init__(self, config: RunConfig, dataset: Split) -> None:
        super().__init__(config, dataset)
        user_degrees, user_rows = np.unique(self.graph.user_degree, return_inverse=True)
        item_degrees, item_rows = np.unique(self.graph.item_degree, return_inverse=True)
        tables = [self.initial_rows(len(degrees)) for degrees in (user_degrees, item_degrees)]
        self.degree_embedding = nn.Parameter(torch.cat(tables))
        degree_row = np.concatenate([user_rows, item_rows + len(user_degrees)])
        self.register_buffer("degree_row", torch.from_numpy(degree_row), persistent=False)
        # The stage follows from a count in the state dict, so it survives a checkpoint under any trainer.
        self.register_buffer("rows_seen", torch.tensor(0))
        # A step that read that count would wait for a GPU, so it reads this copy. The replays of a captured step do
        # not add to the copy, and it is brought up to date between epochs, where the stage changes.
        self._rows_seen_on_host = 0
        self.warm_up_epochs = self.settings.shortcut_epochs
        self._shortcut_rows = self.settings.shortcut_epochs * len(dataset)

    @property
    def warming_up(self) -> bool:
        return int(self.rows_seen) < self._shortcut_rows

    def train(self, mode: bool = True) -> Self:
        self._rows_seen_on_host = int(self.rows_seen)
        return super().train(mode)

    def calculate_loss(self, interaction: Interaction) -> Tensor:
        self.restore_vectors = None
        settings, users, items = self.settings, interaction[self.USER_ID], interaction[self.ITEM_ID]
        negatives = self.shared_negatives()
        nodes = torch.cat([users, items + self.n_users, negatives + self.n_users])
        sizes = [len(users), len(items), len(negatives)]
        p = embedding(self.degree_row[nodes], self.degree_embedding)
        shortcut_stage = self._rows_seen_on_host < self._shortcut_rows
        self._rows_seen_on_host += len(users)
        self.rows_seen.add_(len(users))

        trained = p if shortcut_stage else self.propagate(nodes)
        unit_u, unit_i, unit_j = normalize(trained, dim=1).split(sizes)
        cosine = (unit_u * unit_i).sum(1)
        tau = settings.tau2 if shortcut_stage else settings.tau1
        positive, negative = cosine / tau, unit_u @ (unit_j / tau).T
        if not shortcut_stage:
            p_u, p_i, p_j = p.detach().split(sizes)
            positive, negative = positive * torch.sigmoid((p_u * p_i).sum(1)), negative * torch.sigmoid(p_u @ p_j.T)
        loss = 0.5 * losses.sampled_cross_entropy(positive, negative, self.graph, users, negatives)
        loss = loss + settings.reg_weight * losses.half_squares(trained) / len(users)
        return loss if shortcut_stage else loss + self.popularity_penalty(cosine, items)
