"""What a model's training carries from one epoch to the next, outside its weights and its optimizer."""

from collections.abc import Mapping
from typing import Any

import torch

from recbole_hetrofair.core.common.interfaces import Model
from recbole_hetrofair.training import plain_data

# The recent losses by which DiffRec draws its time steps, LINE's order of negatives, and NCL's clusters.
_ARRAYS = (
    "Lt_history",
    "Lt_count",
    "random_list",
    "user_centroids",
    "user_2cluster",
    "item_centroids",
    "item_2cluster",
)


class TrainingState:
    """The arrays above, and every number of the model that training changes, such as a count of annealing steps."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._numbers_at_start = self._numbers()

    def _numbers(self) -> dict[str, float]:
        return {name: value for name, value in vars(self._model).items() if type(value) in (int, float)}

    def copy(self) -> dict[str, Any]:
        changed = {name: value for name, value in self._numbers().items() if value != self._numbers_at_start.get(name)}
        attributes = vars(self._model)
        return changed | {name: plain_data.snapshot(attributes[name]) for name in _ARRAYS if name in attributes}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, value in state.items():
            setattr(self._model, name, value.to(self._model.device) if torch.is_tensor(value) else value)
