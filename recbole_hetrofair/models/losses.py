"""Loss terms that several models share."""

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import softplus

from recbole_hetrofair.common.interfaces import Context

_SOFTEST, _SHARPEST, _SMALL_CATALOGUE = 0.15, 0.1, 12_000


def bpr(positive: Tensor, negative: Tensor) -> Tensor:
    return softplus(negative - positive).mean()


def temperature_for(n_items: int) -> float:
    """In a larger catalogue the right item has closer rivals, and a sharper softmax tells them apart."""
    return max(_SHARPEST, _SOFTEST * min(1, _SMALL_CATALOGUE / n_items) ** 0.5)


def sampled_cross_entropy(positive: Tensor, negatives: Tensor, excluded: tuple[Tensor, Tensor]) -> Tensor:
    """Cross-entropy of each positive logit against its row of `negatives`, less the `excluded` cells."""
    logits = torch.cat([positive[:, None], negatives], dim=1)
    rows, columns = excluded
    with torch.no_grad():  # softmax gives these cells no gradient, so autograd need not track the write
        logits[rows, columns + 1] = -torch.inf
    return torch.nn.functional.cross_entropy(logits, rows.new_zeros(len(logits)))


def half_squares(*tensors: Tensor) -> Tensor:
    return 0.5 * torch.stack([tensor.square().sum() for tensor in tensors]).sum()


class _HalfSquaresOfRows(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Context, table: Tensor, rows: Tensor, counts: Tensor) -> Tensor:
        values = table.index_select(0, rows)
        ctx.state = table.shape, rows, counts, values
        return 0.5 * torch.linalg.vector_norm(values, dim=1).square() @ counts

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        shape, rows, counts, values = ctx.state
        scaled = values * (counts * grad)[:, None]
        return torch.sparse_coo_tensor(rows[None], scaled, shape, check_invariants=False, is_coalesced=True), None, None


def half_squares_of_rows(table: Tensor, rows: Tensor, counts: Tensor) -> Tensor:
    """Of sorted, distinct rows that each count so often. The gradient is sparse."""
    return _HalfSquaresOfRows.apply(table, rows, counts)


def squared_pearson(x: Tensor, y: Tensor) -> Tensor:
    """Zero where either side has no variance."""
    if x.min() == x.max() or y.min() == y.max():
        return x.new_zeros(())
    # Early scores are so small that their squares' product would underflow in float32.
    centred_x, centred_y = x.double() - x.double().mean(), y.double() - y.double().mean()
    return ((centred_x @ centred_y).square() / ((centred_x @ centred_x) * (centred_y @ centred_y))).to(x.dtype)
