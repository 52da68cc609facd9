"""exp(-gate(s * W)) for one score `s` and all features, from a table and a cubic.

Scores fall into bins so narrow that s * W moves by at most 1/16 from a bin's centre. A row of the table holds the
exponentials at one centre, and a cubic covers the rest to about 1e-7. Rows are computed on first use and share a fixed
number of slots, so the scores need no known range.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.graph.fused.simd import LANES, exp2, load, splat, store
from recbole_hetrofair.core.runtime.compiling import kernel

_SLOTS = 1024
_REACH = 1 / 16
# Taylor's 1/2, raised to take up most of the missing fourth power within the reach.
_SQUARE_COEFFICIENT = 0.5 + 0.83 * _REACH**2 / 24
_MINUS_LOG2_E = -math.log2(math.e)


class Gate(NamedTuple):
    """One layer's W as the kernels read it. Its arrays have three sides: for negative, zero and positive scores."""

    passes: np.ndarray  # the gate's derivative
    rates: np.ndarray  # the growth of gate(s * W) from one bin to the next
    open_widths: np.ndarray  # the gate is closed from this feature on, a multiple of LANES
    bins_per_score: float


def gate_of(weight: np.ndarray, relu: bool) -> Gate:
    signs = np.array([[-1], [0], [1]]) * relu
    # ReLU's derivative at 0 is taken as 1, so that a W of zeros can learn.
    passes = ~(signs * weight < 0)
    bins_per_score = max(float(np.abs(weight).max()), 1e-30) / (2 * _REACH)
    open_widths = (passes * (np.arange(len(weight)) // LANES + 1)).max(axis=1) * LANES
    return Gate(passes, weight * passes / np.float32(bins_per_score), open_widths, bins_per_score)


def open_features_first(weights: np.ndarray, relu: bool) -> np.ndarray:
    """One order of the features for all layers, in which those that a positive score closes come last.

    Nearly all edges have a positive score, and training drives most of the first layers' W below zero.
    """
    closed = (weights < 0) & relu
    return np.lexsort([np.arange(weights.shape[1]), *closed[np.argsort(closed.sum(axis=1), kind="stable")]])


@kernel
def empty_table(width: int) -> tuple[np.ndarray, np.ndarray]:
    """The slots' rows, aligned to cache lines, and the number of the bin that each holds."""
    spare = np.empty(_SLOTS * width + LANES, np.float32)
    return spare[-(np.int64(spare.ctypes.data) // 4) % LANES :], np.full(_SLOTS, np.nan)


@kernel(inline="always")
def locate(score: float, bins_per_score: float) -> tuple[np.int64, float, np.int64, float]:
    """A score's side of the gate, its bin's number and slot, and how many bins it lies below that bin's centre."""
    position = np.float64(score) * bins_per_score
    number = np.rint(position)
    slot = np.int64(number if abs(number) < 2.0**62 else 0.0) & (_SLOTS - 1)
    return 1 + np.int64(score > 0) - np.int64(score < 0), number, slot, number - position


@kernel
def fill(table: np.ndarray, held: np.ndarray, slot: int, number: float, rates: np.ndarray, side: int) -> None:
    width, slope, held[slot] = rates.shape[1], splat(number * _MINUS_LOG2_E), number
    for f in range(0, width, LANES):
        store(table, slot * width + f, exp2(slope * load(rates, side * width + f)))


@kernel(inline="always")
def cubic(scale: float, offset: float) -> tuple[Any, Any, Any, Any]:
    """Coefficients of scale * exp(offset * rate) in powers of the rate."""
    linear, squared = scale * offset, offset * offset
    return splat(scale), splat(linear), splat(scale * _SQUARE_COEFFICIENT * squared), splat(linear * (1 / 6) * squared)


@kernel(inline="always")
def evaluate(coefficients: tuple[Any, Any, Any, Any], rate: Any) -> Any:
    constant, linear, square, cube = coefficients
    return constant + rate * (linear + rate * (square + rate * cube))
