"""Distance correlation (Székely et al., 2007): how far two sets of vectors for the same nodes depend on each other."""

import torch
from torch import Tensor

_LEAST = 1e-12


def _centred_distances(vectors: Tensor, weights: Tensor) -> Tensor:
    squares = vectors.square().sum(1)
    squared = torch.addmm(squares[:, None] + squares, vectors, vectors.T, alpha=-2)
    # The root has no gradient at 0, which rounding need not hit exactly.
    distances = squared.fill_diagonal_(0).clamp(min=_LEAST**2).sqrt()
    means = distances @ weights / weights.sum()
    return distances - means[:, None] - (means - means @ weights / weights.sum())


def distance_correlation(x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """Of the rows whose weight is 1; the others have 0."""
    a, b = _centred_distances(x, weights), _centred_distances(y, weights)
    covariance, x_variance, y_variance = (weights @ product @ weights for product in (a * b, a.square(), b.square()))
    return (
        covariance.clamp(min=_LEAST**2) / (x_variance.clamp(min=_LEAST) * y_variance.clamp(min=_LEAST)).sqrt()
    ).sqrt()
