"""Going on from a model that was trained on fewer users and items."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.common.interfaces import Model
from recbole_hetrofair.production.backtest.snapshot import numbers_among

# A table may have a few rows beyond those of the items, such as a mask token.
_MOST_EXTRA_ROWS = 2


class LearnedWeights(NamedTuple):
    """A copy of a model's parameters, with the ids of its users and items from number 1 on."""

    user_ids: Sequence[str]
    item_ids: Sequence[str]
    parameters: dict[str, Tensor]

    @classmethod
    def of(cls, model: Model, user_ids: Sequence[str], item_ids: Sequence[str]) -> "LearnedWeights":
        parameters = {name: value.detach().to("cpu", copy=True) for name, value in model.named_parameters()}
        return cls(user_ids, item_ids, parameters)


class _Numbering(NamedTuple):
    """How the rows of one kind of table have moved."""

    old_length: int
    old_rows: np.ndarray  # for each new row; 0 where there is none


def _numberings(old: LearnedWeights, new: LearnedWeights) -> list[_Numbering]:
    """For tables of nodes, which are the users and then the items; of items; and of users."""
    users = _Numbering(len(old.user_ids) + 1, numbers_among(new.user_ids, old.user_ids))
    items = _Numbering(len(old.item_ids) + 1, numbers_among(new.item_ids, old.item_ids))
    item_nodes = np.where(items.old_rows > 0, items.old_rows + users.old_length, 0)
    nodes = _Numbering(users.old_length + items.old_length, np.concatenate([users.old_rows, item_nodes]))
    return [nodes, items, users]


def _inherit(new: Tensor, old: Tensor, numberings: list[_Numbering]) -> None:
    """A table is known by the length of an axis. Any other parameter is copied whole, if its shape is the same."""
    for axis, length in enumerate(old.shape):
        for old_length, old_rows in numberings:
            extra_rows = length - old_length
            if 0 <= extra_rows <= _MOST_EXTRA_ROWS and new.shape[axis] == len(old_rows) + extra_rows:
                sources = torch.from_numpy(np.concatenate([old_rows, np.arange(old_length, length)]))
                is_inherited = sources > 0
                new.movedim(axis, 0)[is_inherited] = old.movedim(axis, 0)[sources[is_inherited]]
                return
    if new.shape == old.shape:
        new.copy_(old)


@torch.no_grad()
def warm_start(model: Model, user_ids: Sequence[str], item_ids: Sequence[str], old: LearnedWeights) -> None:
    """Give a new model what the old one has learned. New users and items keep their initial weights."""
    new = LearnedWeights.of(model, user_ids, item_ids)
    numberings = _numberings(old, new)
    for name, parameter in model.named_parameters():
        path, _, own_name = name.rpartition(".")
        if own_name not in getattr(model.get_submodule(path), "relearned_parameters", ()):
            _inherit(new.parameters[name], old.parameters[name], numberings)
            parameter.copy_(new.parameters[name])
