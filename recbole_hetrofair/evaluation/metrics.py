"""Our metric classes, and how a metric's value is compared."""

from collections.abc import Iterator
from contextlib import contextmanager

from recbole.evaluator import Evaluator
from recbole.evaluator.register import metrics_dict, smaller_metrics

from recbole_hetrofair.evaluation import accuracy, bias, demand, deviation, exposure, providers

METRICS = (
    bias.PRU,
    bias.PRI,
    accuracy.TrecMAP,
    accuracy.HeadNDCG,
    accuracy.HeadMRR,
    accuracy.HeadTrecMAP,
    accuracy.TailNDCG,
    accuracy.TailMRR,
    accuracy.TailTrecMAP,
    exposure.Coverage,
    exposure.Gini,
    exposure.ExposureGini,
    exposure.TailShare,
    accuracy.ItemRecall,
    accuracy.IPSRecall,
    demand.PopularityGap,
    deviation.UPD,
    *providers.PROVIDER_METRICS,
)
BIAS_KEYS = ("pru", "pri")
# Shares of exposure are best near the demand. RecBole divides its entropy by the number of listed items, so even lists
# may have a small one.
_WITHOUT_DIRECTION = {"tailshare", "tailpercentage", "smallproviderexposure", "smallproviderdemand", "shannonentropy"}
# Further places would hold only the noise of summing in another order.
_EXACT_PLACES = 12


def is_smaller_better(key: str) -> bool:
    return key.lower().split("@")[0] in smaller_metrics


def has_direction(key: str) -> bool:
    """Whether we know that more of this metric is better, or that less is."""
    name = key.lower().split("@")[0]
    return name in metrics_dict and name not in _WITHOUT_DIRECTION


def comparable(key: str, value: float) -> float:
    """PRU and PRI are best at 0, so they compare by absolute value."""
    return abs(value) if key.lower() in BIAS_KEYS else value


def merit(key: str, value: float) -> float:
    """The value turned so that larger is better."""
    return -comparable(key, value) if is_smaller_better(key) else value


@contextmanager
def unrounded(evaluator: Evaluator) -> Iterator[None]:
    """RecBole's metrics round what they return."""
    metrics = list(evaluator.metric_class.values())
    places = [metric.decimal_place for metric in metrics]
    for metric in metrics:
        metric.decimal_place = _EXACT_PLACES
    try:
        yield
    finally:
        for metric, own_places in zip(metrics, places, strict=True):
            metric.decimal_place = own_places
