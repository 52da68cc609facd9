"""Our properties and checks inside RecBole's Config."""

import os
from typing import Any

from recbole.config import Config
from recbole.utils import ModelType

from recbole_hetrofair.config import checks, effects, keys, parts
from recbole_hetrofair.config.build import CommandConfig, RestoredConfig
from recbole_hetrofair.config.defaults import is_training_preset, plugin_defaults, uses_plugin
from recbole_hetrofair.config.files import config_file_list, read_config_files
from recbole_hetrofair.config.names import ModelName, is_reference, our_model
from recbole_hetrofair.config.own_losses import bound_losses
from recbole_hetrofair.config.own_models import SOURCE_KEY, OwnModel, own_model_of, resolve_model
from recbole_hetrofair.config.values import parse_values
from recbole_hetrofair.core.common.interfaces import Original, RunConfig
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import MODELS, STAND_INS, is_ours
from recbole_hetrofair.plugin import sequences
from recbole_hetrofair.plugin.patching import wraps_method
from recbole_hetrofair.plugin.registration import canonical_name


def _gets_our_defaults(config: RunConfig) -> bool:
    if isinstance(config, RestoredConfig):
        return "protocol" in config.external_config_dict
    is_ours_anyway = isinstance(config, CommandConfig) or own_model_of(config) is not None
    return is_ours_anyway or uses_plugin(config.model_class, config.dataset, config.external_config_dict)


def _needs_stand_in(config: RunConfig, recboles_class: type, dataset: str) -> bool:
    """Whether the run asks for a part, which RecBole's own class of this model cannot take."""
    given = config.external_config_dict
    if isinstance(config, RestoredConfig):
        return "protocol" in given and "aux_loss" in given
    is_ours_to_read = isinstance(config, CommandConfig) or uses_plugin(recboles_class, dataset, given)
    return is_ours_to_read and (parts.asks_for_a_part(given) or is_training_preset(given.get("preset")))


def _bind_losses(config: RunConfig, dataset: str) -> None:
    """Turn classes and files into names and digests. The user's own model may name its losses in its YAML file."""
    given = config.external_config_dict
    if not isinstance(config, CommandConfig):
        parts.refuse_losses_by_file(given)
    own_model = own_model_of(config)
    given |= bound_losses((own_model.defaults(dataset) if own_model else {}) | given)


def _name_for_scripts(config: RunConfig, name: str, model_class: type) -> str:
    """RecBole's `get_model` could not find this class by its name alone."""
    own_model = own_model_of(config)
    is_hidden = own_model is not None or (is_ours(model_class) and model_class not in MODELS.values())
    if isinstance(config, CommandConfig) or not is_hidden:
        return name
    knowing = ModelName(name)
    knowing.model_class = model_class
    knowing.trainer = own_model.trainer if own_model else None
    return knowing


def _load_config_files(self: Config, file_list: list[str] | None) -> dict[str, Any]:
    # Files that were written for RecBole alone often repeat a key.
    return read_config_files(config_file_list(file_list), allows_repeated_keys=not isinstance(self, CommandConfig))


def _do_without_labels(defaults: dict[str, Any]) -> None:
    """RecBole's click-through models expect labels by default, and our datasets hold positive interactions only."""
    defaults["eval_args"] = defaults["eval_args"] | {"mode": "full"}
    if defaults["MODEL_TYPE"] == ModelType.CONTEXT:
        defaults["train_neg_sample_args"] = {"distribution": "uniform", "sample_num": 1}


def install() -> None:
    # RecBole passes values through eval, which runs users' text and turns 2024-1 into 2023.
    Config._convert_config_dict = lambda self, config_dict: parse_values(config_dict)
    # The original loader fails on an empty file, and with a traceback on a broken one.
    Config._load_config_files = _load_config_files

    # Property files and trainers are found by the model's name, so it needs one spelling.
    @wraps_method(Config, "_get_model_and_dataset")
    def spell_model(original: Original, self: Config, model: Any, dataset: Any) -> tuple[str, type, str]:
        if isinstance(model, str) and is_reference(model) and not isinstance(self, CommandConfig):
            model = resolve_model(model)
        if isinstance(model, OwnModel):
            self.own_model = model
            self.external_config_dict[SOURCE_KEY] = model.digest
            model = model.model_class
        name, model_class, dataset = original(self, model, dataset)
        dataset = str(dataset)
        if model is None or isinstance(model, str):
            name = canonical_name(name)
            if name in STAND_INS and _needs_stand_in(self, model_class, dataset):
                model_class = STAND_INS[name]
        elif model in MODELS.values():
            name = our_model(name)
        if issubclass(model_class, GraphRecommender) and not isinstance(self, RestoredConfig):
            _bind_losses(self, dataset)
        return _name_for_scripts(self, name, model_class), model_class, dataset

    # RecBole looks for property files only inside itself.
    @wraps_method(Config, "_load_internal_config_dict")
    def add_properties(original: Original, self: Config, model: str, model_class: type, dataset: str) -> None:
        original(self, model, model_class, dataset)
        if _gets_our_defaults(self):
            given = self.external_config_dict
            self.internal_config_dict |= plugin_defaults(model, model_class, dataset, given, own_model_of(self))
            sequences.drop_default_negatives(self)
            is_our_dataset = bool(self.internal_config_dict.get("benchmark_filename"))
            if is_our_dataset and self.internal_config_dict["eval_args"]["mode"] in ("labeled", "uni100"):
                _do_without_labels(self.internal_config_dict)

    @wraps_method(Config, "_set_default_parameters")
    def check_settings(original: Original, self: Config) -> None:
        values, ours = self.final_config_dict, "protocol" in self.internal_config_dict
        if ours:
            checks.check_metric_names(values["metrics"])
            checks.coerce_numeric_settings(values, self.internal_config_dict, self.model_class)
            checks.settle_run(values, self.external_config_dict, self.model_class)
            if not isinstance(self, RestoredConfig):
                checks.check_nested_keys(values)
            if not isinstance(self, CommandConfig):
                keys.check_near_misses(self)
                checks.refuse_search(values)
        own_copy = os.path.join(values["data_path"], self.dataset)
        original(self)
        # The name ml-100k would otherwise ignore data_path.
        if (ours or "data_path" in self.external_config_dict) and os.path.isdir(own_copy):
            values["data_path"] = own_copy

    @wraps_method(Config, "__init__")
    def check_complete(original: Original, self: Config, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        if self["protocol"]:
            checks.check_sampling_and_mode(self)
        checks.check_complete(self)
        if type(self) is CommandConfig:
            checks.check_trainable(self)
        if not isinstance(self, RestoredConfig):
            effects.warn_about_unused_settings(self, is_recboles_call=not isinstance(self, CommandConfig))
