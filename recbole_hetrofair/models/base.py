"""What our models share: one graph, one embedding table, the losses, and scoring by dot product."""

import math
from typing import Annotated, Any, Literal, Self

import torch
from pydantic import Field
from recbole.data.interaction import Interaction
from recbole.model.abstract_recommender import GeneralRecommender
from recbole.utils import InputType
from torch import Tensor, nn
from torch.nn.functional import normalize

from recbole_hetrofair.core.common.interfaces import Interactions, RunConfig
from recbole_hetrofair.core.common.settings import Settings
from recbole_hetrofair.core.graph.backends import Backend, Implementation, choose_backend
from recbole_hetrofair.core.graph.fused import softmax
from recbole_hetrofair.core.graph.operators import linear_mean, table_rows
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.models import losses
from recbole_hetrofair.models.reranking.mixin import Reranked
from recbole_hetrofair.models.reranking.reranker import Reranker

# The constants of a layer's rule, and its tensors by name.
FoldIn = tuple[dict[str, float], dict[str, Tensor]]

MOST_FEATURES = 16_384
MOST_LAYERS = 64


class GraphSettings(Settings):
    embedding_size: int = Field(gt=0, le=MOST_FEATURES, description="Length of a node's vector.")
    n_layers: int = Field(ge=0, le=MOST_LAYERS, description="K, the number of propagation layers.")
    reg_weight: float = Field(ge=0, description="Weight of the L2 term.")
    backend: Backend = Field(description="The CPU's fused kernels, Triton's, plain PyTorch, or whichever suits.")
    loss_type: Literal["BPR", "softmax"] = Field(description="One negative for each interaction, or a shared sample.")
    similarity: Literal["dot", "cosine"] = Field(description="How a user's and an item's vectors make a score.")
    n_negatives: int = Field(gt=0, description="Softmax: size of the sample of negatives that a batch shares.")
    negative_power: float = Field(ge=0, le=2, description="Softmax: negatives are drawn by degree to this power.")
    softmax_temperature: Annotated[float, Field(gt=0)] | Literal["auto"] = Field(
        description="Softmax: scores are divided by this; auto follows the catalogue's size."
    )
    epoch_sampling: Literal["interactions", "users"] = Field(description="Each once, or uniform users.")
    max_steps_per_epoch: int | None = Field(gt=0, description="The batch grows to keep an epoch within this.")
    gamma: float = Field(ge=0, description="Weight of Reg's penalty on correlating scores with popularity.")
    alpha: float = Field(ge=0, description="Strength of PC's popularity compensation.")
    beta: float = Field(ge=0, le=1, description="How far the compensation follows the score.")


class _DotProductScorer(GeneralRecommender):
    def vectors(self) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def predict(self, interaction: Interaction) -> Tensor:
        users, items = self.vectors()
        return (users[interaction[self.USER_ID]] * items[interaction[self.ITEM_ID]]).sum(1)

    def full_sort_predict(self, interaction: Interaction) -> Tensor:
        users, items = self.vectors()
        return (users[interaction[self.USER_ID]] @ items.T).view(-1)


