"""Which keys a run knows. RecBole accepts any, so a misspelt one would be ignored in silence."""

import functools
import inspect
import logging
from pathlib import Path

from recbole.utils import ModelType

from recbole_hetrofair.config.defaults import search_keys
from recbole_hetrofair.config.names import RECBOLE, recbole_bases
from recbole_hetrofair.config.own_losses import LOSS_KEYS
from recbole_hetrofair.config.own_models import CONFIG_LOOKUP, SOURCE_KEY, own_model_of
from recbole_hetrofair.config.parts import loss_keys
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, nearest, unknown
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.models.base import GraphSettings
from recbole_hetrofair.models.losses.registry import AUX_LOSSES, LOSS_SOURCE_KEY, LOSSES, names_of_own_model, own_names
from recbole_hetrofair.models.registry import MODELS, is_ours
from recbole_hetrofair.models.reranking.settings import term_defaults

logger = logging.getLogger(__name__)

CACHE_KEYS = {"save_dataset", "dataset_save_path", "save_dataloaders", "dataloaders_save_path"}
_ALWAYS = {"model", "dataset", "config_files", "data_fingerprint", "nproc", "world_size", "ip", "port", "offset"}
# Keys that RecBole's trainers and loaders read on behalf of single models.
_MODEL_SPECIFIC = {"reg_weight", "embedding_size", "loss_type"}


@functools.cache
def _keys_read_by(path: Path) -> set[str]:
    return set(CONFIG_LOOKUP.findall(path.read_text(encoding="utf-8")))


def keys_read_in(folder: str) -> set[str]:
    """By the code in one of RecBole's folders."""
    return set().union(*map(_keys_read_by, (RECBOLE / folder).rglob("*.py")))


@functools.cache
def framework_keys() -> set[str]:
    read = set().union(*map(keys_read_in, ("data", "evaluator", "trainer", "utils")))
    return (read - _MODEL_SPECIFIC) | search_keys() | _ALWAYS


@functools.cache
def _other_models_keys() -> set[str]:
    ours = (model_class.settings_class.model_fields for model_class in MODELS.values())
    of_losses = (loss.Settings.model_fields for loss in (*LOSSES.values(), *AUX_LOSSES.values()))
    return set().union(*ours, *of_losses, keys_read_in("model"))


def _keys_read_by_class(model_class: type) -> set[str]:
    try:
        source = inspect.getsourcefile(model_class)
    except (OSError, TypeError):  # a class from a notebook or a prompt
        return set()
    return _keys_read_by(Path(source)) if source and Path(source).is_file() else set()


def own_model_keys(config: RunConfig) -> set[str]:
    """The settings that a user's own model reads, or has in its YAML file."""
    model = own_model_of(config)
    if model is None:
        return set()
    inherited = map(_keys_read_by_class, recbole_bases(model.model_class))
    return {SOURCE_KEY, *model.keys_read, *model.defaults(config["dataset"])}.union(*inherited)


def reads_labels(config: RunConfig) -> bool:
    """Whether the model's loss may use the label of an interaction."""
    is_for_clicks = config["MODEL_TYPE"] in (ModelType.CONTEXT, ModelType.DECISIONTREE)
    return is_for_clicks or "LABEL_FIELD" in own_model_keys(config) | _keys_read_by_class(config.model_class)


def known_keys(config: RunConfig) -> set[str]:
    keys = set(config.internal_config_dict) | framework_keys() | own_model_keys(config)
    if is_ours(config.model_class):
        return keys | set(config.model_class.settings_class.model_fields) | loss_keys(config) | {LOSS_SOURCE_KEY}
    return keys | _keys_read_by_class(config.model_class)


@functools.cache
def _keys_in_our_properties() -> frozenset[str]:
    """Without those that RecBole reads, and those of a preset's training, which belong to our models."""
    ours = properties.load(".", "overall").keys() | search_keys()
    recboles = set().union(*map(keys_read_in, ("config", "data", "evaluator", "trainer", "utils")))
    return frozenset(ours - recboles)


def keys_added_by_us(config: RunConfig) -> set[str]:
    """The settings that a run of this model has only through this plugin."""
    keys = {*_keys_in_our_properties(), *term_defaults()}
    return keys if is_ours(config.model_class) else keys - _keys_read_by_class(config.model_class)


def check_keys(config: RunConfig) -> None:
    """Refuse every key that this run would ignore, but let a config file serve several models."""
    known, typed = known_keys(config), config.variable_config_dict
    for key in sorted(config.external_config_dict.keys() - known):
        if key not in _other_models_keys():
            raise unknown("setting", key, known, "docs/settings.md lists them.")
        if key in typed:
            match = f"pc_{key}" if f"pc_{key}" in known else nearest(key, known)
            hint = f"Did you mean {match!r}?" if match else "Remove it."
            if loss := next((name for name, each in LOSSES.items() if key in each.Settings.model_fields), None):
                hint = f"It belongs to --loss_type={loss}."
            raise HetroFairError(f"{key!r} is not a setting of {config.model}. {hint}")
        logger.warning("%r is not a setting of %s and has no effect.", key, config.model)


def keys_of_others(config: RunConfig) -> set[str]:
    """The settings that some model or loss has, and that this run has not."""
    return _other_models_keys() - known_keys(config)


def check_near_misses(config: RunConfig) -> None:
    """A plain RecBole script may carry keys of its own, so only a slip for a known key is refused."""
    known = known_keys(config)
    for key in sorted(config.external_config_dict.keys() - known - _other_models_keys()):
        if nearest(key, known, cutoff=0.8):
            raise unknown("setting", key, known, "docs/settings.md lists them.")


def keys_no_loss_may_declare(config: RunConfig) -> set[str]:
    """A loss may give a common setting a default, and have its own `alpha` unless the model's file sets ours."""
    of_the_model = config.model_class.settings_class.model_fields.keys() - GraphSettings.model_fields.keys()
    of_the_model |= names_of_own_model(config)
    if config["model"] in MODELS:
        of_the_model |= properties.load("model", config["model"]).keys() & own_names(config)
    of_the_run = framework_keys() | properties.keys_of_ours() | term_defaults().keys()
    return of_the_model | (of_the_run - GraphSettings.model_fields.keys()) | set(LOSS_KEYS)
