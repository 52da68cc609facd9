"""The base classes of losses."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.settings import LossSettings


class Loss(nn.Module):
    """What a backbone is trained on. Write `forward`, and perhaps a class `Settings`; all else has a default.

    Args:
        config: The run's settings. Those of `Settings` are checked, and become `self.settings`.
        model: The backbone, for its `graph`, `n_items`, `item_degrees` or `initial_rows`. Do not keep it.
    """

    Settings: ClassVar[type[LossSettings]] = LossSettings
    settings: Any

    needs_negatives: ClassVar[bool] = True  # for each interaction
    needs_shared_negatives: ClassVar[bool] = False  # a sample of `n_negatives` for the whole batch
    needs_all_items: ClassVar[bool] = False
    needs_layers: ClassVar[bool] = False  # whether it runs the backbone layer by layer
    # Whether the batch's vectors have length 1 even where items are ranked by dot products.
    trains_on_cosines: ClassVar[bool] = False
    # With this, a backbone may give the features in any order, which can be quicker. A subclass must say it again.
    sees_only_dot_products: ClassVar[bool] = False
    # Parameters whose rows change their meaning as a log grows. A warm start leaves them out.
    relearned_parameters: ClassVar[tuple[str, ...]] = ()
    # The setting that says how many first epochs do not improve the ranking.
    warm_up_key: ClassVar[str] = ""

    def __init__(self, config: Lookup, model: Any) -> None:
        super().__init__()
        self.settings = self.Settings.read(config)

    def prepare(self, batch: TrainingBatch) -> None:
        """Called for every loss, before any has seen the batch's vectors."""

    def forward(self, batch: TrainingBatch) -> Tensor | dict[str, Tensor]:
        """One number; or several by name, which are added up and logged apart."""
        raise NotImplementedError

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        """The L2 term, given `reg_weight`. The first loss that overrides this is asked."""
        return weight * batch.half_squares_of_embeddings() / len(batch)

    def draw_negatives(self, model: Any, users: Tensor, items: Tensor, uniform: Tensor) -> Tensor:
        """An item for each interaction, or B x n. `uniform` has the sampler's, which the users do not have."""
        return uniform

    def draw_shared_negatives(self, model: Any) -> Tensor:
        """Items for a whole batch to rank against."""
        weights = model.item_degrees[1:].clamp(min=1).float() ** model.settings.negative_power
        return 1 + torch.multinomial(weights, min(model.settings.n_negatives, len(weights)))

    @property
    def warming_up(self) -> bool:
        """True while training does not yet improve the ranking. The L2 term, auxiliary losses and validation wait."""
        return False

    def start_epoch(self, epoch: int) -> None:
        """Called before each epoch, counting from 0."""

    def end_epoch(self, model: Any) -> Tensor | None:
        """Called after each epoch's batches. A loss that it returns gets a step of its own."""
        return None

    def further_features(self, model: Any) -> Tensor | None:
        """A row for each node, which is appended to its output wherever items are ranked."""
        return None

    def ranking_vectors(self, item_vectors: Tensor) -> Tensor:
        """All items' vectors as they are ranked, exported and served."""
        return item_vectors

    def ranking_offsets(self, item_vectors: Tensor) -> Tensor | None:
        """A number for each item, which is added to its scores wherever it is ranked."""
        return None

    def ranking_factors(self, user_vectors: Tensor) -> Tensor | None:
        """A positive number for each user, which multiplies all of that user's scores."""
        return None

    def adjusted_scores(self, scores: Tensor, items: Tensor) -> Tensor:
        """The last resort, for a ranking that no dot product gives. `export` and `fit` then refuse the model."""
        return scores

    @classmethod
    def overrides(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(Loss, method)


class AuxLoss(Loss):
    """A term that is added to the main loss. It asks for no negatives, and applies its own weight.

    `config` and `model` are as for `Loss`.
    """

    needs_negatives = False
    # A setting that adds this term when it is not 0, without `aux_loss`.
    switched_on_by: ClassVar[str | None] = None
