"""One model's re-ranking: its settings, and the weights and prices that they call for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
import torch
from pydantic import Field
from torch import Tensor

from recbole_hetrofair.common.errors import Diverged
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.common.settings import Settings
from recbole_hetrofair.graph import local_ridge
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.models.scoring import user_batches
from recbole_hetrofair.reranking import prices as pricing
from recbole_hetrofair.reranking.candidates import Candidates
from recbole_hetrofair.reranking.ease import ItemToItem
from recbole_hetrofair.reranking.item_weights import (
    LEAST_EVIDENCE,
    Rows,
    floor_scores,
    history_scores,
    recency_weights,
)
from recbole_hetrofair.reranking.recipe import Recipe, charge, mix, to_relevance
from recbole_hetrofair.reranking.sparse_lists import SparseLists

# users -> their users x items scores before re-ranking
OwnScores = Callable[[Tensor], Tensor]

_USERS_THAT_SHOW_SPARSITY = 32


class RidgeSettings(Settings):
    n_neighbours: int = Field(gt=0, description="Items that each item is regressed on.")
    ridge: float = Field(gt=0, description="The penalty on every weight.")
    ridge_per_degree: float = Field(ge=0, description="A further penalty, in proportion to the neighbour's degree.")
    user_power: float = Field(ge=0, le=2, description="How far a user with many items counts less.")
    item_power: float = Field(ge=-1, le=1, description="How far weight flows from popular items to rare ones.")
    recency_power: float = Field(ge=0, le=4, description="The n-th latest item counts n to minus this power.")


class RerankSettings(RidgeSettings):
    pc_alpha: float | None = Field(ge=0, description="Strength of the popularity compensation; overrides `alpha`.")
    pc_beta: float | None = Field(ge=0, le=1, description="How far it follows the score; overrides `beta`.")
    blend_weight: float = Field(ge=0, le=1, description="Share of the item-to-item term.")
    blend_term: Literal["EASE", "LocalRidge"] = Field(description="Which item-to-item model that is.")
    blend_lambda: float = Field(gt=0, description="EASE's regularisation.")
    blend_memory_gb: float = Field(gt=0, description="Memory that EASE's items x items matrix may take.")
    popularity_weight: float = Field(ge=-0.9, le=2, description="Popularity to add to the model's score, or remove.")
    price_strength: float = Field(ge=0, le=10, description="How much an item's exposure costs it.")
    price_curve: pricing.Curve = Field(description="How a price grows with the exposure.")
    price_places: int = Field(gt=0, le=1000, description="The length of the lists that prices are set for.")
    price_users: int = Field(gt=0, description="Prices come from a seeded sample of at most this many users.")


class Reranker:
    def __init__(
        self, config: RunConfig, graph: BipartiteGraph, alpha: float, beta: float, model_is_ridge: bool = False
    ) -> None:
        self.graph, self._alpha, self._beta, self._suspended = graph, alpha, beta, False
        self.settings, self._seed, self._model_is_ridge = RerankSettings.read(config), config["seed"], model_is_ridge
        self._ease: tuple[float, ItemToItem] | None = None
        # Each with the settings that it was made for.
        self._ridge: tuple[list[float], sp.csr_matrix] | None = None
        self._prices: tuple[dict[str, Any], np.ndarray] | None = None
        self._model_is_sparse: bool | None = model_is_ridge or None

    @property
    def alpha(self) -> float:
        return self._alpha if self.settings.pc_alpha is None else self.settings.pc_alpha

    @property
    def beta(self) -> float:
        return self._beta if self.settings.pc_beta is None else self.settings.pc_beta

    @property
    def active(self) -> bool:
        own = self.settings
        return not self._suspended and any((self.alpha, own.blend_weight, own.popularity_weight, own.price_strength))

    @contextmanager
    def suspended(self) -> Iterator[None]:
        before, self._suspended = self._suspended, True
        try:
            yield
        finally:
            self._suspended = before

    def change(self, **settings: object) -> None:
        self.settings = self.settings.model_copy(update=settings)

    def term(self, regularisation: float) -> ItemToItem:
        """EASE, solved on first use. Only one is held at a time."""
        if self._ease is None or self._ease[0] != regularisation:
            self._ease = None
            self._ease = regularisation, ItemToItem(self.graph, regularisation, self.settings.blend_memory_gb)
        return self._ease[1]

    def release(self) -> None:
        self._ease = self._ridge = None

    @property
    def _ridge_problem(self) -> local_ridge.RidgeProblem:
        return local_ridge.RidgeProblem(*(getattr(self.settings, name) for name in local_ridge.RidgeProblem._fields))

    def ridge_weights(self) -> Rows:
        if self._ridge is None or self._ridge[0] != list(self._ridge_problem):
            self._ridge = None
            self._ridge = list(self._ridge_problem), local_ridge.solve(self.graph, self._ridge_problem)
        return Rows.of(self._ridge[1])

    def _histories(self) -> sp.csr_matrix:
        """The training rows, weighed by recency."""
        graph, power = self.graph, self.settings.recency_power
        if not power or graph.recency_ranks is None:
            return graph.matrix
        ranks, (indices, starts) = graph.recency_ranks, (graph.matrix.indices, graph.matrix.indptr)
        return graph.derived(
            ("recency", power),
            lambda: sp.csr_matrix((recency_weights(ranks, power), indices, starts), graph.matrix.shape),
        )

    def ridge_scores(self, users: np.ndarray) -> np.ndarray:
        histories = Rows.of(self._histories()[users])
        return history_scores(self.ridge_weights(), histories, floor_scores(self.graph.item_degree))

    @property
    def uses_ridge(self) -> bool:
        return self._model_is_ridge or (self.settings.blend_term == "LocalRidge" and self.settings.blend_weight > 0)

    @property
    def ridge_alone(self) -> bool:
        """Whether LocalRidge's scores are all that is re-ranked."""
        weight, blends_ridge = self.settings.blend_weight, self.settings.blend_term == "LocalRidge"
        if self._suspended:
            return self._model_is_ridge
        return (blends_ridge or not weight) if self._model_is_ridge else blends_ridge and weight == 1

    def _is_sparse(self, own: OwnScores) -> bool:
        if self._model_is_sparse is None:
            scores = own(torch.from_numpy(np.flatnonzero(self.graph.user_degree)[:_USERS_THAT_SHOW_SPARSITY]))
            self._model_is_sparse = bool(2 * scores.count_nonzero() < scores.numel())
        return self._model_is_sparse

    def recipe(self, own: OwnScores) -> Recipe:
        settings, alone = self.settings, self.ridge_alone
        if self._suspended:
            return Recipe(alone)
        weights = settings.popularity_weight, 0.0 if alone else settings.blend_weight, self.alpha, self.beta
        return Recipe(alone or self._is_sparse(own), *weights, settings.price_places)

    def candidates(self, users: np.ndarray) -> Candidates:
        known = self.graph.matrix[users]
        return Candidates(known.indptr, known.indices, self.graph.item_degree)

    def _mixed(self, own: OwnScores, users: np.ndarray, candidates: Candidates, recipe: Recipe) -> np.ndarray:
        scores = self.ridge_scores(users) if self.ridge_alone else own_array(own, users)
        term = None
        if recipe.blend_weight and self.settings.blend_term == "EASE":
            term = self.term(self.settings.blend_lambda).standardised(users, scores, candidates)
            term *= recipe.blend_weight
        elif recipe.blend_weight:
            candidates.standardise(term := self.ridge_scores(users), recipe.blend_weight)
        return mix(scores, term, candidates, recipe, recipe.popularity_term(self.graph.item_degree))

    def sparse_lists(self) -> SparseLists | None:
        """A way to rank without dense rows, where the scores allow it."""
        if not self.ridge_alone or (self.alpha and not self._suspended):
            return None
        popularity, weight = self.graph.item_degree, 0.0 if self._suspended else self.settings.popularity_weight
        factors, histories = Recipe(True, weight).popularity_term(popularity), Rows.of(self._histories())
        return SparseLists(self.ridge_weights(), histories, popularity, factors, self.settings.price_places)

    def pool(self, own: OwnScores, users: np.ndarray, prices: np.ndarray, size: int) -> pricing.Pool:
        """These users' best candidates under these prices."""
        if lists := self.sparse_lists():
            return lists.pool(users, Rows.of(self.graph.matrix[users]), size, prices)
        recipe, parts = self.recipe(own), []
        for batch in (batch.numpy() for batch in user_batches(torch.from_numpy(users), self.graph.n_items)):
            candidates = self.candidates(batch)
            scores = self._mixed(own, batch, candidates, recipe)
            factors = to_relevance(scores, candidates, recipe)
            items, values = candidates.best(charge(scores, factors, prices, recipe), size)
            evident = (factors > 0) & (values > LEAST_EVIDENCE * factors if recipe.stays_sparse else True)
            offsets = prices[items] - prices.max() * recipe.stays_sparse
            parts.append((items.astype(np.int32), np.where(evident, values + offsets, -np.inf).astype(np.float32)))
        return pricing.Pool(*map(np.concatenate, zip(*parts, strict=True)))

    def sampled_users(self, most: int) -> np.ndarray:
        trained = np.flatnonzero(self.graph.user_degree)
        return np.sort(np.random.default_rng(self._seed).permutation(trained)[:most])

    def prices(self, own: OwnScores) -> np.ndarray | None:
        """Found on first use, from training rows alone."""
        settings = self.settings
        if self._suspended or not settings.price_strength:
            return None
        if self._prices is None or self._prices[0] != self._price_settings:
            users, size = self.sampled_users(settings.price_users), pricing.pool_size(settings.price_places)
            found = pricing.find_prices(
                lambda prices: self.pool(own, users, prices, size),
                *(self.graph.item_degree, settings.price_strength, settings.price_places, settings.price_curve),
            )
            self._prices = self._price_settings, found
        return self._prices[1]

    @property
    def _price_settings(self) -> dict[str, Any]:
        return self.settings.model_dump() | {"alpha": self.alpha, "beta": self.beta}

    def forget_model(self) -> None:
        """Call when the model's weights change."""
        self._prices, self._model_is_sparse = None, self._model_is_ridge or None

    def prepare(self, own: OwnScores) -> None:
        """Work out all that `state` holds."""
        if self.uses_ridge:
            self.ridge_weights()
        self.prices(own)

    def state(self) -> dict[str, Any]:
        kept = {"ridge": self._ridge if self.uses_ridge else None, "prices": self._prices}
        return {name: value for name, value in kept.items() if value is not None}

    def load_state(self, state: Mapping[str, Any]) -> None:
        self._ridge, self._prices = state.get("ridge", self._ridge), state.get("prices")

    @torch.no_grad()
    def scores(self, own: OwnScores, users: Tensor) -> Tensor:
        recipe, prices, numbers = self.recipe(own), self.prices(own), users.cpu().numpy()
        candidates = self.candidates(numbers)
        scores = self._mixed(own, numbers, candidates, recipe)
        if prices is not None:
            charge(scores, to_relevance(scores, candidates, recipe), prices, recipe)
        return torch.from_numpy(scores).to(users.device)


def own_array(own: OwnScores, users: np.ndarray) -> np.ndarray:
    """A copy to work on: a model may return a view of what it keeps."""
    with torch.no_grad():
        scores = own(torch.from_numpy(users))
        scores = scores.to("cpu", torch.promote_types(scores.dtype, torch.float32), copy=True).contiguous()
    if not scores.sum().isfinite():
        raise Diverged("The model's scores are not finite")
    return scores.numpy()
