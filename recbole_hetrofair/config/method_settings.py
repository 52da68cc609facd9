"""Which of a method's settings a run would not use. On the command line, such a setting is refused."""

import re
from collections.abc import Iterable, Sequence

from recbole_hetrofair.config import user_code
from recbole_hetrofair.config.keys import known_keys, own_model_keys
from recbole_hetrofair.config.own_losses import LOSS_KEYS
from recbole_hetrofair.config.own_models import computes_own_loss
from recbole_hetrofair.config.parts import loss_keys
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.losses.registry import AUX_LOSSES, backbone_settings, losses_of, our_setting
from recbole_hetrofair.models.losses.settings import CommonLossSettings, SampleSettings
from recbole_hetrofair.models.reranking.settings import RidgeSettings


def _mentions(source: str, key: str) -> bool:
    if key in (*LOSS_KEYS, "item_bias"):  # these are common words for a variable too
        return re.search(rf"""settings\.{key}\b|["']{key}["']""", source) is not None
    return re.search(rf"\b{key}\b", source) is not None


def _unused_by_losses(config: RunConfig) -> dict[str, str]:
    """The user's code may use whatever its source mentions."""
    losses = losses_of(config)
    source = user_code.source_of(config.model_class)
    if computes_own_loss(config.model_class):
        keys = {*CommonLossSettings.model_fields, *loss_keys(config), *LOSS_KEYS, "reg_weight"}
        reason = f"the loss of {config['model']} does not use it"
    else:
        source += "".join(map(user_code.source_of, losses.values()))
        switches = {loss.switched_on_by for loss in AUX_LOSSES.values()}
        keys = CommonLossSettings.model_fields.keys() - loss_keys(config) - switches
        if any(loss.needs_shared_negatives for loss in losses.values()):
            keys -= SampleSettings.model_fields.keys()
        reason = f"the loss is {config['loss_type']}"
    return {key: reason for key in keys if not _mentions(source, key)}


def _unused_in_reranking(config: RunConfig) -> dict[str, str]:
    is_searched = config["accuracy_budget"] is not None
    blend_term = config["blend_term"] if is_searched or config["blend_weight"] else None
    unused: dict[str, str] = {}
    if blend_term != "LocalRidge" and not issubclass(config.model_class, LocalRidge):
        unused |= dict.fromkeys(RidgeSettings.model_fields, "LocalRidge is neither the model nor in the blend")
    if blend_term != "EASE":
        unused["blend_lambda"] = "EASE is not in the blend"
    is_on_graph = issubclass(config.model_class, GraphRecommender)
    if not (is_searched or config["pc_alpha"] or (is_on_graph and our_setting(config, "alpha"))):
        keys = ["pc_beta", "beta"] if is_on_graph else ["pc_beta"]
        unused |= dict.fromkeys(keys, "no popularity compensation is switched on")
    if is_on_graph and config["similarity"] == "cosine" and config["tten_power"]:
        unused["tten_power"] = "every item's vector has length 1 under similarity=cosine"
    return unused


def unused_method_settings(config: RunConfig) -> dict[str, str]:
    """The reason for each, whether it is set or not."""
    unused = _unused_in_reranking(config)
    is_on_graph = issubclass(config.model_class, GraphRecommender)
    if is_on_graph:
        unused |= config.model_class.settings_class.read(backbone_settings(config)).unused()
    # A user's model or loss may read any of these for a purpose of its own.
    source = user_code.source_of(config.model_class)
    own_keys = own_model_keys(config) | loss_keys(config)
    unused = {key: why for key, why in unused.items() if key not in own_keys and not _mentions(source, key)}
    return unused | _unused_by_losses(config) if is_on_graph else unused


def refuse_unused_settings(keys: Iterable[str], configs: Sequence[RunConfig]) -> None:
    """Refuse any of these settings that a command changes, and that none of its runs uses."""
    for key in sorted(keys):
        having = [config for config in configs if key in known_keys(config)]
        is_changed = any(config[key] != config.internal_config_dict.get(key) for config in having)
        if is_changed and all(key in unused_method_settings(config) for config in having):
            reason = unused_method_settings(having[0])[key]
            raise HetroFairError(f"{key} would have no effect, since {reason}. Remove it.")
