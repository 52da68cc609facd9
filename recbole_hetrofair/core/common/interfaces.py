"""What we use of RecBole's objects, which have no types of their own. Nothing here imports it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

if TYPE_CHECKING:
    import numpy as np
    import torch
    from torch import Tensor

# A method or function of RecBole's, as a patch receives it.
Original = Callable[..., Any]
Metrics = dict[str, float]


class Lookup(Protocol):
    """Settings by key: a config, or a plain dict."""

    def __getitem__(self, key: str, /) -> Any: ...
    def __contains__(self, key: str, /) -> bool: ...


class RunConfig(Lookup, Protocol):
    """A missing key reads as None."""

    model: str
    dataset: str
    model_class: Any
    final_config_dict: dict[str, Any]
    internal_config_dict: dict[str, Any]
    external_config_dict: dict[str, Any]
    variable_config_dict: dict[str, Any]

    def __setitem__(self, key: str, value: object, /) -> None: ...


class Batch(Protocol):
    """An Interaction: columns of equal length."""

    def __getitem__(self, field: Any, /) -> Any: ...
    def __contains__(self, field: str, /) -> bool: ...
    def __len__(self) -> int: ...


class Interactions(Protocol):
    """As much of a dataset as makes a graph."""

    uid_field: str
    iid_field: str
    user_num: int
    item_num: int
    inter_feat: Any


class Split(Interactions, Protocol):
    """A dataset, or one part of it. Id 0 is padding."""

    time_field: str
    field2id_token: dict[str, np.ndarray]
    field2type: dict[str, Any]

    def __len__(self) -> int: ...
    def copy(self, rows: Batch, /) -> Self: ...
    def join(self, rows: Batch, /) -> Any: ...


class Loader(Protocol):
    dataset: Split
    _dataset: Split  # a knowledge-based loader has only this name
    step: int
    sample_size: int
    uid_field: str
    generator: torch.Generator

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def collate_fn(self, index: Any, /) -> Any: ...
    def get_model(self, model: Model, /) -> None: ...


class Model(Protocol):
    """A general recommender."""

    USER_ID: str
    ITEM_ID: str
    n_users: int
    n_items: int
    device: torch.device

    def predict(self, interaction: Any, /) -> Tensor: ...
    def full_sort_predict(self, interaction: Any, /) -> Tensor: ...
    def parameters(self) -> Iterator[Tensor]: ...
    def named_parameters(self) -> Iterator[tuple[str, Tensor]]: ...
    def get_submodule(self, path: str, /) -> Any: ...
    def state_dict(self) -> dict[str, Any]: ...
    def load_state_dict(self, state: Mapping[str, Any], /) -> object: ...
    def other_parameter(self) -> dict[str, Any]: ...
    def load_other_parameter(self, values: Mapping[str, Any], /) -> None: ...
    def calculate_loss(self, interaction: Any, /) -> Tensor: ...
    def train(self, mode: bool = True) -> Self: ...
    def eval(self) -> Self: ...


class Context(Protocol):
    """What an autograd function keeps between its two passes."""

    state: Any
    saved_tensors: tuple[Tensor, ...]
    needs_input_grad: tuple[bool, ...]

    def save_for_backward(self, *tensors: Tensor) -> None: ...


class Collected(Protocol):
    """The DataStruct that a metric reads."""

    def get(self, name: str, /) -> Any: ...
