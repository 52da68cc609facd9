"""The search of --preset=fair: the most even exposure that the accuracy budget buys, judged on validation data."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.interfaces import Loader, RunConfig
from recbole_hetrofair.common.protocol_labels import chosen_on
from recbole_hetrofair.config.checks import FairSettings
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.reranked import RerankedModel
from recbole_hetrofair.reranking import prices as pricing
from recbole_hetrofair.training.loaders import MatrixLoader
from recbole_hetrofair.workflows import choosing

logger = logging.getLogger(__name__)

METRICS = ("NDCG", "TailNDCG", "ExposureGini", "Gini")
_SWEEPS = _MISSES = _HALVINGS = 2
_ROUNDS_PER_PRICE, _LOOSENED_ROUND = 16, 6
# TailNDCG within this share of its best counts as still gaining: validation rows are few.
_TAIL_NOISE = 0.02

Choice = dict[str, float]


@dataclass(frozen=True)
class Point:
    settings: Choice
    ndcg: float
    tailndcg: float
    exposuregini: float
    gini: float

    @property
    def bias(self) -> float:
        return self.exposuregini

    def as_dict(self) -> dict[str, float]:
        return self.settings | {name.lower(): getattr(self, name.lower()) for name in METRICS}


class _Judge:
    """Lists for a seeded sample of users, and their figures on the validation rows."""

    def __init__(self, config: RunConfig, model: RerankedModel, valid: MatrixLoader, most_users: int) -> None:
        self._config, self._model, self.k = config, model, max(config["topk"])
        self.users = model.reranker.sampled_users(most_users)
        held = valid.held_out[self.users]
        self._judged = np.diff(held.indptr) > 0
        self._counts, self._items = np.diff(held.indptr)[self._judged], held.indices
        if not len(self._items):
            raise HetroFairError(
                "No sampled user has training and validation rows. Raise --valid_users or --valid_ratio."
            )

    def pool(self, choice: Choice, prices: np.ndarray, size: int) -> pricing.Pool:
        self._model.reranker.change(**choice)
        return self._model.reranker.pool(self._model.own_scores, self.users, prices, size)

    def point(self, choice: Choice, pool: pricing.Pool, prices: np.ndarray) -> Point:
        lists, no_ranks = pricing.lists_under(pool, prices, self.k)[self._judged], np.zeros(0)
        ranking = Ranking(self.users[self._judged], lists, self._counts, self._items, no_ranks)
        values = measure(self._config, METRICS, ranking, self._model.reranker.graph.item_degree, places=5)
        return Point(choice, *(values[f"{name.lower()}@{self.k}"] for name in METRICS))


def _axes(config: RunConfig, model: RerankedModel) -> dict[str, list[float]]:
    """The values to try for each setting. One that the user has set stays as it is."""
    settings, reranker = FairSettings.read(config), model.reranker
    axes = {
        "blend_weight": [0.0] if isinstance(model, LocalRidge) else settings.fair_weights,
        "popularity_weight": settings.fair_popularities,
        "recency_power": [0.0] if reranker.graph.recency_ranks is None else settings.fair_recencies,
        "price_strength": [0.0, *settings.fair_prices],
    }
    return {key: [config[key]] if config[key] else sorted(set(values)) for key, values in axes.items()}


def _most_accurate(judge: _Judge, axes: dict[str, list[float]], n_items: int) -> Choice:
    """One setting at a time and without prices, going each way while it gains."""
    free, tried = np.zeros(n_items, np.float32), dict[tuple[float, ...], float]()

    def ndcg(choice: Choice) -> float:
        if (key := tuple(choice.values())) not in tried:
            tried[key] = judge.point(choice, judge.pool(choice, free, judge.k), free).ndcg
        return tried[key]

    best = {key: min(values, key=abs) for key, values in axes.items() if key != "price_strength"}
    for key in [*best] * _SWEEPS:
        for direction in (1, -1):
            further = sorted((v for v in axes[key] if direction * (v - best[key]) > 0), key=lambda v: direction * v)
            misses = 0
            for value in further:
                best, misses = (
                    (best | {key: value}, 0) if ndcg(best | {key: value}) > ndcg(best) else (best, misses + 1)
                )
                if misses == _MISSES:
                    break
    return best


class _Ladder:
    """Rising prices on one re-ranking, each starting from the exposure that the one before left."""

    def __init__(self, judge: _Judge, model: RerankedModel, base: Choice) -> None:
        places = model.reranker.settings.price_places
        self._judge, self._base, self._size = judge, base, pricing.pool_size(max(places, judge.k))
        self._market = pricing.Market(model.reranker.graph.item_degree, places, model.reranker.settings.price_curve)
        self._pool: pricing.Pool | None = None

    def at(self, strength: float, draw_again: bool = True) -> Point:
        if draw_again or self._pool is None:
            self._pool = self._judge.pool(self._base, self._market.prices(strength), self._size)
        self._market.loosen(_LOOSENED_ROUND)
        self._market.trade(self._pool, strength, _ROUNDS_PER_PRICE if strength else 1)
        point = self._judge.point(self._base | {"price_strength": strength}, self._pool, self._market.prices(strength))
        logger.info("  ".join(f"{key} {value:.4g}" for key, value in point.as_dict().items()))
        return point

    def climb(self, strengths: Sequence[float], points: list[Point], budget: float) -> None:
        """Add points until one is beyond the budget, then halve the last step to come close to it."""
        within = None
        for strength in strengths:
            points.append(self.at(strength))
            if points[-1] not in choosing.within_budget(points, budget):
                break
            within = strength
        else:
            return
        beyond = strength
        for _ in range(_HALVINGS if within is not None else 0):
            points.append(self.at(middle := round(((within or 0) + beyond) / 2, 4), draw_again=False))
            within, beyond = (
                (middle, beyond) if points[-1] in choosing.within_budget(points, budget) else (within, middle)
            )


def _starts(accurate: Choice, axes: dict[str, list[float]]) -> Iterator[Choice]:
    """The most accurate re-ranking, and its neighbours toward the tail: less popularity, and more of LocalRidge."""
    yield accurate
    for key, direction in (("popularity_weight", -1), ("blend_weight", 1)):
        if further := [value for value in axes[key] if direction * (value - accurate[key]) > 0]:
            yield accurate | {key: min(further, key=lambda value: direction * value)}


def search(config: RunConfig, model: RerankedModel, valid_data: Loader) -> list[Point]:
    if not isinstance(valid_data, MatrixLoader):
        raise HetroFairError("--preset=fair ranks the items that a user does not have. Drop --repeatable.")
    axes, before, points = _axes(config, model.eval()), model.reranker.settings, list[Point]()
    judge = _Judge(config, model, valid_data, config["valid_users"] or model.n_users)
    accurate = _most_accurate(judge, axes, model.n_items)
    rows = chosen_on(config["protocol"])
    logger.info("The most accurate on %s data: %s", rows, ", ".join(f"{k}={v:g}" for k, v in accurate.items()))
    judge = _Judge(config, model, valid_data, before.price_users)
    for start in _starts(accurate, axes):
        _Ladder(judge, model, start).climb(axes["price_strength"], points, config["accuracy_budget"])
    model.reranker.settings = before
    return points


def choose(points: Sequence[Point], budget: float) -> Point:
    """The lowest ExposureGini within the budget, but not beyond where TailNDCG has stopped gaining."""
    affordable = choosing.within_budget(points, budget)
    best_tail = max((point.tailndcg for point in affordable if not math.isnan(point.tailndcg)), default=0.0)
    return choosing.least_bias([p for p in affordable if not p.tailndcg < (1 - _TAIL_NOISE) * best_tail], 1.0)
