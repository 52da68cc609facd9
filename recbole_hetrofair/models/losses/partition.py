"""The logarithm of a softmax's denominator over dot products. It holds one matrix, where autograd makes several."""

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context


class _LogPartition(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, x: Tensor, y: Tensor, bias: Tensor) -> Tensor:
        logits = (x @ y.T).to(x.dtype).add_(bias)
        largest = logits.amax(1)
        exponentials = logits.sub_(largest[:, None]).exp_()
        sums = exponentials.sum(1)
        ctx.save_for_backward(x, y, exponentials, sums)
        return sums.log() + largest

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, y, exponentials, sums = ctx.saved_tensors
        shares = grad / sums
        bias_grad = shares @ exponentials if ctx.needs_input_grad[2] else None
        return shares[:, None] * (exponentials @ y), exponentials.T @ (shares[:, None] * x), bias_grad


def log_partition(x: Tensor, y: Tensor, bias: Tensor) -> Tensor:
    """For each row a of x: log of the sum over k of exp(x[a] . y[k] + bias[k])."""
    return _LogPartition.apply(x, y.to(x.dtype), bias)
