"""The search of --preset=fair: the most even exposure that the accuracy budget buys, judged on validation data."""

import itertools
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.config.checks import FairSettings
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Loader, RunConfig
from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.core.reranking import prices as pricing
from recbole_hetrofair.core.reranking.candidate_pool import CandidatePool
from recbole_hetrofair.core.reranking.candidates import Pool
from recbole_hetrofair.core.reranking.exposure_targets import tail_demand_in
from recbole_hetrofair.core.reranking.terms import TERMS
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.reranking.mixin import RerankedModel
from recbole_hetrofair.models.reranking.settings import weight_keys
from recbole_hetrofair.runs import choosing
from recbole_hetrofair.training.loaders import MatrixLoader

logger = logging.getLogger(__name__)

METRICS = ("NDCG", "TailNDCG", "ExposureGini", "Gini", "PopularityGap")
_METRIC_DECIMALS = 5
# The search for the most accurate re-ranking goes through all settings this many times.
_SWEEPS = 2
# A direction is given up after this many values in a row that gain nothing.
_MOST_MISSES = 2
# The step of price strength that went beyond the budget is halved this many times.
_HALVINGS = 2
_STRENGTH_DECIMALS = 4
# TailNDCG within this share of its best counts as still gaining: validation interactions are few.
_TAIL_NOISE = 0.02
# A gap below this is within the noise of the validation interactions, and no accuracy is spent on it.
SMALL_GAP = 0.05

# The values of the settings that the search varies.
Reranking = dict[str, float]


@dataclass(frozen=True)
class Point:
    """A re-ranking and its metrics on the validation interactions."""

    settings: Reranking
    ndcg: float
    tailndcg: float
    exposuregini: float
    gini: float
    popularitygap: float = math.nan

    @classmethod
    def of(cls, settings: Reranking, values: Mapping[str, float], k: int) -> "Point":
        metrics = {name.lower(): values.get(f"{name.lower()}@{k}", math.nan) for name in METRICS}
        return cls(settings, **metrics)

    @property
    def bias(self) -> float:
        """What the search makes as small as it can. The gap counts only where it can choose a lift."""
        if "tail_lift" not in self.settings or math.isnan(self.popularitygap):
            return self.exposuregini
        return self.exposuregini + self.popularitygap

    def as_dict(self) -> dict[str, float]:
        return self.settings | {name.lower(): getattr(self, name.lower()) for name in METRICS}


class ValidationScorer:
    """Lists for a seeded sample of users, and their metrics on the validation interactions."""

    def __init__(self, config: RunConfig, model: RerankedModel, valid: MatrixLoader, most_users: int) -> None:
        self._config = config
        self._model = model
        self.k = max(config["topk"])
        self._users = model.reranker.sampled_users(most_users)
        held_out = valid.held_out[self._users]
        counts = np.diff(held_out.indptr)
        self._is_judged = counts > 0
        self._held_out_counts = counts[self._is_judged]
        self._held_out_items = held_out.indices
        if not len(self._held_out_items):
            raise HetroFairError(
                "No sampled user has training and validation interactions. Raise --valid_users or --valid_ratio."
            )

    def pool(self, reranking: Reranking, prices: np.ndarray, size: int) -> Pool:
        """Switch the model to this re-ranking, and return the sampled users' best candidates under these prices."""
        self._model.reranker.change(**reranking)
        return self._model.reranker.pool(self._model.own_scores, self._users, prices, size)

    def _filled_with_popular(self, users: np.ndarray, lists: np.ndarray) -> np.ndarray:
        """Fill the lists' empty places with the most popular items, in place, and return the lists.

        A pool holds only items with evidence. Where those run out, a real list goes on with the popular ones.
        """
        graph = self._model.reranker.graph
        by_popularity = 1 + np.argsort(-graph.item_degree[1:], kind="stable")
        for row in np.flatnonzero(lists[:, -1] == 0):
            listed = lists[row][lists[row] > 0].tolist()
            start, stop = graph.matrix.indptr[users[row] : users[row] + 2]
            history = graph.matrix.indices[start:stop].tolist()
            excluded = {*listed, *history}
            most_popular = by_popularity[: self.k + len(excluded)].tolist()
            popular = [item for item in most_popular if item not in excluded]
            filled = (listed + popular)[: self.k]
            lists[row, : len(filled)] = filled
        return lists

    def point(self, reranking: Reranking, candidates: CandidatePool, prices: np.ndarray) -> Point:
        """Return the metrics of the lists that these candidates give under these prices."""
        users = self._users[self._is_judged]
        lists = candidates.lists(prices, self.k)[self._is_judged]
        lists = self._filled_with_popular(users, lists)
        ranking = Ranking(users, lists, self._held_out_counts, self._held_out_items, ranks=np.zeros(0))
        popularity = self._model.reranker.graph.item_degree
        values = measure(self._config, METRICS, ranking, popularity, places=_METRIC_DECIMALS)
        return Point.of(reranking, values, self.k)


