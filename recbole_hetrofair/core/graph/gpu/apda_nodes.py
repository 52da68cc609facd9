"""What APDA does at each node, before its sum over neighbours. A program takes one node.

x = unit(h + residual * e)        y = x + noise * sign(x) * unit(draws)
"""

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.gpu.counter_random import derive, load_key
from recbole_hetrofair.core.graph.gpu.rows import load_row, row_constants, store_row
from recbole_hetrofair.core.graph.plain import APDARule


@triton.jit
def _length(row: tl.tensor) -> tl.tensor:
    """With the floor of PyTorch's `normalize`."""
    return tl.maximum(tl.sqrt(tl.sum(row * row)), 1e-12)


@triton.jit
def _unit_rows(
    h: tl.tensor,
    e: tl.tensor,
    key: tl.tensor,
    x: tl.tensor,
    y: tl.tensor,
    residual: tl.tensor,
    noise: tl.tensor,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    node = tl.program_id(0)
    features = tl.arange(0, WIDTH)
    summed = load_row(h, node, SIZE, WIDTH) + residual * load_row(e, node, SIZE, WIDTH)
    unit = summed / _length(summed)
    bits = derive(derive(load_key(key), node), features)
    draws = tl.where(features < SIZE, (bits >> 8).to(tl.float32), 0.0)
    sign = tl.where(unit > 0, 1.0, tl.where(unit < 0, -1.0, 0.0))
    store_row(x, node, unit, SIZE, WIDTH)
    store_row(y, node, unit + noise * sign * draws / _length(draws), SIZE, WIDTH)


@triton.jit
def _unit_rows_backward(
    h: tl.tensor,
    e: tl.tensor,
    x_grad: tl.tensor,
    y_grad: tl.tensor,
    h_grad: tl.tensor,
    e_grad: tl.tensor,
    residual: tl.tensor,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
) -> None:
    node = tl.program_id(0)
    summed = load_row(h, node, SIZE, WIDTH) + residual * load_row(e, node, SIZE, WIDTH)
    length = _length(summed)
    unit = summed / length
    grad = load_row(x_grad, node, SIZE, WIDTH) + load_row(y_grad, node, SIZE, WIDTH)
    across = (grad - tl.sum(grad * unit) * unit) / length
    store_row(h_grad, node, across, SIZE, WIDTH)
    store_row(e_grad, node, residual * across, SIZE, WIDTH)


class APDANodes(torch.autograd.Function):
    """Returns x and y."""

    @staticmethod
    def forward(ctx: Context, h: Tensor, e: Tensor, key: Tensor, rule: APDARule) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(h, e)
        ctx.state = residual = float(rule.residual)
        x, y = h.new_empty(h.shape), h.new_empty(h.shape)
        with torch.cuda.device_of(h):
            arguments = h.contiguous(), e.contiguous(), key, x, y, residual, float(rule.noise)
            _unit_rows[(len(h),)](*arguments, **row_constants(h.shape[1]))
        return x, y

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, x_grad: Tensor, y_grad: Tensor) -> tuple[Tensor | None, ...]:
        h, e = ctx.saved_tensors
        residual = ctx.state
        h_grad, e_grad = h.new_empty(h.shape), h.new_empty(h.shape)
        with torch.cuda.device_of(h):
            inputs = (tensor.contiguous() for tensor in (h, e, x_grad, y_grad))
            _unit_rows_backward[(len(h),)](*inputs, h_grad, e_grad, residual, **row_constants(h.shape[1]))
        return h_grad, e_grad, None, None
