"""Which device a run gets. It belongs to the command, and never to a checkpoint.

`gpu_id` counts the GPUs that the process sees, as PyTorch's `cuda:N` does. RecBole writes it into
CUDA_VISIBLE_DEVICES, which would hide the other GPUs from Ray, so our commands leave that variable alone.
"""

import os
import re
from collections.abc import Mapping
from typing import Any

import torch

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Lookup

VISIBLE_GPUS = "CUDA_VISIBLE_DEVICES"
DEVICE_KEYS = ("use_gpu", "gpu_id")
# An empty text is RecBole's way to ask for the CPU, and -1 is CUDA's.
_NO_GPU = ("", "-1", "cpu")
_GPU_NUMBER = re.compile(r"(?:cuda:)?([0-9]{1,4})")


def gpu_numbers(gpu_id: object) -> list[int] | None:
    """The GPUs that a value of `gpu_id` names, such as 1, "0,1", [0, 1] or "cuda:1". None if it leaves that open."""
    if gpu_id in (None, "cuda"):
        return None
    text = ",".join(map(str, gpu_id)) if isinstance(gpu_id, list | tuple) else str(gpu_id)
    if text.strip() in _NO_GPU:
        return []
    numbers = []
    for part in text.split(","):
        match = _GPU_NUMBER.fullmatch(part.strip())
        if match is None:
            raise HetroFairError(f"gpu_id={gpu_id!r} is refused: give a GPU's number, such as 1, or several as 0,1.")
        numbers.append(int(match[1]))
    return list(dict.fromkeys(numbers))


def wants_gpu(settings: Lookup) -> bool:
    return bool(settings["use_gpu"]) and gpu_numbers(settings["gpu_id"]) != []


def usable_gpus(settings: Lookup) -> list[int]:
    """The numbers of the GPUs that these settings may use. A run takes the first, and a search all."""
    if not wants_gpu(settings) or not torch.cuda.is_available():
        return []
    count = torch.cuda.device_count()
    numbers = gpu_numbers(settings["gpu_id"]) or list(range(count))
    if max(numbers) >= count:
        raise HetroFairError(
            f"gpu_id={max(numbers)} is refused: this process sees {count} GPU{'s' * (count > 1)}, numbered from 0. "
            f"Choose one of those, or change {VISIBLE_GPUS}."
        )
    return numbers


def chosen_device(settings: Lookup) -> torch.device:
    gpus = usable_gpus(settings)
    return torch.device("cuda", gpus[0]) if gpus else torch.device("cpu")


def visible_gpus_for(settings: Lookup) -> dict[str, str]:
    """The environment in which a new process sees only the GPUs that `gpu_id` names. Empty if it names none."""
    gpus = usable_gpus(settings)
    if not gpus or gpu_numbers(settings["gpu_id"]) is None:
        return {}
    visible = os.environ.get(VISIBLE_GPUS)
    return {VISIBLE_GPUS: ",".join(visible.split(",")[gpu].strip() if visible else str(gpu) for gpu in gpus)}


def without_device(stored_settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in stored_settings.items() if key not in DEVICE_KEYS}
