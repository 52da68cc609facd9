"""The trade-off between accuracy and popularity bias that re-ranking offers one trained model."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import torch

from recbole_hetrofair.config.checks import FrontierSettings
from recbole_hetrofair.core.common.interfaces import Loader, RunConfig
from recbole_hetrofair.core.reranking.compensation import compensation
from recbole_hetrofair.evaluation.batches import HeldOutBatch, held_out_batches, measure
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.models.reranking.mixin import RerankedModel
from recbole_hetrofair.runs.choosing import least_bias

logger = logging.getLogger(__name__)

# The search makes many passes over a batch, so it should stay in the processor's cache.
_CELLS_PER_BATCH = 1 << 20


class Reranking(NamedTuple):
    blend_weight: float
    blend_lambda: float
    pc_alpha: float
    pc_beta: float


@dataclass(frozen=True)
class Point:
    reranking: Reranking
    ndcg: float
    pru: float
    pri: float

    @property
    def settings(self) -> dict[str, float]:
        return self.reranking._asdict()

    @property
    def bias(self) -> float:
        """|PRU| + |PRI|, of those that are defined."""
        return sum(abs(value) for value in (self.pru, self.pri) if not math.isnan(value))

    def as_dict(self) -> dict[str, float]:
        values = asdict(self)
        return {**values.pop("reranking")._asdict(), **values}


def _rerankings(
    model: RerankedModel, batch: HeldOutBatch, settings: FrontierSettings, regularisation: float, weight: float
) -> Iterator[tuple[Reranking, torch.Tensor]]:
    """One blend's scores of a batch, without the compensation and with each on the grid."""
    reranker = model.reranker
    reranker.change(blend_weight=weight, blend_lambda=regularisation)
    queries = reranker.queries(batch.users.numpy(), model.own_scores)
    blended = reranker.unpriced_blend(model.own_scores).weighted_sum(queries)
    yield Reranking(weight, regularisation, 0.0, settings.frontier_betas[0]), torch.from_numpy(blended.copy())
    alphas = [alpha for alpha in settings.frontier_alphas if alpha > 0]
    if not alphas:
        return
    for beta in settings.frontier_betas:
        added, _ = compensation(blended, queries.candidates, beta)  # it serves every alpha
        for alpha in alphas:
            scores = torch.add(torch.from_numpy(blended), torch.from_numpy(added), alpha=alpha)
            yield Reranking(weight, regularisation, alpha, beta), scores


def _blends(settings: FrontierSettings) -> Iterator[tuple[float, float]]:
    """EASE's regularisation and weight. The model alone and EASE alone are always among them."""
    yield settings.frontier_lambdas[0], 0.0
    for regularisation in settings.frontier_lambdas:
        logger.info("Searching blends with lambda %g", regularisation)
        for weight in sorted({*settings.frontier_weights, 1.0} - {0.0}):
            yield regularisation, weight


@torch.no_grad()
def search(config: RunConfig, model: RerankedModel, valid_data: Loader) -> list[Point]:
    """Validation metrics for the whole grid."""
    settings = FrontierSettings.read(config)
    k = max(config["topk"])
    graph = model.eval().reranker.graph
    size = max(1, _CELLS_PER_BATCH // model.n_items)
    batches = list(held_out_batches(valid_data, size, settings.frontier_users, config["seed"]))
    points = []
    with model.reranker.trying():
        for regularisation, weight in _blends(settings):
            rankings: dict[Reranking, list[Ranking]] = defaultdict(list)
            for batch in batches:
                for reranking, scores in _rerankings(model, batch, settings, regularisation, weight):
                    rankings[reranking].append(batch.rank(scores, k, graph))
            for reranking, parts in rankings.items():
                values = measure(config, ["NDCG", "PRU", "PRI"], Ranking.join(parts), graph.item_degree)
                points.append(Point(reranking, values[f"ndcg@{k}"], values["pru"], values["pri"]))
    return points


choose = least_bias


def parts(points: Sequence[Point], budget: float) -> dict[str, Point]:
    """Each simpler system, tuned on the same grid: for accuracy alone, or with PC within the same budget."""
    model = [point for point in points if point.reranking.blend_weight == 0]
    ease = [point for point in points if point.reranking.blend_weight == 1]

    def uncompensated(among: Sequence[Point]) -> Point:
        return least_bias([point for point in among if point.reranking.pc_alpha == 0], 0)

    return {
        "model": uncompensated(model),
        "model + PC": least_bias(model, budget),
        "EASE": uncompensated(ease),
        "EASE + PC": least_bias(ease, budget),
        "blend": uncompensated(points),
    }
