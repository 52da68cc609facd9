"""Configs for our commands and functions, and their plain form in checkpoints and result files."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recbole.config import Config
from recbole.utils import ModelType, get_model

from recbole_hetrofair.config.defaults import search_keys
from recbole_hetrofair.config.files import ConfigFiles, config_file_list, read_config_files
from recbole_hetrofair.config.keys import CACHE_KEYS, check_keys
from recbole_hetrofair.config.method_settings import refuse_unused_settings
from recbole_hetrofair.config.own_models import SOURCE_KEY, SOURCE_KEYS, ModelChoice, OwnModel, model_in, resolve_model
from recbole_hetrofair.config.values import parse_values
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, digest
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.losses.registry import own_names
from recbole_hetrofair.models.registry import DEFAULT_MODEL
from recbole_hetrofair.models.reranking.settings import RerankSettings, RidgeSettings, term_defaults

# Config works these out again, and some of them are not plain data.
_DERIVED = {
    "MODEL_TYPE",
    "MODEL_INPUT_TYPE",
    "eval_type",
    "device",
    "single_spec",
    "local_rank",
    "valid_metric_bigger",
    "valid_neg_sample_args",
    "test_neg_sample_args",
    "config_files",
}
# Where and how a run happens, not what it computes.
OPERATIONAL_KEYS = {
    "data_path",
    "data_source",
    "checkpoint_dir",
    "result_file",
    "resume",
    "tensorboard",
    "threads",
    "show_progress",
    "state",
    "gpu_id",
    "use_gpu",
    "capture_steps",
}
# What is measured. More of these adds to a result, and changes none of its figures.
BREAKDOWN_KEYS = ("n_groups", "popularity_sweep")
QUESTION_KEYS = {"metrics", "topk", *BREAKDOWN_KEYS}
# These change what some metrics mean, and so the best epoch where one of those chooses it.
_METRIC_KEYS = {"head_ratio", "provider_column", "tail_ratio"}
_METRICS_WITH_KEYS = ("head", "tail", "provider", "smallprovider")
_LOGGING_KEYS = {"log_wandb", "wandb_project", "loss_decimal_place"}
# These may differ between a training and its resumption.
BESIDE_TRAINING_KEYS = {
    *CACHE_KEYS,
    *_METRIC_KEYS,
    *("epochs", "stopping_step", "eval_batch_size", "backend", "worker", "tuned_on_test"),
    *SOURCE_KEYS,
}
# What changes the ranking but not the training.
RERANKING_KEYS = set(RerankSettings.model_fields)


class CommandConfig(Config):
    """Has our defaults for every model, and ignores `sys.argv`, which belongs to the calling program."""

    def __init__(self, model: str | OwnModel, dataset: str, files: list[str], settings: dict[str, Any]) -> None:
        self.own_model = model if isinstance(model, OwnModel) else None
        if isinstance(model, OwnModel):
            settings = settings | {"model": model.name, SOURCE_KEY: model.digest}
        super().__init__(model.model_class if isinstance(model, OwnModel) else model, dataset, files, settings)

    def _load_cmd_line(self) -> dict[str, Any]:
        return {}


class RestoredConfig(CommandConfig):
    """From stored settings, which are values already and must not be parsed again."""

    def _convert_config_dict(self, config_dict: dict[str, Any]) -> dict[str, Any]:
        return config_dict


def _all_files(config_files: ConfigFiles, settings: Mapping[str, Any] | None) -> list[Path]:
    """A dict of settings may name files too."""
    return config_file_list(config_files) + config_file_list((settings or {}).get("config_files"))


def given_settings(
    model: ModelChoice | None, dataset: str | None, config_files: ConfigFiles, settings: Mapping[str, Any] | None
) -> dict[str, Any]:
    """All that the user set, as one dict."""
    given = read_config_files(_all_files(config_files, settings))
    named = {key: value for key, value in (("model", model), ("dataset", dataset)) if value is not None}
    given |= parse_values({**(settings or {}), **named})
    given.pop("config_files", None)
    return given


def check_general(model: str | OwnModel) -> None:
    name, model_class = (model.name, model.model_class) if isinstance(model, OwnModel) else (model, get_model(model))
    if model_class.type not in (ModelType.GENERAL, ModelType.TRADITIONAL):
        raise HetroFairError(
            f"{name} is not a general recommender. Run it with RecBole's own run_recbole, as docs/settings.md shows."
        )


def build_config(
    model: ModelChoice | None = None,
    dataset: str | None = None,
    config_files: ConfigFiles = None,
    settings: Mapping[str, Any] | None = None,
    one_of_several: bool = False,
) -> Config:
    """For `one_of_several` runs of a command, the caller refuses the settings that none of them uses."""
    given = given_settings(model, dataset, config_files, settings)
    if given.get("dataset") is None:
        raise HetroFairError("No dataset is named. Add --dataset=NAME, for example --dataset=ml-100k.")
    files = [os.fspath(path) for path in _all_files(config_files, settings)]
    model = resolve_model(given.get("model") or DEFAULT_MODEL)
    check_general(model)
    if "local_rank" in given:
        raise HetroFairError("local_rank starts a distributed run, which needs RecBole's own run_recbole. Remove it.")
    try:
        config = CommandConfig(model, str(given["dataset"]), files, copy.deepcopy(dict(settings or {})))
    except HetroFairError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:  # RecBole's own checks
        raise HetroFairError(f"RecBole refuses these settings: {error}") from error
    check_keys(config)
    if not one_of_several:
        refuse_unused_settings(config.variable_config_dict, [config])
    return config


def input_files(config: RunConfig, config_files: ConfigFiles = None) -> list[PathLike]:
    """All that a run reads: its dataset's files, its config files, and the checkpoint that it resumes."""
    folder = Path(config["data_path"])
    files: list[PathLike] = [*config_file_list(config_files), *filter(None, [config["resume"]])]
    if folder.is_dir():
        files += [path for path in folder.iterdir() if path.name.startswith((f"{folder.name}.", "hetrofair.json"))]
    return files


