"""What a run needs to know of its device: its name, and how much of its memory it may plan with."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

_SHARE_OF_GPU = ContextVar("share of the GPU", default=1.0)


def is_gpu(device: torch.device) -> bool:
    return device.type == "cuda"


def device_name(device: torch.device) -> str:
    """Such as "CPU" or "NVIDIA H100 80GB HBM3"."""
    return torch.cuda.get_device_name(device) if is_gpu(device) else device.type.upper()


def describe_device(device: torch.device) -> str:
    """For the log, which also says which of several GPUs it is."""
    return f"{device_name(device)} ({device})" if is_gpu(device) else device_name(device)


@contextmanager
def sharing_gpu(share: float) -> Iterator[None]:
    """Within the block, plan with only this share of a GPU's memory, since other jobs have the rest."""
    token = _SHARE_OF_GPU.set(min(share, 1.0))
    try:
        yield
    finally:
        _SHARE_OF_GPU.reset(token)


def device_memory(device: torch.device) -> int | None:
    """The bytes that this job may still take; None for a device that is no GPU."""
    if not is_gpu(device):
        return None
    free, total = torch.cuda.mem_get_info(device)
    in_use = torch.cuda.memory_allocated(device)
    cached = torch.cuda.memory_reserved(device) - in_use
    return max(0, min(free + cached, int(_SHARE_OF_GPU.get() * total) - in_use))


def release_gpu_memory() -> None:
    """Hand back what finished runs left in PyTorch's cache, so that another process can have it."""
    if torch.cuda.is_initialized():
        gc.collect()  # a run's loaders and trainer refer to themselves
        torch.cuda.empty_cache()
