"""The draws of core/graph/counter_random.py, inside a kernel."""

import triton
import triton.language as tl

from recbole_hetrofair.core.graph.counter_random import ROUNDS, STRIDE

# A kernel reads only those globals that are marked as constant.
_STRIDE = tl.constexpr(STRIDE)
_FIRST_SHIFT, _FIRST_MULTIPLIER = map(tl.constexpr, ROUNDS[0])
_SECOND_SHIFT, _SECOND_MULTIPLIER = map(tl.constexpr, ROUNDS[1])


@triton.jit
def load_key(key: tl.tensor) -> tl.tensor:
    """Keys lie on the device, so that each replay of a captured step has new ones."""
    return tl.load(key).to(tl.uint32)


@triton.jit
def derive(key: tl.tensor, counter: tl.tensor) -> tl.tensor:
    bits = key + counter.to(tl.uint32) * tl.full([], _STRIDE, tl.uint32)
    bits = (bits ^ (bits >> _FIRST_SHIFT)) * tl.full([], _FIRST_MULTIPLIER, tl.uint32)
    return (bits ^ (bits >> _SECOND_SHIFT)) * tl.full([], _SECOND_MULTIPLIER, tl.uint32)


@triton.jit
def dropout_mask(keys: tl.tensor, KEEP: tl.constexpr, WIDTH: tl.constexpr) -> tl.tensor:
    """For each key and feature, whether its uniform draw of 24 bits is at most KEEP."""
    bound = (tl.full([], KEEP, tl.float32) * 16777216.0).to(tl.uint32)
    return (derive(keys[:, None], tl.arange(0, WIDTH)[None, :]) >> 8) <= bound
