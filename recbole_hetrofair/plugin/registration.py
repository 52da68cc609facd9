"""Making our models, trainer and metrics known to RecBole."""

import math
import sys
from typing import Any

from recbole import utils
from recbole.evaluator.collector import Collector
from recbole.model.abstract_recommender import GeneralRecommender

from recbole_hetrofair.config.names import ModelName, is_reference, model_name, name_of_recbole_base, our_model
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Model, Original, RunConfig, Split
from recbole_hetrofair.evaluation.collector import RankCollector
from recbole_hetrofair.evaluation.metrics import METRICS, comparable
from recbole_hetrofair.evaluation.own_metrics import add_to_recbole
from recbole_hetrofair.models.registry import MODELS, is_ours
from recbole_hetrofair.models.reranking.mixin import add_reranking
from recbole_hetrofair.models.reranking.settings import changes_ranking
from recbole_hetrofair.plugin.patching import wraps_function, wraps_method
from recbole_hetrofair.training.trainer import ResumableTrainer

_FAMILIES = ("general", "context_aware", "sequential", "knowledge_aware", "exlib")


def _added_by_others(name: str) -> bool:
    """Another plugin may have put a class of exactly this name among RecBole's, and that name may be one of ours."""
    modules = [sys.modules.get(f"recbole.model.{family}_recommender.{name.lower()}") for family in _FAMILIES]
    return any(hasattr(module, name) for module in modules)


class _TrainerByModel(ResumableTrainer):
    """`get_trainer` sees only a name, which a user's own class may share with one of ours."""

    def __new__(cls, config: RunConfig, model: Model) -> Any:
        if cls is _TrainerByModel and not is_ours(type(model)):
            return utils.get_trainer.__wrapped__(config["MODEL_TYPE"], config["model"])(config, model)
        return super().__new__(cls)


def _register_models() -> None:
    # RecBole's get_model is case-sensitive, and reports an unknown name as "No module named lightgbm".
    @wraps_function(utils.get_model)
    def get_model(original: Original, model_name: str) -> type:
        if isinstance(model_name, ModelName):
            return model_name.model_class
        if _added_by_others(model_name):
            return original(model_name)
        name = canonical_name(model_name)
        return MODELS[name] if name in MODELS else original(name)

    @wraps_function(utils.get_trainer)
    def get_trainer(original: Original, model_type: utils.ModelType, model_name: str) -> type:
        if isinstance(model_name, ModelName):
            if model_name.trainer is not None:
                return model_name.trainer
            if is_ours(model_name.model_class):
                return ResumableTrainer
            model_name = name_of_recbole_base(model_name.model_class)
        return _TrainerByModel if our_model(model_name) else original(model_type, model_name)

    # The counter sees only torch.nn modules, so for our models it would copy the model and report 0.
    @wraps_function(utils.get_flops)
    def get_flops(original: Original, model: Model, *args: Any, **kwargs: Any) -> float:
        return math.nan if hasattr(model, "reranker") else original(model, *args, **kwargs)

    # RecBole's models have no hook between their scores and the ranking.
    @wraps_method(GeneralRecommender, "__init__")
    def offer_reranking(original: Original, self: GeneralRecommender, config: RunConfig, dataset: Split) -> None:
        original(self, config, dataset)
        given: Any = getattr(config, "final_config_dict", config)
        # These need a re-ranker that changes nothing yet.
        may_rerank = any(given.get(key) is not None for key in ("pc_alpha", "accuracy_budget", "popularity_sweep"))
        asked = changes_ranking(given) or may_rerank
        if asked and given.get("protocol") and not is_ours(type(self)):
            add_reranking(self, config, dataset)


def canonical_name(name: str) -> str:
    if is_reference(name):  # it may come from a stored file
        raise HetroFairError(f"{name!r} is not imported from a config. Give it, or its class, as the argument `model`.")
    return name if _added_by_others(name) else model_name(name)


def _register_metrics() -> None:
    for metric in METRICS:
        add_to_recbole(metric)

    # The original collector has no per-item ranks. Every trainer, RecBole's or a user's, builds its own.
    Collector.__new__ = lambda cls, *args, **kwargs: object.__new__(RankCollector if cls is Collector else cls)

    # RecBole's trainer would drive PRU and PRI towards -1.
    @wraps_function(utils.calculate_valid_score)
    def calculate_valid_score(
        original: Original, valid_result: dict[str, float], valid_metric: str | None = None
    ) -> float:
        return comparable(valid_metric or "", original(valid_result, valid_metric))


def install() -> None:
    _register_models()
    _register_metrics()
