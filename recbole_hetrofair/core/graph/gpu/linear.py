"""The layer of LightGCN and r-AdjNorm: out[v] = receive[v] * sum over neighbours n of send[n] * h[n].

Its backward pass is the same product, with `receive` and `send` swapped.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.gpu.rows import load_rows, store_row
from recbole_hetrofair.core.graph.gpu.segments import Segments, next_neighbours, own_segment


@triton.jit
def _product(
    table: tl.tensor,
    neighbours: tl.tensor,
    wanted: tl.tensor,
    out: tl.tensor,
    h: tl.tensor,
    receive: tl.tensor,
    send: tl.tensor,
    BACKWARD: tl.constexpr,
    SIZE: tl.constexpr,
    WIDTH: tl.constexpr,
    EDGES: tl.constexpr,
) -> None:
    node, at, stop, target = own_segment(table)
    if wanted is not None and not BACKWARD:
        stop = tl.where(tl.load(wanted + node) != 0, stop, at)
    total = tl.zeros([WIDTH], tl.float32)
    while at < stop:
        others, is_live = next_neighbours(neighbours, at, stop, EDGES)
        if wanted is not None and BACKWARD:  # only the wanted nodes have a gradient
            is_live &= tl.load(wanted + others) != 0
        total += tl.sum(tl.load(send + others)[:, None] * load_rows(h, others, is_live, SIZE, WIDTH), 0)
        at += EDGES
    store_row(out, target, tl.load(receive + node) * total, SIZE, WIDTH)


class LinearLayer(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Context, h: Tensor, segments: Segments, wanted: Tensor | None, receive: Tensor, send: Tensor
    ) -> Tensor:
        ctx.state = segments, wanted, receive, send
        return segments.sum_by_node(_product, wanted, h.contiguous(), receive, send, BACKWARD=False)

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        segments, wanted, receive, send = ctx.state
        h_grad = segments.sum_by_node(_product, wanted, grad.contiguous(), send, receive, BACKWARD=True)
        return h_grad, None, None, None, None
