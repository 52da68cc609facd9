"""The base of all backbones: one graph, one embedding table, training on any loss, and scoring by dot product."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self

import torch
from pydantic import Field
from recbole.data.interaction import Interaction
from recbole.model.abstract_recommender import GeneralRecommender
from recbole.utils import InputType
from torch import Tensor, nn
from torch.nn.functional import normalize

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Interactions, RunConfig
from recbole_hetrofair.core.graph.backends import Backend, Implementation, choose_backend
from recbole_hetrofair.core.graph.batch_vectors import BatchVectors
from recbole_hetrofair.core.graph.operators import linear_layer, linear_mean
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.models.changed_state import ChangedState
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.parts import LossParts, RankedOutputs
from recbole_hetrofair.models.losses.registry import backbone_settings, our_setting
from recbole_hetrofair.models.losses.settings import CommonLossSettings
from recbole_hetrofair.models.reranking.mixin import Reranked
from recbole_hetrofair.models.reranking.reranker import Reranker

# The constants of a layer's rule, and its tensors by name.
FoldIn = tuple[dict[str, float], dict[str, Tensor]]

MOST_FEATURES = 16_384
MOST_LAYERS = 64
_STATE_KEY = "changed_state"


class GraphSettings(CommonLossSettings):
    embedding_size: int = Field(gt=0, le=MOST_FEATURES, description="Length of a node's vector.")
    n_layers: int = Field(ge=0, le=MOST_LAYERS, description="K, the number of propagation layers.")
    reg_weight: float = Field(ge=0, description="Weight of the L2 term.")
    backend: Backend = Field(description="The CPU's fused kernels, Triton's, plain PyTorch, or whichever suits.")
    loss_type: str = Field(description="The name of the loss.")
    aux_loss: list[str] | None = Field(description="The names of the losses that are added to it.")
    similarity: Literal["dot", "cosine"] = Field(description="How a user's and an item's vectors make a score.")
    epoch_sampling: Literal["interactions", "users", "each_user"] = Field(description="What an epoch's batches hold.")
    max_steps_per_epoch: int | None = Field(gt=0, description="The batch grows to keep an epoch within this.")
    alpha: float = Field(ge=0, description="Strength of the popularity compensation.")
    beta: float = Field(ge=0, le=1, description="How far the compensation follows the score.")

    def unused(self) -> dict[str, str]:
        """The backbone's settings that its other settings leave without effect, each with the reason."""
        return {}


def _training_step(calculate_loss: Callable[..., Any]) -> Callable[..., Any]:
    """Marks the model as within a loss, where `vectors` must refuse."""

    @functools.wraps(calculate_loss)
    def marked(self: "GraphRecommender", *args: Any, **kwargs: Any) -> Any:
        self.watch_state()
        was_in_loss = self._is_in_loss
        self._is_in_loss = True
        self.restore_vectors = None
        try:
            return calculate_loss(self, *args, **kwargs)
        finally:
            self._is_in_loss = was_in_loss

    return marked


class _DotProductScorer(GeneralRecommender):
    loss_parts: LossParts

    def vectors(self) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def predict(self, interaction: Interaction) -> Tensor:
        users, items = self.vectors()
        products = (users[interaction[self.USER_ID]] * items[interaction[self.ITEM_ID]]).sum(1)
        return self.loss_parts.adjusted(products, interaction[self.ITEM_ID])

    def full_sort_predict(self, interaction: Interaction) -> Tensor:
        users, items = self.vectors()
        products = users[interaction[self.USER_ID]] @ items.T
        return self.loss_parts.adjusted(products, torch.arange(self.n_items, device=items.device)).view(-1)


