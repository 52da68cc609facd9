"""What happens to a model's scores before ranking: the item-to-item blend, then popularity compensation."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import torch
from pydantic import Field
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair import properties
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.models.item_to_item import ItemToItem
from recbole_hetrofair.settings import Settings

_TINY = 1e-30
_CELLS_PER_BATCH = 1 << 22
_PAIRS_PER_BATCH = 1 << 16


class RerankSettings(Settings):
    pc_alpha: float | None = Field(ge=0, description="Strength of the popularity compensation; overrides `alpha`.")
    pc_beta: float | None = Field(ge=0, le=1, description="How far it follows the score; overrides `beta`.")
    blend_weight: float = Field(ge=0, le=1, description="Share of the item-to-item term.")
    blend_lambda: float = Field(gt=0, description="Regularisation of the item-to-item term.")
    blend_memory_gb: float = Field(gt=0, description="Memory that its items x items matrix may take.")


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


class Reranker:
    def __init__(self, config: Any, graph: BipartiteGraph, alpha: float, beta: float) -> None:
        self.graph, self._alpha, self._beta, self._suspended = graph, alpha, beta, False
        self.settings = RerankSettings.read(config)
        self._term: tuple[float, ItemToItem] | None = None

    @property
    def alpha(self) -> float:
        return self._alpha if self.settings.pc_alpha is None else self.settings.pc_alpha

    @property
    def beta(self) -> float:
        return self._beta if self.settings.pc_beta is None else self.settings.pc_beta

    @property
    def active(self) -> bool:
        return not self._suspended and (self.alpha > 0 or self.settings.blend_weight > 0)

    @contextmanager
    def suspended(self) -> Iterator[None]:
        before, self._suspended = self._suspended, True
        try:
            yield
        finally:
            self._suspended = before

    def term(self, regularisation: float) -> ItemToItem:
        """Solved on first use, and only one is held at a time."""
        if self._term is None or self._term[0] != regularisation:
            self._term = None
            self._term = regularisation, ItemToItem(self.graph, regularisation, self.settings.blend_memory_gb)
        return self._term[1]

    def release(self) -> None:
        self._term = None

    def __call__(self, scores: Tensor, users: Tensor) -> Tensor:
        if not self.active:
            return scores
        scores = scores.detach()
        candidates = Candidates(self.graph, users, scores)
        if self.settings.blend_weight > 0:
            scores = candidates.standardise(scores)
            item_scores = candidates.item_scores(self.term(self.settings.blend_lambda), users, scores)
            scores = torch.lerp(scores, item_scores, self.settings.blend_weight)
        if self.alpha > 0:
            scores = torch.add(scores, candidates.compensation(scores, self.beta), alpha=self.alpha)
        return scores


def all_scores(model: Any, users: Tensor) -> Tensor:
    """users x items scores of any general recommender, also one that has only `predict`."""
    users = users.to(model.device)
    try:
        return model.full_sort_predict(Interaction({model.USER_ID: users})).view(len(users), -1)
    except NotImplementedError:
        return _scores_by_pairs(model, model.predict, users)


def _scores_by_pairs(model: Any, predict: Any, users: Tensor) -> Tensor:
    pairs = torch.cartesian_prod(users, torch.arange(model.n_items, device=users.device))
    batches = (Interaction({model.USER_ID: b[:, 0], model.ITEM_ID: b[:, 1]}) for b in pairs.split(_PAIRS_PER_BATCH))
    return torch.cat([predict(batch).view(-1) for batch in batches]).view(len(users), -1)


def user_batches(users: Tensor, n_items: int) -> tuple[Tensor, ...]:
    return users.split(max(1, _CELLS_PER_BATCH // n_items)) if len(users) else ()


class Reranked:
    """Goes before a general recommender in a class's bases, and passes its scores through `reranker`."""

    reranker: Reranker
    USER_ID: str
    ITEM_ID: str
    n_items: int

    def full_sort_predict(self, interaction: Interaction) -> Tensor:
        users, own = interaction[self.USER_ID], cast(Any, super())
        try:
            scores = own.full_sort_predict(interaction).view(len(users), -1)
        except NotImplementedError:
            scores = _scores_by_pairs(self, own.predict, users)
        return self.reranker(scores, users).view(-1)

    def predict(self, interaction: Interaction) -> Tensor:
        if not self.reranker.active:
            return super().predict(interaction)  # type: ignore[misc]
        # A re-ranked score depends on the user's whole row.
        users, rows = interaction[self.USER_ID].unique(return_inverse=True)
        out, first = None, 0
        for batch in user_batches(users, self.n_items):
            scores, here = all_scores(self, batch), (rows >= first) & (rows < first + len(batch))
            out = scores.new_empty(len(rows)) if out is None else out
            out[here] = scores[rows[here] - first, interaction[self.ITEM_ID][here]]
            first += len(batch)
        return torch.empty(0) if out is None else out


@functools.cache
def _reranked_class(model_class: type) -> type:
    return type(model_class.__name__, (Reranked, model_class), {})


def add_reranking(model: Any, config: Any, graph: BipartiteGraph) -> None:
    """Give one of RecBole's own models the blend and the compensation."""
    model.__class__ = _reranked_class(model.__class__)
    model.reranker = Reranker(config, graph, 0.0, properties.load("model", "shared")["beta"])
