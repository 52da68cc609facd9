"""Going on from a model that was trained on fewer users and items."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.common.interfaces import Model
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.changed_state import set_value
from recbole_hetrofair.production.backtest.snapshot import numbers_among

# A table may have a few rows beyond those of the items, such as a mask token.
_MOST_EXTRA_ROWS = 2


class LearnedWeights(NamedTuple):
    """A copy of a model's parameters, with the ids of its users and items from number 1 on."""

    user_ids: Sequence[str]
    item_ids: Sequence[str]
    parameters: dict[str, Tensor]
    changed_state: dict[str, Any]  # of a graph model

    @classmethod
    def of(cls, model: Model, user_ids: Sequence[str], item_ids: Sequence[str]) -> "LearnedWeights":
        parameters = {name: value.detach().to("cpu", copy=True) for name, value in model.named_parameters()}
        changed_state = model.changed_state() if isinstance(model, GraphRecommender) else {}
        return cls(user_ids, item_ids, parameters, changed_state)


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


def _is_relearned(model: Model, path: str) -> bool:
    owner, _, name = path.rpartition(".")
    return name in getattr(model.get_submodule(owner), "relearned_parameters", ())


def _carry_state(model: GraphRecommender, old_state: dict[str, Any], numberings: list[_Numbering]) -> None:
    for path, old in old_state.items():
        owner, _, name = path.rpartition(".")
        new = getattr(model.get_submodule(owner), name, None)
        if _is_relearned(model, path):
            continue
        if np.isscalar(old):
            set_value(model, path, old)
        elif new is not None and np.ndim(new) == np.ndim(old):  # an array that a step makes anew needs no carrying
            carried = torch.as_tensor(new).to("cpu", copy=True)
            _inherit(carried, torch.as_tensor(old).cpu(), numberings)
            set_value(model, path, carried.numpy() if isinstance(new, np.ndarray) else carried)


@torch.no_grad()
def warm_start(model: Model, user_ids: Sequence[str], item_ids: Sequence[str], old: LearnedWeights) -> None:
    """Give a new model what the old one has learned. New users and items keep their initial weights."""
    new = LearnedWeights.of(model, user_ids, item_ids)
    numberings = _numberings(old, new)
    for name, parameter in model.named_parameters():
        if not _is_relearned(model, name):
            _inherit(new.parameters[name], old.parameters[name], numberings)
            parameter.copy_(new.parameters[name])
    if isinstance(model, GraphRecommender):
        _carry_state(model, old.changed_state, numberings)
