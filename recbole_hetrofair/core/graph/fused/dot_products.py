"""Each vector's dot products with chosen rows of a table, without a copy of those rows."""

import numpy as np
import torch
from numba import prange
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.fused.layout import as_array, pad_features
from recbole_hetrofair.core.graph.fused.simd import LANES, add_product, load, splat, total
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads


@kernel(parallel=True)
def _products(vectors: np.ndarray, table: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    width = vectors.shape[1]
    for place in prange(len(vectors)):
        for column, row in enumerate(rows[place]):
            summed = splat(0)
            for f in range(0, width, LANES):
                summed += load(vectors, np.int64(place) * width + f) * load(table, row * width + f)
            out[place, column] = total(summed)


@kernel(parallel=True)
def _add_gradients(
    vectors: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    grad: np.ndarray,
    vectors_grad: np.ndarray,
    table_grad: np.ndarray,
) -> None:
    """Threads share out the features, so that no two add to one number."""
    width = vectors.shape[1]
    for lane in prange(width // LANES):
        f = np.int64(lane) * LANES
        for place in range(len(vectors)):
            vector = load(vectors, place * width + f)
            for column, row in enumerate(rows[place]):
                weight = splat(grad[place, column])
                add_product(vectors_grad, place * width + f, weight, load(table, row * width + f))
                add_product(table_grad, row * width + f, weight, vector)


class _DotProducts(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, vectors: Tensor, table: Tensor, rows: Tensor) -> Tensor:
        kernel_threads()
        ctx.save_for_backward(vectors, table, rows)
        out = vectors.new_empty(rows.shape)
        _products(as_array(vectors), as_array(table), as_array(rows), out.numpy())
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        kernel_threads()
        vectors, table, rows = ctx.saved_tensors
        grads = vectors.new_zeros(vectors.shape), table.new_zeros(table.shape)
        _add_gradients(*map(as_array, (vectors, table, rows, grad, *grads)))
        return *grads, None


def dot_products_at(vectors: Tensor, table: Tensor, rows: Tensor) -> Tensor:
    lowest, highest = rows.aminmax() if rows.numel() else (0, 0)
    if lowest < 0 or highest >= len(table):  # the kernels do not check
        raise IndexError(f"rows must lie in [0, {len(table)})")
    return _DotProducts.apply(pad_features(vectors), pad_features(table), rows)
