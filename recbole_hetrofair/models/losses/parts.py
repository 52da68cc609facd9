"""A run's losses together: the negatives that they draw, their sum, and what they make of the ranking."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Batch, RunConfig
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.batch import TrainingBatch
from recbole_hetrofair.models.losses.registry import losses_of


class RankedOutputs(NamedTuple):
    """A score is (users[u] . items[i] + offsets[i]) * factors[u]."""

    users: Tensor
    items: Tensor
    offsets: Tensor | None
    factors: Tensor | None


def _checked_terms(name: str, returned: Any) -> dict[str, Tensor]:
    """Return what a loss gave as terms by name. The L2 term would hide one that trains nothing."""
    terms = (
        {f"{name}.{key}": term for key, term in returned.items()} if isinstance(returned, dict) else {name: returned}
    )
    for key, term in terms.items():
        if not isinstance(term, Tensor) or term.dim():
            raise HetroFairError(f"The loss {key} must return a tensor of one number. End its forward with .mean().")
        if torch.is_grad_enabled() and not term.requires_grad:
            raise HetroFairError(
                f"The loss {key} has no gradient. Compute it from the batch's vectors, or return {{}} to add nothing."
            )
    return terms


class LossParts(nn.ModuleList):
    """The main loss, and then the auxiliary ones."""

    def __init__(self, config: RunConfig, model: Any) -> None:
        by_name = {name: loss_class(config, model) for name, loss_class in losses_of(config).items()}
        super().__init__(by_name.values())
        self._by_name = by_name
        self._losses = list(by_name.values())
        self.see_only_dot_products = all(vars(type(loss)).get("sees_only_dot_products") for loss in self._losses)
        self.need_negatives = any(loss.needs_negatives for loss in self._losses)
        self.adjust_scores = any(loss.overrides("adjusted_scores") for loss in self._losses)
        self.add_features = any(loss.overrides("further_features") for loss in self._losses)
        self._place_of_l2 = next((place for place, loss in enumerate(self._losses) if loss.overrides("l2")), 0)
        self.latest_terms: dict[str, Tensor] = {}  # for the log
        self.epochs_trained = 0  # also through a resume, and through the snapshots of a fit

    @property
    def main(self) -> Loss:
        return self._losses[0]

    def draw_ids(self, model: Any, interaction: Batch) -> tuple[dict[str, Tensor], list[str]]:
        """Return the batch's ids by group, and the groups of the main loss. The first loss to need a group draws it."""
        users = interaction[model.USER_ID]
        items = interaction[model.ITEM_ID]
        ids = {"users": users, "items": items}
        of_main_loss: list[str] = []
        for loss in self._losses:
            if loss.needs_negatives and "negatives" not in ids:
                ids["negatives"] = loss.draw_negatives(model, users, items, interaction[model.NEG_ITEM_ID])
            if loss.needs_shared_negatives and "shared_negatives" not in ids:
                ids["shared_negatives"] = loss.draw_shared_negatives(model)
            if loss.needs_all_items and "all_items" not in ids:
                ids["all_items"] = torch.arange(1, model.n_items, device=users.device)
            of_main_loss = of_main_loss or list(ids)
        return ids, of_main_loss

    def total(self, batch: TrainingBatch, reg_weight: float) -> Tensor:
        (main_name, main), *auxiliary = self._by_name.items()
        is_warm_up = main.warming_up
        for loss in [main] if is_warm_up else self._losses:
            loss.prepare(batch)
        terms = _checked_terms(main_name, main(batch))
        summands = list(terms.values())
        if not is_warm_up:
            if reg_weight:
                summands.append(self._losses[self._place_of_l2].l2(batch, reg_weight))
            for name, loss in auxiliary:
                added = _checked_terms(name, loss(batch))
                summands += added.values()
                terms |= added
        self.latest_terms = {name: term.detach() for name, term in terms.items()}
        return sum(summands[1:], start=summands[0])

    @contextmanager
    def epoch(self, model: Any, optimizer: torch.optim.Optimizer) -> Iterator[None]:
        """Tells each loss that an epoch starts and ends."""
        for loss in self._losses:
            loss.start_epoch(self.epochs_trained)
        yield
        for loss in self._losses:
            if (last_loss := loss.end_epoch(model)) is not None:
                optimizer.zero_grad()
                last_loss.backward()
                optimizer.step()
        self.epochs_trained += 1

    def ranked(self, model: Any, outputs: Tensor) -> RankedOutputs:
        """Return the backbone's outputs at all nodes as the losses have them ranked."""
        users, items = outputs.split([model.n_users, model.n_items])
        offsets = factors = None
        for loss in self._losses:
            if (added := loss.ranking_offsets(items)) is not None:
                offsets = added if offsets is None else offsets + added
            if (own_factors := loss.ranking_factors(users)) is not None:
                factors = own_factors if factors is None else factors * own_factors
            items = loss.ranking_vectors(items)
        for loss in self._losses:
            if (features := loss.further_features(model)) is not None:
                users = torch.column_stack([users, features[: model.n_users]])
                items = torch.column_stack([items, features[model.n_users :]])
        return RankedOutputs(users, items, offsets, factors)

    def adjusted(self, scores: Tensor, items: Tensor) -> Tensor:
        for loss in self._losses:
            scores = loss.adjusted_scores(scores, items)
        return scores
