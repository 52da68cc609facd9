"""Making our models, trainer and metrics known to RecBole."""

import math
import sys
from typing import Any

from recbole import utils
from recbole.evaluator import register
from recbole.evaluator.collector import Collector
from recbole.model.abstract_recommender import GeneralRecommender

from recbole_hetrofair.config.names import model_name, our_model
from recbole_hetrofair.evaluation.collector import RankCollector, graph_of
from recbole_hetrofair.evaluation.metrics import METRICS, comparable
from recbole_hetrofair.interfaces import Model, RunConfig, Split, Stock
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import MODELS
from recbole_hetrofair.models.reranked import add_reranking
from recbole_hetrofair.plugin.patching import wraps_function, wraps_method
from recbole_hetrofair.training.trainer import ResumableTrainer


def _added_by_others(name: str) -> bool:
    """Another plugin may have registered a module under RecBole's name."""
    return any(key.startswith("recbole.model.") and key.endswith(f"_recommender.{name.lower()}") for key in sys.modules)


def _register_models() -> None:
    # Stock get_model is case-sensitive, and reports an unknown name as "No module named lightgbm".
    @wraps_function(utils.get_model)
    def get_model(stock: Stock, model_name: str) -> type:
        name = canonical_name(model_name)
        return MODELS[name] if name in MODELS else stock(name)

    @wraps_function(utils.get_trainer)
    def get_trainer(stock: Stock, model_type: Any, model_name: str) -> type:
        return ResumableTrainer if our_model(model_name) else stock(model_type, model_name)

    # The counter sees only torch.nn modules, so for our models it would copy the model and report 0.
    @wraps_function(utils.get_flops)
    def get_flops(stock: Stock, model: Model, *args: Any, **kwargs: Any) -> float:
        return math.nan if hasattr(model, "reranker") else stock(model, *args, **kwargs)

    # RecBole's models have no hook between their scores and the ranking.
    @wraps_method(GeneralRecommender, "__init__")
    def offer_reranking(stock: Stock, self: Any, config: RunConfig, dataset: Split) -> None:
        stock(self, config, dataset)
        given: Any = getattr(config, "final_config_dict", config)
        asked = given.get("blend_weight") or any(given.get(key) is not None for key in ("pc_alpha", "accuracy_budget"))
        if asked and not isinstance(self, GraphRecommender):
            add_reranking(self, config, graph_of(dataset))


def canonical_name(name: str) -> str:
    try:
        return model_name(name)
    except ValueError:
        if _added_by_others(name):
            return name
        raise


def _register_metrics() -> None:
    for metric in METRICS:
        name = metric.__name__.lower()
        register.metrics_dict[name] = metric
        register.metric_information[name] = list(metric.metric_need)
        register.metric_types[name] = metric.metric_type
        if metric.smaller:
            register.smaller_metrics.append(name)

    # The stock collector has no per-item ranks. Every trainer, RecBole's or a user's, builds its own.
    Collector.__new__ = lambda cls, *args, **kwargs: object.__new__(RankCollector if cls is Collector else cls)

    # RecBole's trainer would drive PRU and PRI towards -1.
    @wraps_function(utils.calculate_valid_score)
    def calculate_valid_score(stock: Stock, valid_result: Any, valid_metric: str | None = None) -> float:
        return comparable(valid_metric or "", stock(valid_result, valid_metric))


def install() -> None:
    _register_models()
    _register_metrics()
