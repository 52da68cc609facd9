"""One model's re-ranking: from its settings to a blend, with the terms and prices that they call for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.common.errors import Diverged, HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking import prices as pricing
from recbole_hetrofair.core.reranking.blend import Weighted
from recbole_hetrofair.core.reranking.candidate_pool import CandidatePool
from recbole_hetrofair.core.reranking.candidates import Pool
from recbole_hetrofair.core.reranking.ease import EaseTerm, ItemToItem
from recbole_hetrofair.core.reranking.exposure_targets import tail_demand_in
from recbole_hetrofair.core.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.core.reranking.item_weights import recency_weights
from recbole_hetrofair.core.reranking.packed_rows import unpacked
from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.sparse_lists import SparseLists
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.standardised_blend import StandardisedBlend
from recbole_hetrofair.core.reranking.terms import LocalRidgeTerm, Popularity, Term, TermInputs, TrainedModel
from recbole_hetrofair.evaluation.scoring import user_batches
from recbole_hetrofair.models.reranking.settings import (
    RerankSettings,
    RidgeSettings,
    changes_ranking,
    read_term_settings,
    switches,
    weight_keys,
)

# Takes some users, and returns the model's users x items scores before re-ranking.
OwnScores = Callable[[Tensor], Tensor]

MODEL = TrainedModel.name
RIDGE = LocalRidgeTerm.name
EASE = EaseTerm.name
_USERS_THAT_SHOW_SPARSITY = 32
_PRICE_KEYS = ("blend_weight", "popularity_weight", "price_strength", "price_curve", "price_places", "price_users")


class StoredPrices(NamedTuple):
    found_with: dict[str, Any]  # the settings that the prices are valid for
    values: np.ndarray


class Reranker:
    def __init__(
        self, config: RunConfig, graph: BipartiteGraph, alpha: float, beta: float, ridge: FittedTerms | None = None
    ) -> None:
        """
        Args:
            config: The run's settings.
            graph: The training interactions.
            alpha: The model's own strength of the popularity compensation, which `pc_alpha` overrides.
            beta: The model's own beta of the compensation, which `pc_beta` overrides.
            ridge: The fitted weights of a model that is LocalRidge itself. None for any other model.
        """
        self.graph = graph
        self.terms = ridge or FittedTerms(TermInputs(graph, {}))
        self.settings = RerankSettings.read(config)
        self._term_settings = read_term_settings(config)
        self._model_alpha = alpha
        self._model_beta = beta
        self._seed = config["seed"]
        self._model_is_ridge = ridge is not None
        self._model_is_sparse: bool | None = None
        self._is_suspended = False
        self._ease: ItemToItem | None = None
        self._prices: StoredPrices | None = None
        self._item_lengths: Tensor | None = None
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
        return self.terms.inputs.settings

    @property
    def active(self) -> bool:
        return not self._is_suspended and changes_ranking(self.values)

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Within the block, the model gives its own scores. Its best epoch is chosen on those."""
        was_suspended = self._is_suspended
        self._is_suspended = True
        try:
            yield
        finally:
            self._is_suspended = was_suspended

    def _given_settings(self) -> dict[str, Any]:
        """Return the settings of the re-ranking and of its terms, without the model's own alpha and beta."""
        return self.settings.model_dump() | self._term_settings

    def change(self, **settings: Any) -> None:
        """Set these settings of the re-ranking or of its terms. The others keep their values."""
        for key in settings.keys() & self._term_settings.keys():
            self._term_settings[key] = settings.pop(key)
        self.settings = self.settings.model_copy(update=settings)
        values = self._given_settings() | {"pc_alpha": self.alpha, "pc_beta": self.beta}
        values["histories_have_times"] = self.graph.recency_ranks is not None
        if self.graph.recency_ranks is None:
            values["recency_power"] = 0.0
        self.terms.change(settings=values)

    @contextmanager
    def trying(self) -> Iterator[None]:
        """Changes within the block are undone after it."""
        before = self._given_settings()
        try:
            yield
        finally:
            self.change(**before)

    @property
    def adds_to_model(self) -> bool:
        """Whether the ranking is more than the model's own. The compensation of a model such as PC is its own."""
        return changes_ranking(self._given_settings())

    @contextmanager
    def model_alone(self) -> Iterator[None]:
        """Within the block, nothing is added to the model."""
        with self.trying():
            switched_off: dict[str, float | None] = dict.fromkeys(switches(), 0.0)
            switched_off["pc_alpha"] = None  # so that the model's own alpha holds
            self.change(**switched_off)
            yield

    def model_share(self) -> float:
        """Return the model's share of all terms' weight. Popularity only shifts the blend, and does not count."""
        weights = {name: abs(weight) for name, weight in self.weights().items() if name != Popularity.name}
        model = RIDGE if self._model_is_ridge else MODEL
        return weights.get(model, 0.0) / sum(weights.values())

    def weights(self) -> dict[str, float]:
        """Return the weight of each term in use, by name. The model comes first."""
        model = RIDGE if self._model_is_ridge else MODEL
        if self._is_suspended:
            return {model: 1.0}
        blend_weight = self.settings.blend_weight
        blend_term = RIDGE if self.settings.blend_term == "LocalRidge" else EASE
        if not blend_weight or blend_term == model:
            weights = {model: 1.0}
        elif blend_weight == 1 and blend_term == RIDGE:
            weights = {RIDGE: 1.0}
        else:
            weights = {model: 1 - blend_weight, blend_term: blend_weight}
        further_weights = {name: self.values.get(key) for name, key in weight_keys().items()}
        further_weights[Popularity.name] = self.settings.popularity_weight
        return weights | {name: weight for name, weight in further_weights.items() if weight}

    def item_factors(self, item_lengths: Callable[[], Tensor | None]) -> Tensor | None:
        """Return TTEN's factor on each item's scores (Kim et al., CIKM 2023), or None if that step is off."""
        power = self.settings.tten_power
        if self._is_suspended or not power:
            return None
        if self._item_lengths is None:
            self._item_lengths = item_lengths()
        if self._item_lengths is None:
            raise HetroFairError("tten_power needs a model that ranks by dot products, and this does not. Remove it.")
        return torch.where(self._item_lengths > 0, self._item_lengths, 1) ** -power

    def term(self, regularisation: float) -> ItemToItem:
        """Return EASE with this regularisation, which is solved on first use."""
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

    def _has_sparse_scores(self, own_scores: OwnScores) -> bool:
        """Return whether more than half of the model's scores are 0, judged on a few users."""
        if self._model_is_sparse is None:
            users = np.flatnonzero(self.graph.user_degree)[:_USERS_THAT_SHOW_SPARSITY]
            scores = own_scores(torch.from_numpy(users))
            self._model_is_sparse = bool(2 * scores.count_nonzero() < scores.numel())
        return self._model_is_sparse

    def unpriced_blend(self, own_scores: OwnScores) -> StandardisedBlend:
        # Without the trained model, LocalRidge comes first, and its scores are sparse.
        sparse = MODEL not in self.weights() or self._has_sparse_scores(own_scores)
        return self._blend_of_terms(sparse=sparse)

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

    def blend(self, own_scores: OwnScores) -> StandardisedBlend:
        return replace(self.unpriced_blend(own_scores), prices=self.prices(own_scores))

    def queries(self, users: np.ndarray, own_scores: OwnScores | None = None) -> Queries:
        """Return these users' queries, with the model's scores if `own_scores` is given and the blend needs them."""
        model_scores = None
        if own_scores is not None and MODEL in self.weights():
            model_scores = own_array(own_scores, users)
        ranks = SparseRows.of(self.graph.ranked_matrix[users])
        return Queries(ranks, self.graph.item_degree, model_scores=model_scores, users=users)

    def sparse_lists(self) -> SparseLists | None:
        """Return a ranker that finds the blend's lists without dense rows.

        Return None if the blend has a compensation, or any term besides LocalRidge and popularity.
        """
        is_ridge_alone = self.weights().keys() - {Popularity.name} == {RIDGE}
        has_compensation = self.alpha and not self._is_suspended
        if not is_ridge_alone or has_compensation:
            return None
        blend = self._blend_of_terms(sparse=True)
        ridge = blend.terms[0].term
        assert isinstance(ridge, LocalRidgeTerm)
        factors = blend.popularity_effect
        if factors is None:
            factors = np.ones(self.graph.n_items, np.float32)
        ranks = SparseRows.of(self.graph.ranked_matrix)
        recencies = self.graph.derived(
            ("recency", ridge.recency_power), lambda: recency_weights(ranks.data, ridge.recency_power)
        )
        histories = ranks._replace(data=recencies)
        return SparseLists(unpacked(ridge.matrix), histories, blend.popularity, factors=factors, places=blend.places)

    def pool(self, own_scores: OwnScores, users: np.ndarray, prices: np.ndarray, size: int) -> Pool:
        """Return each user's `size` best candidates under these prices."""
        if lists := self.sparse_lists():
            known = SparseRows.of(self.graph.matrix[users])
            return lists.pool(users, known, size, prices)
        blend = self.unpriced_blend(own_scores)
        batches = user_batches(torch.from_numpy(users), self.graph.n_items)
        return Pool.joined(blend.pool(self.queries(batch.numpy(), own_scores), prices, size) for batch in batches)

    def sampled_users(self, most: int) -> np.ndarray:
        return pricing.sampled_users(self.graph.user_degree, most, self._seed)

    def _prices_depend_on(self) -> dict[str, Any]:
        """Return the settings that bear on the prices. A setting of an unused term leaves stored prices valid."""
        weights = self.weights()
        keys = list(_PRICE_KEYS)
        if self.settings.blend_weight:
            keys.append("blend_term")
        if RIDGE in weights:
            keys += RidgeSettings.model_fields
        if EASE in weights:
            keys += ["blend_lambda", "blend_memory_gb"]
        further_names = weights.keys() & weight_keys().keys()
        further_terms = {name: [weights[name], self.terms.depends_on(name)] for name in further_names}
        settings = {key: getattr(self.settings, key) for key in keys}
        settings["tail_lift"] = self.settings.tail_lift or None  # 0 is the same as no lift
        settings["tten_power"] = self.settings.tten_power or None
        return settings | {"alpha": self.alpha, "beta": self.beta, "further_terms": further_terms or None}

    def prices(self, own_scores: OwnScores) -> np.ndarray | None:
        """Return each item's price, or None if prices are off. They are found on first use, from training data."""
        settings = self.settings
        if self._is_suspended or not (settings.price_strength or settings.tail_lift):
            return None
        current = self._prices_depend_on()
        stored = self._prices
        if stored is None or any(stored.found_with.get(key) != value for key, value in current.items()):
            users = self.sampled_users(settings.price_users)
            size = pricing.pool_size(settings.price_places)
            candidates = CandidatePool(lambda prices: self.pool(own_scores, users, prices, size))
            sweep = pricing.PriceSweep(candidates, self.graph.item_degree, settings.price_places, settings.price_curve)
            sweep.settle_at(settings.price_strength)
            if settings.tail_lift:
                sweep = sweep.lifted(settings.tail_lift, tail_demand_in(self.graph))
            stored = StoredPrices(found_with=current, values=sweep.prices)
            self._prices = stored
        return stored.values

    def forget_model(self) -> None:
        """Drop all that was derived from the model's scores. Call this when the model's weights change."""
        self._prices = None
        self._model_is_sparse = None
        self._item_lengths = None

    def _stored_terms(self) -> list[str]:
        """Return the names of the terms that a checkpoint holds. EASE is too large, and popularity is quick to fit."""
        return [name for name in self.weights() if name not in (MODEL, EASE, Popularity.name)]

    def prepare(self, own_scores: OwnScores) -> None:
        """Fit the terms and find the prices, so that `state` holds them."""
        for name in self._stored_terms():
            self.terms.get(name)
        self.prices(own_scores)

    def state(self) -> dict[str, Any]:
        """Return the terms that are fitted and the prices that are found so far, for a checkpoint."""
        state: dict[str, Any] = {}
        if terms := self.terms.state(self._stored_terms()):
            state["terms"] = terms
        if self._prices is not None:
            state["prices"] = tuple(self._prices)
        return state

    def load_state(self, state: Mapping[str, Any]) -> None:
        popularity = Popularity.fit(self.terms.inputs)  # the graph's, so a file need not hold it
        for name, (fitted_with, arrays) in state.get("terms", {}).items():
            self.terms.load_state({name: (fitted_with, arrays | popularity)})
        self._prices = StoredPrices(*state["prices"]) if "prices" in state else None

    @torch.no_grad()
    def scores(self, own_scores: OwnScores, users: Tensor) -> Tensor:
        """Return the re-ranked users x items scores, on the device of `users`."""
        blend = self.blend(own_scores)
        scores = blend.scores(self.queries(users.cpu().numpy(), own_scores))
        return torch.from_numpy(scores).to(users.device)


def own_array(own_scores: OwnScores, users: np.ndarray) -> np.ndarray:
    """Return the model's scores in a new array, since a model may return a view of what it keeps."""
    with torch.no_grad():
        scores = own_scores(torch.from_numpy(users))
        at_least_float32 = torch.promote_types(scores.dtype, torch.float32)
        scores = scores.to("cpu", at_least_float32, copy=True).contiguous()
    if not scores.sum().isfinite():
        raise Diverged("The model's scores are not finite")
    return scores.numpy()
