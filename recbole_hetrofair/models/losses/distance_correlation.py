"""Distance correlation (Székely et al., 2007): how far two sets of vectors for the same nodes depend on each other.

dcor = sqrt(<A, B> / (|A| |B|)), where A and B are the two sets' matrices of distances, centred by rows and columns

The gradient is written out, since autograd would make some twenty matrices of that size.
"""

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context

_LEAST = 1e-12


def _distances(vectors: Tensor) -> Tensor:
    squares = vectors.square().sum(1)
    squared = (vectors @ (-2 * vectors).T).add_(squares).add_(squares[:, None])
    return squared.fill_diagonal_(0).clamp_(min=0).sqrt_()


def _centred(distances: Tensor, weights: Tensor) -> Tensor:
    means = distances @ weights / weights.sum()
    centred = (distances - means[:, None]).sub_(means - means @ weights / weights.sum())
    return centred.mul_(weights).mul_(weights[:, None])


def _inner_product(a: Tensor, b: Tensor) -> Tensor:
    return (a.flatten() @ b.flatten()).clamp(min=_LEAST**2)


def _through_distances(grad: Tensor, distances: Tensor, vectors: Tensor) -> Tensor:
    """From the symmetric gradient by the distances, to that by the vectors. It is 0 where two vectors are the same."""
    pulls = grad.div_(distances).nan_to_num_(0, 0, 0)
    return 2 * (pulls.sum(1, keepdim=True) * vectors - pulls @ vectors)


class _DistanceCorrelation(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
        x_distances = _distances(x)
        y_distances = _distances(y)
        a = _centred(x_distances, weights)
        b = _centred(y_distances, weights)
        ab = _inner_product(a, b)
        aa = _inner_product(a, a)
        bb = _inner_product(b, b)
        correlation = (ab / aa.sqrt() / bb.sqrt()).sqrt()
        # The gradient by A is correlation / 2 * (B / <A, B> - A / <A, A>). That is centred already.
        by_a = torch.addcmul(b, a, -ab / aa)
        by_b = a.addcmul_(b, -ab / bb)
        scale = correlation / 2 / ab
        ctx.save_for_backward(
            scale * _through_distances(by_a, x_distances, x), scale * _through_distances(by_b, y_distances, y)
        )
        return correlation

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        x_grad, y_grad = ctx.saved_tensors
        return grad * x_grad, grad * y_grad, None


def distance_correlation(x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """Of the rows whose weight is 1; the others have 0."""
    with torch.autocast(x.device.type, enabled=False):
        return _DistanceCorrelation.apply(x, y, weights)