def _search_space(config: RunConfig, model: RerankedModel) -> dict[str, list[float]]:
    """Return the values to try for each setting. A setting that the user has fixed has only that value."""
    settings = FairSettings.read(config)
    has_times = model.reranker.graph.recency_ranks is not None
    grids = {
        "blend_weight": [0.0] if isinstance(model, LocalRidge) else settings.fair_weights,
        "popularity_weight": settings.fair_popularities,
        "recency_power": settings.fair_recencies if has_times else [0.0],
        "price_strength": [0.0, *settings.fair_prices],
    }
    space = {key: [config[key]] if config[key] else sorted(set(values)) for key, values in grids.items()}
    applicable = model.reranker.terms.applicable()
    # The settings above are 0 unless given. A further term's weight is None unless given, so a 0 there is kept.
    for name, key in weight_keys().items():
        if name in applicable:
            space[key] = sorted(TERMS[name].weights_to_try) if config[key] is None else [config[key]]
    return space


def _values_beyond(values: Sequence[float], current: float, direction: int) -> list[float]:
    """Return the values above `current` for a direction of 1, or below it for -1, the nearest first."""
    beyond = [value for value in values if direction * (value - current) > 0]
    return sorted(beyond, key=lambda value: abs(value - current))


def _most_accurate(scorer: ValidationScorer, space: dict[str, list[float]], n_items: int) -> Reranking:
    """Return the re-ranking with the best NDCG that a coordinate search finds, without prices.

    Each setting starts at its value nearest to 0, and moves up and then down for as long as that gains.
    """
    no_prices = np.zeros(n_items, np.float32)
    ndcg_of_tried: dict[tuple[float, ...], float] = {}

    def ndcg(reranking: Reranking) -> float:
        key = tuple(reranking.values())
        if key not in ndcg_of_tried:
            candidates = CandidatePool(lambda prices: scorer.pool(reranking, prices, scorer.k))
            ndcg_of_tried[key] = scorer.point(reranking, candidates, no_prices).ndcg
        return ndcg_of_tried[key]

    best = {key: min(values, key=abs) for key, values in space.items() if key != "price_strength"}
    for _, key, direction in itertools.product(range(_SWEEPS), list(best), (1, -1)):
        misses = 0
        for value in _values_beyond(space[key], best[key], direction):
            candidate = best | {key: value}
            if ndcg(candidate) > ndcg(best):
                best = candidate
                misses = 0
            else:
                misses += 1
            if misses == _MOST_MISSES:
                break
    return best


class _StrengthSearch:
    """Rising prices on one re-ranking, each judged on the validation interactions."""

    def __init__(self, scorer: ValidationScorer, model: RerankedModel, base: Reranking) -> None:
        settings = model.reranker.settings
        size = pricing.pool_size(max(settings.price_places, scorer.k))
        self._scorer = scorer
        self._base = base
        self._demand = tail_demand_in(model.reranker.graph)
        self._candidates = CandidatePool(lambda prices: scorer.pool(base, prices, size))
        self._sweep = pricing.PriceSweep(
            self._candidates, model.reranker.graph.item_degree, settings.price_places, settings.price_curve
        )

    def at(self, strength: float, draw_again: bool = True) -> Point:
        """Move the prices to this strength, and return the point that they give."""
        lift = self._base.get("tail_lift", 0.0)
        self._sweep.move_to(strength, draw_again=draw_again or bool(lift))  # a lift draws other candidates
        prices = self._sweep.lifted(lift, self._demand).prices
        point = self._scorer.point(self._base | {"price_strength": strength}, self._candidates, prices)
        logger.info("  ".join(f"{key} {value:.4g}" for key, value in point.as_dict().items()))
        return point

    def climb(self, strengths: Sequence[float], points: list[Point], budget: float) -> None:
        """Append a point for each strength until one is beyond the budget, then bisect back to the last within it.

        The budget counts from the best of all `points`, those of earlier climbs too. While NDCG still rises, as it
        does on a balanced test, the climb goes on even from beyond the budget.
        """

        def is_affordable(strength: float, draw_again: bool) -> bool:
            points.append(self.at(strength, draw_again))
            return points[-1] in choosing.within_budget(points, budget)

        highest_affordable = None
        lowest_unaffordable = None
        last_ndcg = -math.inf
        for strength in strengths:
            if is_affordable(strength, draw_again=True):
                highest_affordable = strength
            elif points[-1].ndcg <= last_ndcg:
                lowest_unaffordable = strength
                break
            last_ndcg = points[-1].ndcg
        if highest_affordable is None or lowest_unaffordable is None:
            return
        for _ in range(_HALVINGS):
            middle = round((highest_affordable + lowest_unaffordable) / 2, _STRENGTH_DECIMALS)
            if is_affordable(middle, draw_again=False):
                highest_affordable = middle
            else:
                lowest_unaffordable = middle


