"""The training step, and an epoch of them."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext

import torch
from recbole.data.interaction import Interaction
from torch.nn.utils import clip_grad_norm_

from recbole_hetrofair.core.common.errors import Diverged
from recbole_hetrofair.core.common.interfaces import Model, RunConfig
from recbole_hetrofair.models.base import GraphRecommender

# One number, or one for each part where a model's loss has several.
EpochLoss = float | tuple[float, ...]


class EpochSteps:
    """One epoch's steps. Their losses are summed on the device, so that no step waits for it."""

    def __init__(self, config: RunConfig, model: Model, optimizer: torch.optim.Optimizer) -> None:
        self._model = model
        self._optimizer = optimizer
        self._device: torch.device = config["device"]
        self._clipping = config["clip_grad_norm"]
        self._autocasts = bool(config["enable_amp"])
        # Each epoch has a new scaler, as in RecBole, so a checkpoint needs no state of it.
        self._scaler = torch.GradScaler(self._device.type, enabled=scales_gradients(config))
        self._loss_sums: torch.Tensor | None = None
        self._term_sums: dict[str, torch.Tensor] = {}

    def step(self, batch: Interaction) -> None:
        """Train on a batch that is on the device."""
        self._optimizer.zero_grad()
        with torch.autocast(self._device.type, enabled=self._autocasts):
            losses = self._model.calculate_loss(batch)
        parts = losses if isinstance(losses, tuple) else (losses,)
        self._add_to_sums(parts)
        self._add_named_terms()
        self._scaler.scale(sum(parts[1:], start=parts[0])).backward()
        if self._clipping:
            self._scaler.unscale_(self._optimizer)
            clip_grad_norm_(self._model.parameters(), **self._clipping)
        self._scaler.step(self._optimizer)
        self._scaler.update()

    def step_through(self, batches: Iterable[Interaction]) -> None:
        for batch in batches:
            self.step(batch.to(self._device))

    def _add_to_sums(self, parts: tuple[torch.Tensor, ...]) -> None:
        if self._loss_sums is None:
            self._loss_sums = torch.zeros(len(parts), dtype=torch.float64, device=self._device)
        for loss_sum, part in zip(self._loss_sums, parts, strict=True):
            loss_sum.add_(part.detach().reshape(()))
        if self._device.type == "cpu":  # where looking costs nothing, and an epoch may take an hour
            self.summed_loss()

    def _add_named_terms(self) -> None:
        terms = self._model.loss_parts.latest_terms if isinstance(self._model, GraphRecommender) else {}
        if len(terms) < 2:
            return
        for name, term in terms.items():
            if name not in self._term_sums:
                self._term_sums[name] = torch.zeros((), dtype=torch.float64, device=self._device)
            self._term_sums[name].add_(term)

    def summed_terms(self) -> dict[str, float]:
        """The sum of each term, where a loss has several by name. This waits for the device."""
        return {name: float(term) for name, term in self._term_sums.items()}

    def summed_loss(self) -> EpochLoss:
        """The sum of the steps' losses so far. This waits for the device."""
        sums = [0.0] if self._loss_sums is None else self._loss_sums.tolist()
        if not all(map(math.isfinite, sums)):
            raise Diverged("The loss is not finite")
        return sums[0] if len(sums) == 1 else tuple(sums)


def scales_gradients(config: RunConfig) -> bool:
    return bool(config["enable_scaler"]) and config["device"].type != "cpu"


def training_epoch(model: Model, optimizer: torch.optim.Optimizer) -> AbstractContextManager[None]:
    """A graph model's losses may act at the start and the end of an epoch."""
    if not isinstance(model, GraphRecommender):
        return nullcontext()
    model.watch_state()
    return model.loss_parts.epoch(model, optimizer)
