"""HetroFair's layer. With scale = degree ** -0.5, and the score s = h[v] . h[n] of an edge:

out[v] = sum over neighbours n of scale[v] * scale[n] / delta * (1 + exp(-gate(s * w))) * h[n]
"""

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.gpu.rows import load_row, load_rows, store_row
from recbole_hetrofair.core.graph.gpu.segments import Segments, next_neighbours, own_segment


@triton.jit
def _attend(
    table: tl.tensor,
    neighbours: tl.tensor,
    wanted: tl.tensor,
    out: tl.tensor,
    h: tl.tensor,
    weight: tl.tensor,
    scale: tl.tensor,
    inverse_delta: tl.tensor,
    RELU: tl.constexpr,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
    EDGES: tl.constexpr,
) -> None:
    node, at, stop, target = own_segment(table)
    if wanted is not None:
        stop = tl.where(tl.load(wanted + node) != 0, stop, at)
    own = load_row(h, node, SIZE, WIDTH)
    w = load_row(weight, tl.zeros_like(node), SIZE, WIDTH)
    total = tl.zeros([WIDTH], tl.float32)
    while at < stop:
        others, is_live = next_neighbours(neighbours, at, stop, EDGES)
        theirs = load_rows(h, others, is_live, SIZE, WIDTH)
        gated = tl.sum(theirs * own[None, :], 1)[:, None] * w[None, :]
        if RELU:
            gated = tl.maximum(gated, 0.0)
        total += tl.sum(tl.load(scale + others)[:, None] * (1 + tl.exp(-gated)) * theirs, 0)
        at += EDGES
    store_row(out, target, tl.load(scale + node) * inverse_delta * total, SIZE, WIDTH)


@triton.jit
def _attend_backward(
    table: tl.tensor,
    neighbours: tl.tensor,
    wanted: tl.tensor,
    out: tl.tensor,
    h: tl.tensor,
    weight: tl.tensor,
    scale: tl.tensor,
    inverse_delta: tl.tensor,
    grad: tl.tensor,
    weight_grads: tl.tensor,
    RELU: tl.constexpr,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
    EDGES: tl.constexpr,
) -> None:
    """h[v] gets a gradient as the message that it sends, and through the score, which both directions share.

    `weight_grads` gets a row for each segment: w's gradient through the messages that the segment receives.
    """
    node, at, stop, target = own_segment(table)
    own = load_row(h, node, SIZE, WIDTH)
    own_grad = load_row(grad, node, SIZE, WIDTH)
    w = load_row(weight, tl.zeros_like(node), SIZE, WIDTH)
    total = tl.zeros([WIDTH], tl.float32)
    for_weight = tl.zeros([WIDTH], tl.float32)
    while at < stop:
        others, is_live = next_neighbours(neighbours, at, stop, EDGES)
        has_grad = is_live
        if wanted is not None:  # an edge counts if either of its ends is wanted
            they_are_wanted = tl.load(wanted + others)
            has_grad &= they_are_wanted != 0
            is_live &= (they_are_wanted | tl.load(wanted + node)) != 0
        theirs = load_rows(h, others, is_live, SIZE, WIDTH)
        their_grad = load_rows(grad, others, has_grad, SIZE, WIDTH)
        their_scale = tl.load(scale + others)[:, None]
        s = tl.sum(theirs * own[None, :], 1)[:, None]
        gated = s * w[None, :]
        decay = tl.exp(-tl.maximum(gated, 0.0)) if RELU else tl.exp(-gated)
        # The gate passes a gradient at 0, so that a W of zeros can learn.
        slope = tl.where(gated >= 0, decay, 0.0) if RELU else decay
        s_grad = -tl.sum((own_grad[None, :] * theirs + their_grad * own[None, :]) * slope * w[None, :], 1)[:, None]
        total += tl.sum(their_scale * ((1 + decay) * their_grad + s_grad * theirs), 0)
        for_weight -= tl.sum(their_scale * s * slope * theirs, 0)
        at += EDGES
    factor = tl.load(scale + node) * inverse_delta
    store_row(out, target, factor * total, SIZE, WIDTH)
    store_row(weight_grads, tl.program_id(0), factor * own_grad * for_weight, SIZE, WIDTH)


class FairAttentionLayer(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Context,
        h: Tensor,
        weight: Tensor,
        segments: Segments,
        wanted: Tensor | None,
        scale: Tensor,
        delta: float,
        relu: bool,
    ) -> Tensor:
        ctx.save_for_backward(h, weight)
        ctx.state = segments, wanted, scale, delta, relu
        return segments.sum_by_node(_attend, wanted, h.contiguous(), weight.contiguous(), scale, 1 / delta, RELU=relu)

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        segments, wanted, scale, delta, relu = ctx.state
        h, weight = ctx.saved_tensors
        weight_grads = h.new_empty(len(segments), h.shape[1])
        inputs = h.contiguous(), weight.contiguous(), scale, 1 / delta, grad.contiguous()
        h_grad = segments.sum_by_node(_attend_backward, wanted, *inputs, weight_grads, RELU=relu)
        return h_grad, weight_grads.sum(0), None, None, None, None, None
