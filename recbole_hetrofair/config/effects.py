"""Settings that a run would accept and then ignore. Each is warned of by name."""

import logging
from collections.abc import Iterator

from recbole.model.abstract_recommender import GeneralRecommender

from recbole_hetrofair.config.devices import gpu_numbers
from recbole_hetrofair.config.keys import CACHE_KEYS, framework_keys, keys_added_by_us, own_model_keys
from recbole_hetrofair.config.method_settings import unused_method_settings
from recbole_hetrofair.config.own_models import computes_own_loss
from recbole_hetrofair.config.parts import draws_own_batches, loss_keys
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.losses.registry import losses_of
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.models.reranking.settings import RerankSettings, term_defaults

logger = logging.getLogger(__name__)

# RecBole's keys that have their usual effect with our models. All others serve other kinds of model.
WORKING_KEYS = CACHE_KEYS | {
    *("model", "dataset", "config_files", "data_fingerprint", "gpu_id", "use_gpu", "seed", "state", "reproducibility"),
    *("data_path", "checkpoint_dir", "show_progress", "log_wandb", "wandb_project", "shuffle", "worker", "encoding"),
    *("epochs", "train_batch_size", "learner", "learning_rate", "train_neg_sample_args", "eval_step", "stopping_step"),
    *("clip_grad_norm", "weight_decay", "loss_decimal_place", "enable_amp", "eval_args", "repeatable", "metrics"),
    *("topk", "valid_metric", "eval_batch_size", "metric_decimal_place", "tail_ratio", "field_separator"),
    *("seq_separator", "USER_ID_FIELD", "ITEM_ID_FIELD", "RATING_FIELD", "TIME_FIELD", "NEG_PREFIX", "load_col"),
    *("unload_col", "unused_col", "rm_dup_inter", "val_interval", "filter_inter_by_user_or_item", "benchmark_filename"),
    *("user_inter_num_interval", "item_inter_num_interval", "alias_of_user_id", "alias_of_item_id"),
    *("threshold", "LABEL_FIELD"),
}
_GRADIENT_KEYS = {
    *("epochs", "train_batch_size", "learner", "learning_rate", "train_neg_sample_args", "eval_step", "stopping_step"),
    *("clip_grad_norm", "weight_decay", "enable_amp", "shuffle"),
}
_FILTERS = ("user_inter_num_interval", "item_inter_num_interval", "val_interval", "rm_dup_inter")
_TRAINER_KEYS = {"resume", "threads", "tensorboard", "valid_users", "capture_steps"}
_DISTRIBUTED_KEYS = {"nproc", "world_size", "ip", "port", "offset"}


def _reads_negatives(config: RunConfig) -> bool:
    return computes_own_loss(config.model_class) or any(loss.needs_negatives for loss in losses_of(config).values())


def _without_effect(config: RunConfig, changed: set[str]) -> Iterator[tuple[set[str], str]]:
    given = config.external_config_dict
    if config["benchmark_filename"]:
        splitting = {f"eval_args.{key}" for key in given.get("eval_args", {}) if key != "mode"}
        yield changed & {*_FILTERS, "filter_inter_by_user_or_item"} | splitting, "the dataset comes filtered and split"
    if config["protocol"] == "paper" or len(config["benchmark_filename"] or ()) != 2:
        yield changed & {"valid_ratio", "valid_split"}, "this run does not set validation interactions aside itself"
    if config["device"].type == "cpu":
        yield changed & {"enable_scaler"}, "the run is on the CPU"
        if config["use_gpu"] and gpu_numbers(given.get("gpu_id")) not in (None, [], [0]):
            yield {"gpu_id"}, "PyTorch sees no GPU"
    if "valid_metric_bigger" in given and given["valid_metric_bigger"] != config["valid_metric_bigger"]:
        yield {"valid_metric_bigger"}, "the metric decides its direction"
    searching, is_ridge = config["accuracy_budget"] is not None, issubclass(config.model_class, LocalRidge)
    for preset in {"fair", "frontier"} - {config["preset"]}:
        yield {key for key in changed if key.startswith(f"{preset}_")}, f"the preset is not {preset}"
    if not searching:
        yield changed & {"refit"}, "no preset searches"
    for key, reason in unused_method_settings(config).items():
        yield changed & {key}, reason
    if not is_ours(config.model_class):
        return
    if is_ridge:
        yield changed & _GRADIENT_KEYS, "LocalRidge is solved, not trained"
    own = {*config.model_class.settings_class.model_fields, *properties.keys_of_ours(), *term_defaults()}
    own |= own_model_keys(config) | loss_keys(config)
    recboles = framework_keys() | config.internal_config_dict.keys()
    judged_above = {"valid_metric_bigger", "enable_scaler"}
    yield changed & recboles - WORKING_KEYS - own - judged_above, f"{config.model} does not use it"
    if not is_ridge and given.get("train_neg_sample_args") and not _reads_negatives(config):
        yield changed & {"train_neg_sample_args"}, f"the {config['loss_type']} loss draws its own negatives"
    if not is_ridge and not draws_own_batches(config):
        yield {key for key in ("max_steps_per_epoch",) if config[key]}, "RecBole's loader draws these batches"
        yield (
            {"epoch_sampling"} if config["epoch_sampling"] != "interactions" else set(),
            "RecBole's loader draws these batches",
        )
    elif config["epoch_sampling"] not in (None, "interactions"):
        yield changed & {"shuffle"}, f"epoch_sampling={config['epoch_sampling']} draws at random"


def _without_effect_in_recboles_calls(config: RunConfig, changed: set[str]) -> Iterator[tuple[set[str], str]]:
    """For `run_recbole`, `objective_function` and any script that builds RecBole's Config itself."""
    ours = changed & keys_added_by_us(config)
    of_a_result = {"result_file", "popularity_sweep"}
    yield ours & of_a_result, "RecBole's own run writes no result (recbole_hetrofair.run does)"
    ours -= of_a_result
    # Only in a dict: RecBole's own script takes this flag from the command line, and passes the files on.
    yield changed & config.variable_config_dict.keys() & {"config_files"}, "RecBole takes files as config_file_list"
    if "protocol" not in config.internal_config_dict:
        # Our metrics read head_ratio in any call.
        yield ours - {"head_ratio"}, "this call keeps RecBole's defaults (add protocol=holdout for ours)"
        return
    yield {key for key in ours if key.startswith("replay_")}, "only `fit` replays a log"
    if not is_ours(config.model_class):
        yield ours & _TRAINER_KEYS, f"RecBole's own trainer trains {config.model} (recbole_hetrofair.run follows it)"
    if not issubclass(config.model_class, GeneralRecommender):
        reranking = RerankSettings.model_fields.keys() | term_defaults().keys()
        yield ours & reranking, "only general recommenders are re-ranked"


def warn_about_unused_settings(config: RunConfig, is_recboles_call: bool = False) -> None:
    defaults = config.internal_config_dict
    changed = {key for key, value in config.external_config_dict.items() if value != defaults.get(key)}
    idle = list(_without_effect(config, changed)) if config["protocol"] else []
    if is_recboles_call:
        idle += _without_effect_in_recboles_calls(config, changed)
    else:
        idle.append((changed & _DISTRIBUTED_KEYS, "only RecBole's own run is distributed"))
    warned: set[str] = set()
    for keys, reason in idle:
        if keys - warned:
            logger.warning("This has no effect, since %s: %s.", reason, ", ".join(sorted(keys - warned)))
        warned |= keys
