"""APDA's sum over neighbours. With scale = degree ** -0.5, and t = (2 - 2 * mean(y[v] * y[n])) / temperature:

out[v] = sum over neighbours n of scale[v] * scale[n] * weight(t) * dropout(y[n])

No gradient passes through the receiver's y[v].
"""

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.gpu.counter_random import derive, dropout_mask, load_key
from recbole_hetrofair.core.graph.gpu.rows import load_row, load_rows, store_row
from recbole_hetrofair.core.graph.gpu.segments import Segments, next_neighbours, own_segment
from recbole_hetrofair.core.graph.plain import APDARule


@triton.jit
def _edge_weights(
    own: tl.tensor, theirs: tl.tensor, temperature: tl.tensor, EXPONENTIAL: tl.constexpr, SIZE: tl.constexpr
) -> tuple:
    """weight(t) for each neighbour, and its derivative."""
    t = (2 - 2 / SIZE * tl.sum(theirs * own[None, :], 1)) / temperature
    if EXPONENTIAL:
        rise = tl.exp(t)
        weight = 0.5 * rise * tl.log(1 + rise)
        slope = weight + 0.5 * rise * rise / (1 + rise)
    else:
        weight = t
        slope = tl.full(t.shape, 1.0, tl.float32)
    return weight, slope


@triton.jit
def _aggregate(
    table: tl.tensor,
    neighbours: tl.tensor,
    wanted: tl.tensor,
    out: tl.tensor,
    y: tl.tensor,
    scale: tl.tensor,
    key: tl.tensor,
    temperature: tl.tensor,
    KEEP: tl.constexpr,
    EXPONENTIAL: tl.constexpr,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
    EDGES: tl.constexpr,
) -> None:
    node, at, stop, target = own_segment(table)
    if wanted is not None:
        stop = tl.where(tl.load(wanted + node) != 0, stop, at)
    own = load_row(y, node, SIZE, WIDTH)
    own_key = derive(load_key(key), node)
    total = tl.zeros([WIDTH], tl.float32)
    while at < stop:
        others, is_live = next_neighbours(neighbours, at, stop, EDGES)
        theirs = load_rows(y, others, is_live, SIZE, WIDTH)
        weight, _ = _edge_weights(own, theirs, temperature, EXPONENTIAL, SIZE)
        if KEEP < 1:
            theirs = tl.where(dropout_mask(derive(own_key, others), KEEP, WIDTH), theirs, 0.0)
        total += tl.sum((tl.load(scale + others) * weight)[:, None] * theirs, 0)
        at += EDGES
    store_row(out, target, tl.load(scale + node) / KEEP * total, SIZE, WIDTH)


@triton.jit
def _aggregate_backward(
    table: tl.tensor,
    neighbours: tl.tensor,
    wanted: tl.tensor,
    out: tl.tensor,
    y: tl.tensor,
    scale: tl.tensor,
    key: tl.tensor,
    temperature: tl.tensor,
    grad: tl.tensor,
    KEEP: tl.constexpr,
    EXPONENTIAL: tl.constexpr,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
    EDGES: tl.constexpr,
) -> None:
    """Here the node is the sender, and its neighbours are the receivers, whose keys made the masks."""
    node, at, stop, target = own_segment(table)
    own = load_row(y, node, SIZE, WIDTH)
    layer_key = load_key(key)
    total = tl.zeros([WIDTH], tl.float32)
    while at < stop:
        others, is_live = next_neighbours(neighbours, at, stop, EDGES)
        if wanted is not None:
            is_live &= tl.load(wanted + others) != 0
        theirs = load_rows(y, others, is_live, SIZE, WIDTH)
        their_grad = load_rows(grad, others, is_live, SIZE, WIDTH)
        weight, slope = _edge_weights(own, theirs, temperature, EXPONENTIAL, SIZE)
        if KEEP < 1:
            their_grad = tl.where(dropout_mask(derive(derive(layer_key, others), node), KEEP, WIDTH), their_grad, 0.0)
        their_scale = tl.load(scale + others)
        through_weight = -2 / SIZE / temperature * slope * tl.sum(their_grad * own[None, :], 1)
        total += tl.sum(
            (their_scale * weight)[:, None] * their_grad + (their_scale * through_weight)[:, None] * theirs, 0
        )
        at += EDGES
    store_row(out, target, tl.load(scale + node) / KEEP * total, SIZE, WIDTH)


class APDAEdges(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Context, y: Tensor, segments: Segments, wanted: Tensor | None, scale: Tensor, key: Tensor, rule: APDARule
    ) -> Tensor:
        inputs = scale, key, float(rule.temperature)
        constants = {"KEEP": 1.0 - rule.dropout, "EXPONENTIAL": rule.exponential}
        ctx.save_for_backward(y)
        ctx.state = segments, wanted, inputs, constants
        return segments.sum_by_node(_aggregate, wanted, y.contiguous(), *inputs, **constants)

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        segments, wanted, inputs, constants = ctx.state
        (y,) = ctx.saved_tensors
        y_grad = segments.sum_by_node(
            _aggregate_backward, wanted, y.contiguous(), *inputs, grad.contiguous(), **constants
        )
        return y_grad, None, None, None, None, None
