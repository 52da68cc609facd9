"""The named model's own test figures, to stand beside those of its blend."""

from collections.abc import Callable

from recbole_hetrofair.core.common.interfaces import Metrics, Model
from recbole_hetrofair.runs.records import ModelAlone


def measure_model_alone(model: Model, test: Callable[[], Metrics], was_searched: bool) -> ModelAlone | None:
    """None where no blend was asked for. `test` measures the model as it ranks at that moment."""
    reranker = getattr(model, "reranker", None)
    if reranker is None or not (reranker.adds_to_model or was_searched):
        return None
    weight = round(reranker.model_share(), 4)
    with reranker.model_alone():
        return ModelAlone(weight=weight, test_result=test())
