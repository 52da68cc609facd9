"""Which of a method's settings a run would not use. On the command line, such a setting is refused."""

import inspect
import re
from collections.abc import Iterable, Sequence

from recbole_hetrofair.config import user_code
from recbole_hetrofair.config.keys import known_keys, own_model_keys
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.hetrofair import HetroFair
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.reranking.settings import RidgeSettings

# The settings of GraphRecommender's loss, each with the words by which another loss can come to use it.
_READ_THROUGH = {
    "gamma": "gamma|popularity_penalty",
    "reg_weight": "reg_weight",
    "softmax_temperature": "softmax_temperature",
    "n_negatives": "n_negatives|shared_negatives",
    "negative_power": "negative_power|shared_negatives",
}
_SOFTMAX_KEYS = ("n_negatives", "negative_power", "softmax_temperature")
# In source code, or among the names in the bytecode of a class that has no file.
_CALLS_A_LOSS = re.compile(r"\.calculate_loss\b|'calculate_loss'")


def _users_source(model_class: type) -> str:
    return "\n".join(user_code.source_texts(model_class)) if user_code.is_users(model_class.__module__) else ""


def _unused_by_loss(config: RunConfig) -> dict[str, str]:
    """A model with a loss of its own uses only what its source mentions."""
    model_class = config.model_class
    source = _users_source(model_class)
    for owner in (base for base in model_class.__mro__ if "calculate_loss" in vars(base)):
        if owner is GraphRecommender:
            unmentioned = [key for key in _SOFTMAX_KEYS if not re.search(_READ_THROUGH[key], source)]
            return dict.fromkeys(unmentioned, "the loss is BPR") if config["loss_type"] == "BPR" else {}
        if not user_code.is_users(owner.__module__):
            source += inspect.getsource(owner)
            break
        if not _CALLS_A_LOSS.search(source):
            break
    unmentioned = [key for key, words in _READ_THROUGH.items() if not re.search(words, source)]
    return dict.fromkeys(unmentioned, f"the loss of {config['model']} does not use it")


def _unused_in_reranking(config: RunConfig) -> dict[str, str]:
    is_searched = config["accuracy_budget"] is not None
    blend_term = config["blend_term"] if is_searched or config["blend_weight"] else None
    unused: dict[str, str] = {}
    if blend_term != "LocalRidge" and not issubclass(config.model_class, LocalRidge):
        unused |= dict.fromkeys(RidgeSettings.model_fields, "LocalRidge is neither the model nor in the blend")
    if blend_term != "EASE":
        unused["blend_lambda"] = "EASE is not in the blend"
    is_on_graph = issubclass(config.model_class, GraphRecommender)
    if not (is_searched or config["pc_alpha"] or (is_on_graph and config["alpha"])):
        keys = ["pc_beta", "beta"] if is_on_graph else ["pc_beta"]
        unused |= dict.fromkeys(keys, "no popularity compensation is switched on")
    return unused


def unused_method_settings(config: RunConfig) -> dict[str, str]:
    """The reason for each, whether it is set or not."""
    unused = _unused_in_reranking(config)
    if issubclass(config.model_class, HetroFair) and not config["feature_weighting"]:
        unused |= dict.fromkeys(("gate", "weight_init"), "feature_weighting is false")
    # A user's model may read any of these for a purpose of its own.
    source = _users_source(config.model_class)
    own_keys = own_model_keys(config)
    unused = {key: why for key, why in unused.items() if key not in own_keys and not re.search(rf"\b{key}\b", source)}
    return unused | _unused_by_loss(config) if issubclass(config.model_class, GraphRecommender) else unused


def refuse_unused_settings(keys: Iterable[str], configs: Sequence[RunConfig]) -> None:
    """Refuse any of these settings that a command changes, and that none of its runs uses."""
    for key in sorted(keys):
        having = [config for config in configs if key in known_keys(config)]
        is_changed = any(config[key] != config.internal_config_dict.get(key) for config in having)
        if is_changed and all(key in unused_method_settings(config) for config in having):
            reason = unused_method_settings(having[0])[key]
            raise HetroFairError(f"{key} would have no effect, since {reason}. Remove it.")
