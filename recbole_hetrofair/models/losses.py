"""Loss terms that several models share."""

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import softplus

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.operators import exclude_own_items

_SOFTEST, _SHARPEST, _SMALL_CATALOGUE = 0.15, 0.1, 12_000


def bpr(positive: Tensor, negative: Tensor) -> Tensor:
    return softplus(negative - positive).mean()


def temperature_for(n_items: int) -> float:
    """In a larger catalogue the right item has closer rivals, and a sharper softmax tells them apart."""
    return max(_SHARPEST, _SOFTEST * min(1, _SMALL_CATALOGUE / n_items) ** 0.5)


def sampled_cross_entropy(
    positive: Tensor, negative: Tensor, graph: BipartiteGraph, users: Tensor, negatives: Tensor
) -> Tensor:
    """Cross-entropy of each `positive` logit against its row of `negative` ones, less those of the user's own items."""
    logits = torch.cat([positive[:, None], negative], dim=1)
    exclude_own_items(graph, logits.detach()[:, 1:], users, negatives)  # softmax gives these cells no gradient
    return -logits.log_softmax(1)[:, 0].mean()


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
    """L2 penalty on these rows, weighted by their counts. They must be sorted and distinct. The gradient is sparse."""
    return _HalfSquaresOfRows.apply(table, rows, counts)


def squared_pearson(x: Tensor, y: Tensor) -> Tensor:
    """Zero where either side has no variance."""
    # Early scores are so small that their squares' product would underflow in float32.
    centred_x, centred_y = x.double() - x.double().mean(), y.double() - y.double().mean()
    variances = centred_x.square().sum() * centred_y.square().sum()
    return ((centred_x * centred_y).sum().square() / torch.where(variances > 0, variances, 1)).to(x.dtype)
