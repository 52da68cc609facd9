"""Per-user statistics over the items that a user does not have."""

import torch
from torch import Tensor

from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking.ease import ItemToItem

_TINY = 1e-30


class Candidates:
    """For a batch of users, the items outside their training sets. Per-user statistics are taken over these."""

    def __init__(self, graph: BipartiteGraph, users: Tensor, like: Tensor) -> None:
        self._mask = torch.ones_like(like)
        self._mask[graph.history(users.to(like.device))] = 0
        self._mask[:, 0] = 0
        self.inverse_degree = 1 / torch.from_numpy(graph.item_degree).to(like).clamp(min=1)

    def standardise(self, scores: Tensor, columns: Tensor | slice = slice(None)) -> Tensor:
        mask = self._mask[:, columns]
        count = mask.sum(1, keepdim=True).clamp(min=1)
        centred = scores - (scores * mask).sum(1, keepdim=True) / count
        deviation = (centred * mask).norm(dim=1, keepdim=True) / count.sqrt()
        return centred.mul_(torch.where(deviation > _TINY, 1 / deviation, 0))

    def item_scores(self, term: ItemToItem, users: Tensor, standardised: Tensor) -> Tensor:
        """The standardised item-to-item scores; items that the term does not cover keep `standardised`."""
        scores = term.scores(users).to(standardised)
        if scores.shape == standardised.shape:
            return self.standardise(scores)
        columns = torch.from_numpy(term.items).to(scores.device)
        return standardised.index_copy(1, columns, self.standardise(scores, columns))

    def compensation(self, scores: Tensor, beta: float) -> Tensor:
        """PC's term (Zhu et al., WSDM 2021) at alpha = 1: c * |score| / |c|."""
        c, scale = self.compensation_factors(scores, beta)
        return c.mul_(scale)

    def compensation_factors(self, scores: Tensor, beta: float) -> tuple[Tensor, Tensor]:
        c = (scores * beta).add_(1 - beta).mul_(self.inverse_degree)
        score_norm, c_norm = ((rows * self._mask).norm(dim=1, keepdim=True) for rows in (scores, c))
        return c, torch.where(c_norm > _TINY, score_norm / c_norm, 0)
