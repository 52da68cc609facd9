"""What the presets' searches share: a trade-off between accuracy and bias, and a choice on it."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeVar

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.evaluation.metrics import BIAS_KEYS
from recbole_hetrofair.evaluation.pareto import pareto_front
from recbole_hetrofair.runs.records import Search


class Point(Protocol):
    """Some settings that a search tried, with the accuracy and the bias that they gave."""

    @property
    def settings(self) -> Mapping[str, float]: ...
    @property
    def ndcg(self) -> float: ...
    @property
    def bias(self) -> float: ...
    def as_dict(self) -> dict[str, float]: ...


AnyPoint = TypeVar("AnyPoint", bound=Point)


def within_budget(points: Sequence[AnyPoint], budget: float) -> list[AnyPoint]:
    """Return the points that give up at most the share `budget` of the best NDCG."""
    least_ndcg = (1 - budget) * max(point.ndcg for point in points)
    return [point for point in points if point.ndcg >= least_ndcg]


def least_bias(points: Sequence[AnyPoint], budget: float) -> AnyPoint:
    """Return the least biased point within the budget. Among ties, return the most accurate."""
    return min(within_budget(points, budget), key=lambda point: (point.bias, -point.ndcg))


def curve(points: Sequence[AnyPoint], chosen: AnyPoint | None = None) -> list[AnyPoint]:
    """Return the Pareto front of NDCG and bias, together with the chosen point, the most accurate first."""
    front = pareto_front([(point.ndcg, -point.bias) for point in points])
    kept = (point for position, point in enumerate(points) if position in front or point is chosen)
    return sorted(kept, key=lambda point: -point.ndcg)


def account(config: RunConfig, points: Sequence[AnyPoint], chosen: AnyPoint, refit: bool, seconds: float) -> Search:
    """Return the record of a search, for the run's result."""
    k = max(config["topk"])
    metrics = {key: value for key, value in chosen.as_dict().items() if key not in chosen.settings}
    valid_result = {(key if key in BIAS_KEYS else f"{key}@{k}"): value for key, value in metrics.items()}
    return Search(
        preset=config["preset"],
        valid_result=valid_result,
        accuracy_budget=config["accuracy_budget"],
        refit=refit,
        chosen=chosen.as_dict(),
        curve=[point.as_dict() for point in curve(points, chosen)],
        search_seconds=round(seconds, 2),
    )
