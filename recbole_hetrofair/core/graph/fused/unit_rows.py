"""Scaling rows to length 1, and the gradient through that."""

import numpy as np
from numba import prange

from recbole_hetrofair.core.graph.fused.simd import LANES, load, splat, store, total
from recbole_hetrofair.core.runtime.compiling import kernel

_LEAST_NORM = 1e-12


@kernel(parallel=True)
def normalise(z: np.ndarray, unit: np.ndarray, factors: np.ndarray) -> None:
    width = z.shape[1]
    for row in prange(len(z)):
        squares = splat(0)
        for f in range(row * width, (row + 1) * width, LANES):
            squares += load(z, f) * load(z, f)
        factors[row] = 1 / max(np.sqrt(total(squares)), _LEAST_NORM)
        for f in range(row * width, (row + 1) * width, LANES):
            store(unit, f, load(z, f) * splat(factors[row]))


@kernel
def through_normalise_row(grad: np.ndarray, unit: np.ndarray, factor: float, row: int) -> None:
    width, along = grad.shape[1], splat(0)
    for f in range(row * width, (row + 1) * width, LANES):
        along += load(grad, f) * load(unit, f)
    back = splat(-total(along))
    for f in range(row * width, (row + 1) * width, LANES):
        store(grad, f, (load(grad, f) + back * load(unit, f)) * splat(factor))


@kernel(parallel=True)
def through_normalise(grad: np.ndarray, unit: np.ndarray, factors: np.ndarray) -> None:
    """In place."""
    for row in prange(len(grad)):
        through_normalise_row(grad, unit, factors[row], np.int64(row))