def plain_settings(config: RunConfig) -> dict[str, Any]:
    """Settings from which `restore_config` builds the same config."""
    settings = copy.deepcopy({key: value for key, value in config.final_config_dict.items() if key not in _DERIVED})
    settings["model"] = str(settings["model"])
    settings["data_path"] = os.path.dirname(settings["data_path"]) or "."
    if settings["train_neg_sample_args"]["distribution"] == "none":
        settings["train_neg_sample_args"] = None
    return settings


def restore_config(settings: Mapping[str, Any], **changes: Any) -> Config:
    # A stored file must not decide that something is unpickled.
    no_caches = {key: None if key.endswith("path") else False for key in CACHE_KEYS}
    merged = copy.deepcopy({key: value for key, value in settings.items() if key not in _DERIVED} | no_caches | changes)
    return RestoredConfig(model_in(merged), merged["dataset"], [], merged)


def reranking_keys(config: RunConfig) -> set[str]:
    """Several of RecBole's models train with an `alpha` or a `beta` of their own."""
    keys = RERANKING_KEYS | term_defaults().keys()
    if issubclass(config.model_class, LocalRidge):
        return keys - RidgeSettings.model_fields.keys()
    if issubclass(config.model_class, GraphRecommender):
        return keys | ({"alpha", "beta"} - own_names(config))
    return keys


def reranking_digest(config: RunConfig) -> str:
    return digest({key: config[key] for key in reranking_keys(config)})


def measuring_keys(config: RunConfig) -> set[str]:
    """The settings that bear only on how a trained model is measured and logged."""
    bear_on_epoch = config["valid_metric"].lower().startswith(_METRICS_WITH_KEYS)
    return QUESTION_KEYS | _LOGGING_KEYS | (set() if bear_on_epoch else _METRIC_KEYS)


def training_settings(config: RunConfig) -> dict[str, Any]:
    """The settings that decide the trained weights. Runs that agree on them can share one training."""
    ignored = OPERATIONAL_KEYS | reranking_keys(config) | measuring_keys(config) | search_keys()
    ignored |= {"preset", "data_fingerprint"}
    return {key: value for key, value in plain_settings(config).items() if key not in ignored}
