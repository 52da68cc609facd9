"""Order statistics for kernels."""

import numpy as np

from recbole_hetrofair.core.runtime.compiling import kernel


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


@kernel
def keep_largest(columns: np.ndarray, values: np.ndarray, kept_columns: np.ndarray, kept_values: np.ndarray) -> int:
    """Copy as many of the largest positive float32 values as fit, in no order, and return how many."""
    least, count = kth_largest(values, len(kept_values)), 0
    for takes_ties in (False, True):
        for place in range(len(values)):
            is_wanted = values[place] == least if takes_ties else values[place] > least
            if is_wanted and count < len(kept_values):
                kept_columns[count] = columns[place]
                kept_values[count] = values[place]
                count += 1
    return count
