"""Order statistics for kernels."""

import numpy as np

from recbole_hetrofair.runtime.compiling import kernel


@kernel
def kth_largest(keys: np.ndarray, k: int) -> float:
    """Of positive float32 numbers, and 0 if there are fewer than k. It bisects the bits, in vector loops."""
    bits, value = keys.view(np.int32), np.int32(0)
    for shift in range(30, -1, -1):
        trial, count = np.int32(value | np.int32(1 << shift)), np.int32(0)
        for place in range(len(bits)):
            count = np.int32(count + np.int32(bits[place] >= trial))
        if count >= k:
            value = trial
    return np.array([value], np.int32).view(np.float32)[0]
