"""A counter-based generator: a draw is a pure function of a key and a counter.

A backward pass can therefore regenerate a dropout mask instead of storing it, and all back ends
draw the same numbers. The functions take Python integers or int64 tensors.
"""

from typing import Any

import torch

MASK = 0xFFFFFFFF
STRIDE = 0x61C88647
# Shifts and multipliers of Chris Wellons's lowbias32 integer hash.
ROUNDS = ((16, 0x7FEB352D), (15, 0x846CA68B))


def derive(key: Any, counter: Any) -> Any:
    """A 32-bit key for one counter under `key`."""
    bits = (key + counter * STRIDE) & MASK
    for shift, multiplier in ROUNDS:
        bits = ((bits ^ (bits >> shift)) * multiplier) & MASK
    return bits


def uniform(keys: torch.Tensor, size: int) -> torch.Tensor:
    """`size` float32 draws in [0, 1) for each key."""
    counters = torch.arange(size, device=keys.device)
    return (derive(keys[:, None], counters) >> 8).float() * 2.0**-24


def new_keys(shape: tuple[int, ...], device: torch.device) -> torch.Tensor:
    """Keys from PyTorch's generator for that device, so that `torch.manual_seed` governs them."""
    return torch.randint(MASK, shape, device=device)
