"""What the contrastive methods share: noisy passes through the backbone, the contrast of two views, and an L2 term."""

from typing import Any, Literal

from pydantic import field_validator
from torch import Tensor
from torch.nn.functional import embedding, normalize

from recbole_hetrofair.core.graph.operators import distinct, with_noise
from recbole_hetrofair.models.lightgcn import LightGCNSettings
from recbole_hetrofair.models.losses.base import AuxLoss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.partition import log_partition

# The same nodes' vectors in two views.
Views = tuple[Tensor, Tensor]


def noisy_passes(model: Any, noise: float, count: int) -> list[list[Tensor]]:
    """Return h(0)..h(K) of each pass. Noise of this length follows each layer, and is propagated."""
    first = model.layer(0, model.embedding)  # the same in all passes
    passes = []
    for _ in range(count):
        layers = [model.embedding]
        for k in range(model.settings.n_layers):
            clean = model.layer(k, layers[-1]) if k else first
            layers.append(with_noise(model.graph, clean, noise, model.settings.backend))
        passes.append(layers)
    return passes


def distinct_views(nodes: Tensor, tables: Views) -> tuple[Views, Tensor]:
    """Return these nodes' vectors at length 1, and a weight that is 1 once for each distinct node."""
    places, counts = distinct(nodes)
    x, y = (normalize(embedding(nodes[places], table), dim=1) for table in tables)
    return (x, y), (counts > 0).to(x)


def contrast(nodes: Tensor, tables: Views, temperature: float) -> Tensor:
    """InfoNCE: each distinct node in one view is to pick out itself among these nodes in the other."""
    (x, y), weights = distinct_views(nodes, tables)
    losses = log_partition(x / temperature, y, weights.log()) - (x * y).sum(1) / temperature
    return (weights * losses).sum() / weights.sum()


def contrast_terms(batch: TrainingBatch, tables: Views, weight: float, temperature: float) -> dict[str, Tensor]:
    return {
        "users": weight * contrast(batch.users, tables, temperature),
        "items": weight * contrast(batch.item_nodes, tables, temperature),
    }


class ContrastLoss(AuxLoss):
    needs_layers = True

    def l2(self, batch: TrainingBatch, weight: float) -> Tensor:
        """These norms are not squared."""
        return weight * batch.norms_of_outputs() / len(batch)


class ContrastMethodSettings(LightGCNSettings):
    """For a named method, which declares its `aux_loss`. A preset leaves these alone."""

    loss_type: str = "BPR"
    similarity: Literal["dot", "cosine"] = "dot"

    @field_validator("aux_loss")
    @classmethod
    def _has_own_part(cls, names: list[str] | None) -> list[str] | None:
        (own,) = cls.model_fields["aux_loss"].default
        if own not in (names or ()):
            raise ValueError(f"this method needs {own} among them")
        return names