def _starting_points(accurate: Reranking, space: dict[str, list[float]]) -> Iterator[Reranking]:
    """Yield the most accurate re-ranking, then its neighbours toward the tail: less popularity, and more LocalRidge."""
    yield accurate
    for key, direction in (("popularity_weight", -1), ("blend_weight", 1)):
        if beyond := _values_beyond(space[key], accurate[key], direction):
            yield accurate | {key: beyond[0]}


def lifts_to_try(config: RunConfig) -> list[float]:
    """Return the values of tail_lift in rising order. One that the user has set is the only one."""
    if config["tail_lift"] is not None:
        return [config["tail_lift"]]
    return sorted(set(FairSettings.read(config).fair_lifts))


def search(config: RunConfig, model: RerankedModel, valid_data: Loader) -> list[Point]:
    """Return a point for each price strength that was tried on each starting point. The model's settings are kept."""
    if not isinstance(valid_data, MatrixLoader):
        raise HetroFairError("--preset=fair ranks the items that a user does not have. Drop --repeatable.")
    space = _search_space(config, model.eval())
    points: list[Point] = []
    with model.reranker.trying():
        scorer = ValidationScorer(config, model, valid_data, most_users=config["valid_users"] or model.n_users)
        accurate = _most_accurate(scorer, space, model.n_items)
        starts = list(_starting_points(accurate, space))
        if 1 in space["blend_weight"] and accurate["blend_weight"] != 1:
            # Popularity scales LocalRidge's scores only where it stands alone, so no small step leads to its best.
            starts.append(_most_accurate(scorer, space | {"blend_weight": [1.0]}, model.n_items))
        described = ", ".join(f"{key}={value:g}" for key, value in accurate.items())
        logger.info("The most accurate on %s data: %s", chosen_on(config["protocol"]), described)
        scorer = ValidationScorer(config, model, valid_data, most_users=config["price_users"])
        budget = config["accuracy_budget"]
        least_lift, *larger_lifts = lifts_to_try(config)
        lift = {"tail_lift": least_lift} if least_lift or larger_lifts else {}
        for start in starts:
            _StrengthSearch(scorer, model, start | lift).climb(space["price_strength"], points, budget)
        for larger_lift in larger_lifts:
            n_tried = len(points)
            if _can_close_the_gap(points, budget):
                break
            lifted = accurate | {"tail_lift": larger_lift}
            _StrengthSearch(scorer, model, lifted).climb(space["price_strength"], points, budget)
            affordable = choosing.within_budget(points, budget)
            if not any(point in affordable for point in points[n_tried:]):
                break
    return points


def _can_close_the_gap(points: Sequence[Point], budget: float) -> bool:
    return any(point.popularitygap <= SMALL_GAP for point in choosing.within_budget(points, budget))


def choose(points: Sequence[Point], budget: float, tail_budget: float = 0.0) -> Point:
    """Return the point with the least bias among those within both budgets.

    `budget` is the share of the best NDCG that may be lost. `tail_budget` is the share of the best affordable TailNDCG
    that may be lost, beyond its noise. The tail is not lifted where prices alone can make the gap small.
    """
    unlifted = [point for point in points if not point.settings.get("tail_lift")]
    if unlifted and _can_close_the_gap(unlifted, budget):
        points = unlifted
    affordable = choosing.within_budget(points, budget)
    tail_ndcgs = [point.tailndcg for point in affordable if not math.isnan(point.tailndcg)]
    least_tail_ndcg = (1 - _TAIL_NOISE - tail_budget) * max(tail_ndcgs, default=0.0)
    eligible = [point for point in affordable if math.isnan(point.tailndcg) or point.tailndcg >= least_tail_ndcg]
    return choosing.least_bias(eligible, budget=1.0)  # the budget has been applied already