class GraphRecommender(Reranked, _DotProductScorer):
    """LightGCN, until a subclass overrides `propagate`. `embedding` holds h(0): users first, then items.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    input_type = InputType.PAIRWISE
    settings_class: type[GraphSettings] = GraphSettings

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        self.settings = self.settings_class.read(config)
        self.graph = graph_of(dataset, with_recency=config["blend_term"] == "LocalRidge")
        self.reranker = Reranker(config, self.graph, self.settings.alpha, self.settings.beta)
        self.embedding = nn.Parameter(torch.cat([self.initial_rows(self.n_users), self.initial_rows(self.n_items)]))
        self.register_buffer("popularity", torch.from_numpy(self.graph.item_degree), persistent=False)
        # Named as RecBole names cached outputs. Loading weights clears it.
        self.restore_vectors: tuple[Tensor, Tensor] | None = None

    @property
    def implementation(self) -> Implementation:
        """What the setting `backend` comes to, on the device and with the dtype that the model has now."""
        return choose_backend(self.embedding, self.settings.backend)

    def initial_rows(self, count: int) -> Tensor:
        """Xavier normal."""
        size = self.settings.embedding_size
        return torch.randn(count, size) * math.sqrt(2 / (count + size))

    def propagate(self, nodes: Tensor | None = None) -> Tensor:
        """The output z at these nodes, or at all."""
        return linear_mean(self.graph, self.embedding, self.settings.n_layers, 0.5, nodes, self.settings.backend)

    def _propagate_for_products(self, nodes: Tensor) -> Tensor:
        """z with its features in any order, which dot products do not see."""
        return self.propagate(nodes)

    def fold_in(self) -> FoldIn | None:
        """What serving needs to run the user's side of each layer over a new history; None if it cannot."""
        return self._linear_fold_in(0.5) if type(self).propagate is GraphRecommender.propagate else None

    def _linear_fold_in(self, r: float) -> FoldIn:
        layers = self.settings.n_layers
        summed = layers * linear_mean(self.graph, self.embedding, layers - 1, r, None, self.settings.backend)
        return {"r": r}, {"item_states": summed[None, self.n_users :]}

    def decayed_parameters(self) -> list[Tensor]:
        """What the L2 term covers besides the batch's rows of h(0)."""
        return []

    @property
    def warming_up(self) -> bool:
        """True while training does not yet improve the ranking; such epochs are not validated."""
        return False

    def forward(self, nodes: Tensor | None = None) -> Tensor:
        z = self.propagate(nodes)
        return normalize(z, dim=1) if self.settings.similarity == "cosine" else z

    def shared_negatives(self) -> Tensor:
        """Distinct items for a whole batch to rank against."""
        weights = self.popularity[1:].clamp(min=1).float() ** self.settings.negative_power
        return 1 + torch.multinomial(weights, min(self.settings.n_negatives, len(weights)))

    @property
    def softmax_temperature(self) -> float:
        given = self.settings.softmax_temperature
        return losses.temperature_for(self.n_items) if given == "auto" else given

    def popularity_penalty(self, scores: Tensor, items: Tensor) -> Tensor | float:
        gamma = self.settings.gamma
        return gamma * losses.squared_pearson(scores, self.popularity[items]) if gamma else 0.0

    @property
    def _can_fuse_softmax(self) -> bool:
        """The kernel normalises in place of `forward`, which a subclass may have changed."""
        plain = type(self).forward is GraphRecommender.forward and not torch.is_autocast_enabled("cpu")
        return plain and self.implementation == "fused"

    def _fused_softmax_loss(self, users: Tensor, items: Tensor, negatives: Tensor) -> Tensor:
        settings = self.settings
        nodes, counts, pairs = softmax.distinct_nodes(self.graph, users, items, negatives)
        z, cosine = self._propagate_for_products(nodes), settings.similarity == "cosine"
        loss, positive = softmax.sampled_softmax(self.graph, z, pairs, self.softmax_temperature, cosine)
        if settings.reg_weight:
            squares = losses.half_squares_of_rows(self.embedding, nodes, counts)
            squares = squares + sum(map(losses.half_squares, self.decayed_parameters()))
            loss = loss + settings.reg_weight * squares / len(users)
        return loss + self.popularity_penalty(positive, items)

    def calculate_loss(self, interaction: Interaction) -> Tensor:
        self.restore_vectors = None
        settings, users, items = self.settings, interaction[self.USER_ID], interaction[self.ITEM_ID]
        negatives = interaction[self.NEG_ITEM_ID] if settings.loss_type == "BPR" else self.shared_negatives()
        if settings.loss_type == "softmax" and self._can_fuse_softmax:
            return self._fused_softmax_loss(users, items, negatives)
        nodes = torch.cat([users, items + self.n_users, negatives + self.n_users])
        z_u, z_i, z_j = self(nodes).split([len(users), len(items), len(negatives)])
        positive = (z_u * z_i).sum(1)
        if settings.loss_type == "BPR":
            loss = losses.bpr(positive, (z_u * z_j).sum(1))
        else:
            logits = positive / self.softmax_temperature, z_u @ (z_j / self.softmax_temperature).T
            loss = losses.sampled_cross_entropy(*logits, self.graph, users, negatives)
        if settings.reg_weight:
            rows = table_rows(self.embedding, nodes)
            loss = loss + settings.reg_weight * losses.half_squares(rows, *self.decayed_parameters()) / len(users)
        return loss + self.popularity_penalty(positive, items)

    @torch.no_grad()
    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose dot products are the scores before re-ranking. Row 0 is padding."""
        if self.training:
            try:
                return self.eval().vectors()
            finally:
                self.train()
        if self.restore_vectors is None:
            z = self()
            self.restore_vectors = z[: self.n_users], z[self.n_users :]
        return self.restore_vectors

    @property
    def ranks_by_its_vectors(self) -> bool:
        """Whether the scores are the dot products of `vectors`, with no re-ranking and no scoring of a subclass."""
        return type(self).full_sort_predict is Reranked.full_sort_predict and not self.reranker.active

    def train(self, mode: bool = True) -> Self:
        if mode:
            self.restore_vectors = None
        return super().train(mode)

    def _apply(self, *args: Any, **kwargs: Any) -> Self:
        self.restore_vectors = None  # `to`, `double` and their kin come through here
        return super()._apply(*args, **kwargs)
