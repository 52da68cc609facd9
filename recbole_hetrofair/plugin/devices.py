"""Choosing the device inside RecBole's Config, and what fails in RecBole only on a GPU."""

import os
from typing import Any

import torch
from recbole.config import Config
from recbole.data.dataloader.abstract_dataloader import NegSampleDataLoader

from recbole_hetrofair.config.build import CommandConfig
from recbole_hetrofair.config.devices import VISIBLE_GPUS, chosen_device, gpu_numbers
from recbole_hetrofair.core.common.interfaces import Batch, Model, Original
from recbole_hetrofair.plugin.patching import wraps_method


class _ScoresOnHost:
    """A model whose `predict` answers on the CPU."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def predict(self, interaction: Batch) -> torch.Tensor:
        return self._model.predict(interaction).cpu()


def install() -> None:
    # The variable as the user or Ray assigned it, and as the last RecBole Config wrote it. A Config without a gpu_id
    # must follow the first, and not inherit the second.
    visible_gpus: dict[str, str | None] = {"assigned": None, "written": None}

    # The original method writes any value of gpu_id into CUDA_VISIBLE_DEVICES, and ignores use_gpu.
    @wraps_method(Config, "_init_device")
    def choose_device(original: Original, self: Config) -> None:
        values = self.final_config_dict
        if isinstance(self, CommandConfig):
            values |= {"device": chosen_device(values), "single_spec": True, "local_rank": 0}
            return
        # RecBole's own calls rely on the variable, for its distributed runs and its models that take the current GPU.
        if (visible := os.environ.get(VISIBLE_GPUS)) != visible_gpus["written"]:
            visible_gpus["assigned"] = visible
        is_ours = "protocol" in self.internal_config_dict  # only our defaults have that key
        if is_ours and (numbers := gpu_numbers(values["gpu_id"])) is not None:
            values["gpu_id"] = ",".join(map(str, numbers))
        elif is_ours:
            values["gpu_id"] = "0" if visible_gpus["assigned"] is None else visible_gpus["assigned"]
        original(self)
        visible_gpus["written"] = os.environ.get(VISIBLE_GPUS)
        if is_ours and not values["use_gpu"]:
            values["device"] = torch.device("cpu")

    # Dynamic sampling indexes its candidates, which are on the CPU, with the best scores' places on the GPU.
    @wraps_method(NegSampleDataLoader, "_neg_sampling")
    def sample_on_host(original: Original, self: Any, rows: Batch) -> Batch:
        model = self.model
        self.model = _ScoresOnHost(model)
        try:
            return original(self, rows)
        finally:
            self.model = model
