"""Making a metric known to RecBole: ours, and a user's own."""

import inspect
from typing import Any, TypeVar

from recbole.evaluator import register
from recbole.evaluator.base_metric import AbstractMetric

from recbole_hetrofair.core.common.errors import HetroFairError

Metric = TypeVar("Metric", bound=type)

# By lower-case name. Ray's workers are sent these.
OWN_METRICS: dict[str, type] = {}


def add_to_recbole(metric: Any) -> None:
    name = metric.__name__.lower()
    register.metrics_dict[name] = metric
    register.metric_information[name] = list(metric.metric_need)
    register.metric_types[name] = metric.metric_type
    if name in register.smaller_metrics:
        register.smaller_metrics.remove(name)
    if metric.smaller:
        register.smaller_metrics.append(name)


def register_metric(metric: Metric) -> Metric:
    """Let `metrics`, `valid_metric` and a search's `objective` name a metric of your own, also on Ray's workers.

    Args:
        metric: A subclass of one of RecBole's metrics, such as `TopkMetric`. It is known by its class's name, in any
            letter case, and replaces an earlier one of yours with that name. docs/own-model.md has an example.

    Returns:
        The class, so that this can be its decorator.
    """
    is_metric = inspect.isclass(metric) and issubclass(metric, AbstractMetric)
    if not is_metric or not all(hasattr(metric, name) for name in ("metric_need", "metric_type")):
        raise HetroFairError(
            f"{getattr(metric, '__name__', metric)} is not a metric class with a metric_need and a metric_type. "
            "Subclass recbole.evaluator.base_metric.TopkMetric."
        )
    name = metric.__name__.lower()
    if name in register.metrics_dict and name not in OWN_METRICS:
        raise HetroFairError(f"{metric.__name__} is the name of a built-in metric. Rename your class.")
    OWN_METRICS[name] = metric
    add_to_recbole(metric)
    return metric
