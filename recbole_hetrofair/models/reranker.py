"""One model's re-ranking: from its settings to a blend, with the terms and prices that they call for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.common.errors import Diverged
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.models.reranker_settings import (
    RerankSettings,
    RidgeSettings,
    changes_ranking,
    read_term_settings,
    switches,
    weight_keys,
)
from recbole_hetrofair.models.scoring import user_batches
from recbole_hetrofair.reranking import prices as pricing
from recbole_hetrofair.reranking.blend import Weighted
from recbole_hetrofair.reranking.candidate_pool import CandidatePool
from recbole_hetrofair.reranking.ease import EaseTerm, ItemToItem
from recbole_hetrofair.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.reranking.item_weights import SparseRows, recency_weights
from recbole_hetrofair.reranking.pools import Pool
from recbole_hetrofair.reranking.queries import Queries
from recbole_hetrofair.reranking.sparse_lists import SparseLists
from recbole_hetrofair.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.reranking.terms import Evidence, LocalRidgeTerm, Popularity, Term, TrainedModel

__all__ = ["OwnScores", "RerankSettings", "Reranker", "RidgeSettings", "own_array"]

# users -> their users x items scores before re-ranking
OwnScores = Callable[[Tensor], Tensor]

MODEL, RIDGE, EASE = TrainedModel.name, LocalRidgeTerm.name, EaseTerm.name
_USERS_THAT_SHOW_SPARSITY = 32
_PRICE_KEYS = ("blend_weight", "popularity_weight", "price_strength", "price_curve", "price_places", "price_users")


class StoredPrices(NamedTuple):
    found_with: dict[str, Any]
    values: np.ndarray


class Reranker:
    def __init__(
        self, config: RunConfig, graph: BipartiteGraph, alpha: float, beta: float, ridge: FittedTerms | None = None
    ) -> None:
        """`ridge` comes from a model that is LocalRidge itself, and holds its weights."""
        self.graph = graph
        self.terms = ridge or FittedTerms(Evidence(graph, {}))
        self.settings = RerankSettings.read(config)
        self._term_settings = read_term_settings(config)
        self._model_alpha, self._model_beta = alpha, beta
        self._seed = config["seed"]
        self._model_is_ridge = ridge is not None
        self._model_is_sparse: bool | None = None
        self._is_suspended = False
        self._ease: ItemToItem | None = None
        self._prices: StoredPrices | None = None
        self.change()

    @property
    def alpha(self) -> float:
        return self._model_alpha if self.settings.pc_alpha is None else self.settings.pc_alpha

    @property
    def beta(self) -> float:
        return self._model_beta if self.settings.pc_beta is None else self.settings.pc_beta

    @property
    def values(self) -> Mapping[str, Any]:
        """All settings of the re-ranking and of its terms, as they are now."""
        return self.terms.evidence.settings

    @property
    def active(self) -> bool:
        return not self._is_suspended and changes_ranking(self.values)

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """The model's own scores, for choosing its epoch."""
        before = self._is_suspended
        self._is_suspended = True
        try:
            yield
        finally:
            self._is_suspended = before

    def change(self, **settings: Any) -> None:
        of_terms = {key: settings.pop(key) for key in settings.keys() & self._term_settings.keys()}
        self._term_settings |= of_terms
        self.settings = self.settings.model_copy(update=settings)
        values = self.settings.model_dump() | self._term_settings | {"pc_alpha": self.alpha, "pc_beta": self.beta}
        values["histories_have_times"] = self.graph.recency_ranks is not None
        if self.graph.recency_ranks is None:
            values["recency_power"] = 0.0
        self.terms.change(settings=values)

    @contextmanager
    def trying(self) -> Iterator[None]:
        """Changes within the block are undone after it."""
        before = self.settings.model_dump() | self._term_settings
        try:
            yield
        finally:
            self.change(**before)

    @property
    def adds_to_model(self) -> bool:
        """Whether the ranking is more than the model's own. The compensation of a model such as PC is its own."""
        return changes_ranking(self.settings.model_dump() | self._term_settings)

    @contextmanager
    def model_alone(self) -> Iterator[None]:
        """Within the block, nothing is added to the model."""
        with self.trying():
            self.change(**dict.fromkeys(switches(), 0.0) | {"pc_alpha": None})
            yield

    def model_share(self) -> float:
        """The model's weight as a share of all terms'. Popularity and prices only shift the blend, and do not count."""
        weights = {name: abs(weight) for name, weight in self.weights().items() if name != Popularity.name}
        return weights.get(RIDGE if self._model_is_ridge else MODEL, 0.0) / sum(weights.values())

    def weights(self) -> dict[str, float]:
        """Of the terms in use, by name. The model comes first."""
        model = RIDGE if self._model_is_ridge else MODEL
        if self._is_suspended:
            return {model: 1.0}
        share = self.settings.blend_weight
        partner = RIDGE if self.settings.blend_term == "LocalRidge" else EASE
        if not share or partner == model:
            weights = {model: 1.0}
        elif share == 1 and partner == RIDGE:
            weights = {RIDGE: 1.0}
        else:
            weights = {model: 1 - share, partner: share}
        further = {name: self.values.get(key) for name, key in weight_keys().items()}
        further[Popularity.name] = self.settings.popularity_weight
        return weights | {name: weight for name, weight in further.items() if weight}

    def term(self, regularisation: float) -> ItemToItem:
        """EASE, solved on first use."""
        if self._ease is None or self._ease.regularisation != regularisation:
            self._ease = None  # only one is held at a time
            self._ease = ItemToItem(self.graph, regularisation, self.settings.blend_memory_gb)
        return self._ease

    def _fitted_term(self, name: str) -> Term:
        if name == MODEL:
            return TrainedModel({}, self.values)
        if name == EASE:
            return EaseTerm(self.term(self.settings.blend_lambda))
        return self.terms.get(name)

    def release(self) -> None:
        self._ease = None
        self.terms.release()

    def _has_sparse_scores(self, own: OwnScores) -> bool:
        if self._model_is_sparse is None:
            users = np.flatnonzero(self.graph.user_degree)[:_USERS_THAT_SHOW_SPARSITY]
            scores = own(torch.from_numpy(users))
            self._model_is_sparse = bool(2 * scores.count_nonzero() < scores.numel())
        return self._model_is_sparse

    def unpriced_blend(self, own: OwnScores) -> StandardisedBlend:
        return self._blend_of_terms(sparse=MODEL not in self.weights() or self._has_sparse_scores(own))

    def _blend_of_terms(self, sparse: bool) -> StandardisedBlend:
        terms = [Weighted(self._fitted_term(name), weight) for name, weight in self.weights().items()]
        return StandardisedBlend(
            terms,
            self.graph.item_degree,
            alpha=0.0 if self._is_suspended else self.alpha,
            beta=self.beta,
            places=self.settings.price_places,
            sparse=sparse,
        )

    def blend(self, own: OwnScores) -> StandardisedBlend:
        return replace(self.unpriced_blend(own), prices=self.prices(own))

    def queries(self, users: np.ndarray, own: OwnScores | None = None) -> Queries:
        """With `own`, they carry the model's scores, unless the blend does without them."""
        model_scores = own_array(own, users) if own is not None and MODEL in self.weights() else None
        return Queries(
            SparseRows.of(self.graph.ranked_matrix[users]), self.graph.item_degree, model_scores, users=users
        )

    def sparse_lists(self) -> SparseLists | None:
        """A way to the same lists without dense rows, where LocalRidge's scores are all that is re-ranked."""
        weights = self.weights()
        if weights.keys() - {Popularity.name} != {RIDGE} or (self.alpha and not self._is_suspended):
            return None
        blend = self._blend_of_terms(sparse=True)
        ridge, factors = blend.terms[0].term, blend.popularity_effect
        assert isinstance(ridge, LocalRidgeTerm)
        if factors is None:
            factors = np.ones(self.graph.n_items, np.float32)
        ranks = SparseRows.of(self.graph.ranked_matrix)
        recencies = self.graph.derived(
            ("recency", ridge.recency_power), lambda: recency_weights(ranks.data, ridge.recency_power)
        )
        return SparseLists(ridge.matrix, ranks._replace(data=recencies), blend.popularity, factors, blend.places)

    def pool(self, own: OwnScores, users: np.ndarray, prices: np.ndarray, size: int) -> Pool:
        """These users' best candidates under these prices."""
        if lists := self.sparse_lists():
            return lists.pool(users, SparseRows.of(self.graph.matrix[users]), size, prices)
        blend = self.unpriced_blend(own)
        batches = user_batches(torch.from_numpy(users), self.graph.n_items)
        return Pool.joined(blend.pool(self.queries(batch.numpy(), own), prices, size) for batch in batches)

    def sampled_users(self, most: int) -> np.ndarray:
        return pricing.sampled_users(self.graph.user_degree, most, self._seed)

    def _prices_depend_on(self) -> dict[str, Any]:
        """Only what bears on the scores, so that a setting of some other term leaves stored prices valid."""
        names, keys = self.weights(), list(_PRICE_KEYS)
        if self.settings.blend_weight:
            keys.append("blend_term")
        if RIDGE in names:
            keys += RidgeSettings.model_fields
        if EASE in names:
            keys += ["blend_lambda", "blend_memory_gb"]
        further = {name: [names[name], self.terms.depends_on(name)] for name in names.keys() & weight_keys().keys()}
        settings = {key: getattr(self.settings, key) for key in keys}
        return settings | {"alpha": self.alpha, "beta": self.beta, "further_terms": further or None}

    def prices(self, own: OwnScores) -> np.ndarray | None:
        """Found on first use, from training rows alone."""
        settings = self.settings
        if self._is_suspended or not settings.price_strength:
            return None
        wanted, stored = self._prices_depend_on(), self._prices
        if stored is None or any(stored.found_with.get(key) != value for key, value in wanted.items()):
            users = self.sampled_users(settings.price_users)
            size = pricing.pool_size(settings.price_places)
            candidates = CandidatePool(lambda prices: self.pool(own, users, prices, size))
            sweep = pricing.PriceSweep(candidates, self.graph.item_degree, settings.price_places, settings.price_curve)
            values = sweep.settle_at(settings.price_strength)
            stored = self._prices = StoredPrices(wanted, values)
        return stored.values

    def forget_model(self) -> None:
        """Call when the model's weights change."""
        self._prices = None
        self._model_is_sparse = None

    def _stored_terms(self) -> list[str]:
        """EASE is too large to store, and popularity too quick to need it."""
        return [name for name in self.weights() if name not in (MODEL, EASE, Popularity.name)]

    def prepare(self, own: OwnScores) -> None:
        """Work out all that `state` holds."""
        for name in self._stored_terms():
            self.terms.get(name)
        self.prices(own)

    def state(self) -> dict[str, Any]:
        kept = {"terms": self.terms.state(self._stored_terms()), "prices": self._prices and tuple(self._prices)}
        return {name: value for name, value in kept.items() if value}

    def load_state(self, state: Mapping[str, Any]) -> None:
        self.terms.load_state(state.get("terms", {}))
        self._prices = StoredPrices(*state["prices"]) if "prices" in state else None
        if "ridge" in state:  # a checkpoint of version 2
            problem, matrix = state["ridge"]
            settings = dict(zip(LocalRidgeTerm.fitted_with, problem, strict=True))
            arrays = SparseRows.of(matrix).as_arrays(LocalRidgeTerm.matrix_name()) | Popularity.fit(self.terms.evidence)
            self.terms.load_state({LocalRidgeTerm.matrix_name(): (settings, arrays)})

    @torch.no_grad()
    def scores(self, own: OwnScores, users: Tensor) -> Tensor:
        scores = self.blend(own).scores(self.queries(users.cpu().numpy(), own))
        return torch.from_numpy(scores).to(users.device)


def own_array(own: OwnScores, users: np.ndarray) -> np.ndarray:
    """A copy to work on: a model may return a view of what it keeps."""
    with torch.no_grad():
        scores = own(torch.from_numpy(users))
        scores = scores.to("cpu", torch.promote_types(scores.dtype, torch.float32), copy=True).contiguous()
    if not scores.sum().isfinite():
        raise Diverged("The model's scores are not finite")
    return scores.numpy()
