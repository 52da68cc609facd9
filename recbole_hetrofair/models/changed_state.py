"""What training changes in a model outside its parameters, such as an annealed weight or a running mean.

It belongs to the weights: the best epoch, a resume, an export and a warm start all need the values of that moment.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_PLAIN = (bool, int, float, str, np.generic, np.ndarray, Tensor)
_NO_STATE = {"training", "_is_in_loss"}


def _plain_values(model: nn.Module) -> dict[str, Any]:
    """The numbers, arrays and buffers of the model and its modules, by their paths."""
    values: dict[str, Any] = dict(model.named_buffers())
    for path, module in model.named_modules():
        for name, value in vars(module).items():
            if isinstance(value, _PLAIN) and name not in _NO_STATE:
                values[f"{path}.{name}" if path else name] = value
    return values


def _copy(value: Any) -> Any:
    return value.detach().clone() if isinstance(value, Tensor) else copy.copy(value)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        if first.layout != torch.strided:  # a sparse matrix is a graph, which training does not change
            return True
        return torch.equal(first, second.to(first))
    return not isinstance(first, Tensor) and not isinstance(second, Tensor) and np.array_equal(first, second)


def set_value(model: nn.Module, path: str, value: Any) -> None:
    owner, _, name = path.rpartition(".")
    device = next(model.parameters()).device
    setattr(
        model.get_submodule(owner), name, value.to(device, copy=True) if isinstance(value, Tensor) else _copy(value)
    )


class ChangedState:
    """Make it before the first step, when every constructor has run."""

    def __init__(self, model: nn.Module) -> None:
        self._at_start = {path: _copy(value) for path, value in _plain_values(model).items()}

    def changes(self, model: nn.Module) -> dict[str, Any]:
        values = _plain_values(model).items()
        return {path: _copy(value) for path, value in values if not _is_same(value, self._at_start.get(path))}

    def restore(self, model: nn.Module, changes: Mapping[str, Any]) -> None:
        """What has changed only since those changes goes back to its first value. The state dict's buffers stay."""
        undone = (self.changes(model).keys() & self._at_start.keys()) - model.state_dict().keys()
        for path, value in ({path: self._at_start[path] for path in undone} | dict(changes)).items():
            set_value(model, path, value)
