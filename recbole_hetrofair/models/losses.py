"""Loss terms that several models share."""

import torch
from torch import Tensor
from torch.nn.functional import softplus


def bpr(positive: Tensor, negative: Tensor) -> Tensor:
    return softplus(negative - positive).mean()


def sampled_cross_entropy(positive: Tensor, negatives: Tensor, excluded: tuple[Tensor, Tensor]) -> Tensor:
    """Cross-entropy of each positive logit against its row of `negatives`, less the `excluded` cells."""
    logits = torch.cat([positive[:, None], negatives], dim=1)
    rows, columns = excluded
    with torch.no_grad():  # softmax gives these cells no gradient, so autograd need not track the write
        logits[rows, columns + 1] = -torch.inf
    return torch.nn.functional.cross_entropy(logits, rows.new_zeros(len(logits)))


def half_squares(*tensors: Tensor) -> Tensor:
    return 0.5 * torch.stack([tensor.square().sum() for tensor in tensors]).sum()


def squared_pearson(x: Tensor, y: Tensor) -> Tensor:
    """Zero where either side has no variance."""
    if x.min() == x.max() or y.min() == y.max():
        return x.new_zeros(())
    # Early scores are so small that their squares' product would underflow in float32.
    centred_x, centred_y = x.double() - x.double().mean(), y.double() - y.double().mean()
    return ((centred_x @ centred_y).square() / ((centred_x @ centred_x) * (centred_y @ centred_y))).to(x.dtype)