class GraphRecommender(Reranked, _DotProductScorer):
    """A linear graph convolution, until a subclass overrides `propagate`.

    `embedding` holds h(0): users first, then items.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    input_type = InputType.PAIRWISE
    settings_class: type[GraphSettings] = GraphSettings
    adam_options: ClassVar[dict[str, Any]] = {}

    user_degrees: Tensor
    item_degrees: Tensor
    _is_in_loss = False
    _changed_state: ChangedState | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.calculate_loss is not GraphRecommender.calculate_loss:
            cls.calculate_loss = _training_step(cls.calculate_loss)  # type: ignore[method-assign]

    def __init__(self, config: RunConfig, dataset: Interactions) -> None:
        super().__init__(config, dataset)
        self.settings = self.settings_class.read(backbone_settings(config))
        self.graph = graph_of(dataset, with_recency=config["blend_term"] == "LocalRidge")
        self.epoch_size = len(dataset.inter_feat[self.USER_ID])  # the interactions of an epoch
        if self.settings.epoch_sampling == "each_user":
            self.epoch_size = int((self.graph.user_degree > 0).sum())
        self.reranker = Reranker(config, self.graph, our_setting(config, "alpha"), our_setting(config, "beta"))
        self.embedding = nn.Parameter(torch.cat([self.initial_rows(self.n_users), self.initial_rows(self.n_items)]))
        self.register_buffer("user_degrees", torch.from_numpy(self.graph.user_degree).float(), persistent=False)
        self.register_buffer("item_degrees", torch.from_numpy(self.graph.item_degree).float(), persistent=False)
        self.loss_parts = LossParts(config, self)
        # Named as RecBole names cached outputs. Loading weights clears it.
        self.restore_vectors: tuple[Tensor, Tensor] | None = None

    @classmethod
    def _is_still_valid(cls, method: str) -> bool:
        """Whether no subclass has changed the outputs since this method was written for them."""
        owners = (base for base in cls.__mro__ if vars(base).keys() & {method, "propagate", "forward"})
        return method in vars(next(owners))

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

    def layer(self, k: int, h: Tensor) -> Tensor:
        """h(k + 1) at all nodes, from h(k). This is for a loss that runs the backbone layer by layer."""
        return linear_layer(self.graph, h, 0.5, self.settings.backend)

    def mean_of_layers(self, layers: list[Tensor]) -> Tensor:
        """z, from any rows of h(0)..h(K)."""
        return sum(layers[1:], start=layers[0]) / len(layers)

    @classmethod
    def offers_layers(cls) -> bool:
        """A subclass with outputs of its own does not inherit a `layer`, which would be wrong for it."""
        return cls._is_still_valid("layer")

    def outputs_of(self, table: Tensor, nodes: Tensor | None = None) -> Tensor:
        """The outputs that this table would give in the place of `embedding`."""
        return torch.func.functional_call(self, {"embedding": table}, (nodes,), tie_weights=False)

    def _propagate_in_any_order(self, nodes: Tensor) -> Tensor:
        """z with its features in any order, which dot products do not see."""
        return self.propagate(nodes)

    def fold_in(self) -> FoldIn | None:
        """What serving needs to run the user's side of each layer over a new history; None if it cannot."""
        return self._linear_fold_in(0.5)

    def valid_fold_in(self) -> FoldIn | None:
        """A subclass with outputs of its own does not inherit a `fold_in`, which would be wrong for it."""
        is_valid = self._is_still_valid("fold_in") and not self.loss_parts.add_features
        return self.fold_in() if self.settings.n_layers and is_valid else None

    def _linear_fold_in(self, r: float) -> FoldIn:
        layers = self.settings.n_layers
        summed = layers * linear_mean(self.graph, self.embedding, layers - 1, r, None, self.settings.backend)
        return {"r": r}, {"item_states": summed[None, self.n_users :]}

    def decayed_parameters(self) -> list[Tensor]:
        """What the L2 term covers besides the batch's rows of h(0)."""
        return []

    def forward(self, nodes: Tensor | None = None) -> Tensor:
        z = self.propagate(nodes)
        return normalize(z, dim=1) if self.settings.similarity == "cosine" else z

    @property
    def warm_up_epochs(self) -> int:
        main = self.loss_parts.main
        return getattr(main.settings, main.warm_up_key, 0)

    @property
    def warming_up(self) -> bool:
        """True while training does not yet improve the ranking; such epochs are not validated."""
        return self.loss_parts.main.warming_up

    @property
    def needs_negatives(self) -> bool:
        """Whether each interaction needs one. A `calculate_loss` of a subclass may read them under any loss."""
        has_own_step = type(self).calculate_loss is not GraphRecommender.calculate_loss
        return has_own_step or self.loss_parts.need_negatives

    def _batch_of(self, interaction: Interaction) -> TrainingBatch:
        cosine = self.loss_parts.main.trains_on_cosines
        outputs_at: Callable[[Tensor], Tensor] = self
        # Our own `forward` only scales to length 1, which the batch does more quickly.
        if type(self).forward is GraphRecommender.forward:
            cosine = cosine or self.settings.similarity == "cosine"
            in_any_order = self.loss_parts.see_only_dot_products and self._is_still_valid("_propagate_in_any_order")
            outputs_at = self._propagate_in_any_order if in_any_order else self.propagate
        ids, penalised = self.loss_parts.draw_ids(self, interaction)
        return TrainingBatch(self, BatchVectors(self.graph, ids, penalised, outputs_at, cosine, self.implementation))

    @_training_step
    def calculate_loss(self, interaction: Interaction) -> Tensor:
        return self.loss_parts.total(self._batch_of(interaction), self.settings.reg_weight)

    @torch.no_grad()
    def ranked_outputs(self) -> RankedOutputs:
        """The outputs as the losses have them ranked, before re-ranking. Row 0 is padding."""
        if self.training:
            try:
                return self.eval().ranked_outputs()
            finally:
                self.train()
        return self.loss_parts.ranked(self, self())

    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose dot products are the scores before re-ranking. Offsets take one more feature."""
        if self._is_in_loss and torch.is_grad_enabled():
            raise HetroFairError(
                "vectors(), predict and full_sort_predict have no gradient, so a loss on them trains nothing. Call "
                "self(nodes), or self() for all users and then all items. For constants, use torch.no_grad()."
            )
        vectors = self.restore_vectors
        if vectors is None:
            users, items, offsets, factors = self.ranked_outputs()
            if offsets is not None:
                users = torch.column_stack([users, users.new_ones(len(users))])
                items = torch.column_stack([items, offsets])
            vectors = (users if factors is None else users * factors[:, None]), items
            self.restore_vectors = None if self.training else vectors
        return vectors

    @property
    def _scores_are_dot_products(self) -> bool:
        return not self.has_own_scoring() and not self.loss_parts.adjust_scores

    def dot_product_vectors(self) -> tuple[Tensor, Tensor] | None:
        return self.vectors() if self._scores_are_dot_products else None

    def item_lengths(self) -> Tensor | None:
        return self.ranked_outputs().items.norm(dim=1) if self._scores_are_dot_products else None

    @property
    def ranks_by_its_vectors(self) -> bool:
        """Whether the scores are the dot products of `vectors`, with no re-ranking."""
        return self._scores_are_dot_products and not self.reranker.active

    def watch_state(self) -> ChangedState:
        if self._changed_state is None:
            self._changed_state = ChangedState(self)
        return self._changed_state

    def changed_state(self) -> dict[str, Any]:
        return self.watch_state().changes(self)

    def other_parameter(self) -> dict[str, Any]:
        return super().other_parameter() | {_STATE_KEY: self.changed_state()}

    def load_other_parameter(self, para: Mapping[str, Any] | None) -> None:
        state = self.watch_state()
        super().load_other_parameter(para)
        # RecBole has just set each entry as an attribute of the model.
        if _STATE_KEY in vars(self):
            state.restore(self, self.__dict__.pop(_STATE_KEY))

    def load_state_dict(self, *args: Any, **kwargs: Any) -> Any:
        self.watch_state()
        return super().load_state_dict(*args, **kwargs)

    def train(self, mode: bool = True) -> Self:
        if mode:
            self.restore_vectors = None
        return super().train(mode)

    def _apply(self, *args: Any, **kwargs: Any) -> Self:
        self.restore_vectors = None  # `to`, `double` and their kin come through here
        return super()._apply(*args, **kwargs)
