"""Refusing a bad setting before any data is read."""

import importlib.util
import logging
import multiprocessing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field
from recbole.evaluator import metrics as recbole_metrics
from recbole.evaluator.register import metric_types, metrics_dict
from recbole.utils import EvaluatorType, ModelType

from recbole_hetrofair.config.keys import keys_no_loss_may_declare
from recbole_hetrofair.config.names import recbole_bases
from recbole_hetrofair.config.parts import check_parts, refuse_shared_names
from recbole_hetrofair.config.values import as_number
from recbole_hetrofair.core.common.errors import HetroFairError, check_count, unknown
from recbole_hetrofair.core.common.interfaces import Lookup, RunConfig
from recbole_hetrofair.core.common.settings import Settings
from recbole_hetrofair.core.data.resplitting import check_can_split_anew
from recbole_hetrofair.evaluation.metrics import BIAS_KEYS
from recbole_hetrofair.models.base import MOST_FEATURES, MOST_LAYERS, GraphRecommender
from recbole_hetrofair.models.losses.registry import backbone_settings, named_losses
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.models.reranking.settings import (
    PopularityWeight,
    RerankSettings,
    read_term_settings,
    weight_keys,
)

logger = logging.getLogger(__name__)

# Of RecBole's settings that are mappings. It passes over any key there that it does not know.
_NESTED_KEYS: dict[tuple[str, ...], Sequence[str]] = {
    ("train_neg_sample_args",): ("distribution", "sample_num", "alpha", "dynamic", "candidate_num"),
    ("eval_args",): ("split", "order", "group_by", "mode"),
    ("eval_args", "split"): ("RS", "LS"),
    ("eval_args", "mode"): ("valid", "test"),
    ("clip_grad_norm",): ("max_norm", "norm_type", "error_if_nonfinite", "foreach"),
}


class RunSettings(Settings):
    protocol: Literal["holdout", "paper"]
    valid_ratio: float = Field(gt=0, lt=1)
    valid_split: Literal["random", "latest", "date", "balanced"] | None
    split_seed: int | None = Field(None, ge=0, lt=2**32)
    valid_seed: int | None = Field(None, ge=0, lt=2**32)
    tuned_on_test: bool | None = None
    valid_users: int | None = Field(gt=0)
    train_on_valid: bool
    head_ratio: float = Field(gt=0, lt=1)
    n_groups: int = Field(5, ge=2, le=100)
    popularity_sweep: list[PopularityWeight] | None = Field(None, min_length=1, max_length=100)
    provider_column: str | None = None
    threads: int | None = Field(gt=0)
    tensorboard: bool
    use_gpu: bool
    capture_steps: bool
    seed: int = Field(ge=0, lt=2**32)
    epochs: int = Field(ge=0)
    stopping_step: int = Field(ge=0)
    eval_step: int
    learning_rate: float = Field(gt=0)
    weight_decay: float = Field(ge=0)
    train_batch_size: int = Field(gt=0)
    eval_batch_size: int = Field(gt=0)
    metric_decimal_place: int = Field(ge=0)
    topk: list[Annotated[int, Field(gt=0, le=10_000)]] = Field(min_length=1)
    metrics: list[str] = Field(min_length=1)
    valid_metric: str
    data_path: str
    checkpoint_dir: str
    eval_args: dict[str, Any]
    learner: Annotated[str, Field(pattern="^(?i)(adam|adamw|sgd|adagrad|rmsprop|sparse_adam)$")]
    loss_decimal_place: int | None = Field(ge=0)
    worker: int = Field(ge=0)
    clip_grad_norm: dict[str, float | str] | None
    threshold: Annotated[dict[str, float], Field(min_length=1, max_length=1)] | None = None


class CommonModelSettings(Settings):
    """For those of RecBole's own models that have these keys; they check nothing themselves."""

    embedding_size: int | None = Field(None, gt=0, le=MOST_FEATURES)
    n_layers: int | None = Field(None, ge=0, le=MOST_LAYERS)
    reg_weight: Annotated[float, Field(ge=0)] | list[float] | None = None


class SearchSettings(Settings):
    accuracy_budget: float = Field(ge=0, lt=1, description="Share of the best validation NDCG that may go.")
    refit: bool = Field(description="Train again on training plus validation data.")


class FairSettings(SearchSettings):
    fair_weights: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)
    fair_popularities: list[Annotated[float, Field(ge=-0.9, le=2)]] = Field(min_length=1)
    fair_recencies: list[Annotated[float, Field(ge=0, le=4)]] = Field(min_length=1)
    fair_prices: list[Annotated[float, Field(ge=0, le=10)]]
    fair_lifts: list[Annotated[float, Field(ge=0, le=1)]] = Field([0.0], min_length=1)
    replay_prices: list[Annotated[float, Field(ge=0, le=10)]]
    replay_epochs: int = Field(gt=0, description="Of the graph model, on the log before the first window.")
    replay_further_epochs: int = Field(ge=0, description="For each later window, and for the final model.")


class FrontierSettings(SearchSettings):
    frontier_lambdas: list[Annotated[float, Field(gt=0)]] = Field(min_length=1)
    frontier_weights: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)
    frontier_alphas: list[Annotated[float, Field(ge=0)]]
    frontier_betas: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)
    frontier_ablation: bool = Field(description="Also score each part on its own on test data.")
    frontier_users: int = Field(gt=0, description="The search scores a sample of at most this many users.")


def check_nested_keys(values: Mapping[str, Any]) -> None:
    for path, known in _NESTED_KEYS.items():
        inner: Any = values
        for step in path:
            inner = inner.get(step) if isinstance(inner, Mapping) else None
        for key in inner if isinstance(inner, Mapping) else ():
            if key not in known:
                raise unknown(f"key of {'.'.join(path)}", str(key), known)


def check_sampling_and_mode(config: RunConfig) -> None:
    """On the finished config, where RecBole has filled in its defaults."""
    sampling = config["train_neg_sample_args"]
    if sampling["distribution"] != "none":
        check_count("sample_num of train_neg_sample_args", sampling["sample_num"])
    if sampling["dynamic"] and not (isinstance(sampling["candidate_num"], int) and sampling["candidate_num"] > 0):
        raise HetroFairError(
            "Dynamic negative sampling picks the hardest of several candidates. "
            "Say how many in train_neg_sample_args, as in candidate_num: 5."
        )
    if config["eval_type"] == EvaluatorType.RANKING and "labeled" in config["eval_args"]["mode"].values():
        raise HetroFairError(
            f"{config['metrics'][0]} needs a ranking, and mode: labeled in eval_args ranks nothing. "
            "Use mode: full, or metrics such as AUC."
        )


def check_metric_names(metrics: Any) -> None:
    for name in metrics if isinstance(metrics, list | tuple) else [metrics]:
        if str(name).lower() not in metrics_dict:
            raise unknown("metric", str(name), sorted(metric.__name__ for metric in metrics_dict.values()))


def result_keys(metrics: list[str], topk: list[int]) -> list[str]:
    """The keys that these metrics give a result."""
    keys = []
    for name in map(str.lower, metrics):
        uncut = name in BIAS_KEYS or metrics_dict[name] is recbole_metrics.GAUC
        keys += [name] if uncut or metric_types[name] != EvaluatorType.RANKING else [f"{name}@{k}" for k in topk]
    return keys


def coerce_numeric_settings(values: dict[str, Any], defaults: dict[str, Any], model_class: type) -> None:
    """A quoted number is a number, and 2.0 is a whole one: RecBole's HyperTuning hands out floats."""
    classes: list[type[Settings]] = [RunSettings, CommonModelSettings, FrontierSettings, FairSettings, RerankSettings]
    classes += [model_class.settings_class] if is_ours(model_class) else []  # type: ignore[attr-defined]
    if issubclass(model_class, GraphRecommender):
        classes += [loss.Settings for loss in named_losses(values).values()]
    kinds: dict[str, set[object]] = {key: {type(value)} for key, value in defaults.items()}
    for settings_class in classes:
        kinds |= {key: {f.annotation, *get_args(f.annotation)} for key, f in settings_class.model_fields.items()}
    kinds["topk"] = {int}
    for key in values.keys() & kinds.keys():
        if kinds[key] & {int, float, bool}:
            values[key] = as_number(values[key], whole=int in kinds[key] and float not in kinds[key])


def _refuse_unsupported(values: dict[str, Any], model_class: type) -> None:
    general = model_class.type in (ModelType.GENERAL, ModelType.TRADITIONAL)  # type: ignore[attr-defined]
    if values["learner"].lower() == "sparse_adam" and (
        is_ours(model_class) or model_class.__module__.startswith("recbole.")
    ):
        raise HetroFairError(
            f"learner=sparse_adam needs sparse gradients, and {model_class.__name__} has none. Use adam."
        )
    if values["transform"] and general:
        raise HetroFairError("transform changes item sequences, and a general recommender has none. Remove it.")
    if values["log_wandb"] and not importlib.util.find_spec("wandb"):
        raise HetroFairError("log_wandb needs the package wandb. Install it, or remove the setting.")


def _starts_processes_anew() -> bool:
    """RecBole's loaders cannot be pickled, so a worker must inherit them."""
    method = multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
    return method != "fork"


def needed_columns(values: Lookup) -> dict[str, str]:
    """The columns that a setting refers to, and that setting."""
    needed = {}
    if values["recency_power"] or values["valid_split"] in ("latest", "date"):
        needed[values["TIME_FIELD"]] = "recency_power" if values["recency_power"] else "valid_split"
    needed |= dict.fromkeys(values["threshold"] or (), "threshold")
    if values["benchmark_filename"]:
        return needed
    needed |= dict.fromkeys(values["val_interval"] or (), "val_interval")
    return needed | ({values["TIME_FIELD"]: "eval_args order: TO"} if values["eval_args"].get("order") == "TO" else {})


def load_needed_columns(values: dict[str, Any]) -> None:
    """RecBole loads only the ids by default. It passes over a listed column that the file lacks."""
    columns = values["load_col"]
    if isinstance(columns, dict) and isinstance(columns.get("inter"), list):
        values["load_col"] = columns | {"inter": list(dict.fromkeys([*columns["inter"], *needed_columns(values)]))}


def settle_run(values: dict[str, Any], given: dict[str, Any], model_class: type) -> None:
    """Check the settings that every run has, and fit the default `valid_metric` to the user's metrics."""
    for key in ("metrics", "topk"):
        values[key] = list(values[key]) if isinstance(values[key], list | tuple) else [values[key]]
    run = RunSettings.read(values)
    _refuse_unsupported(values, model_class)
    if run.worker and _starts_processes_anew():
        logger.warning("worker=%d needs processes that fork, and this system starts them anew. It is 0.", run.worker)
        values["worker"] = 0
    load_needed_columns(values)
    RerankSettings.read(values)
    read_term_settings(values)
    CommonModelSettings.read(values)
    keys = result_keys(run.metrics, run.topk)
    if run.valid_metric.lower() not in keys:
        if "valid_metric" in given:
            remedy = f"With these metrics and topk, choose from: {', '.join(keys)}."
            raise unknown("valid_metric", run.valid_metric, keys, remedy)
        values["valid_metric"] = next((key for key in keys if key.startswith("ndcg@")), keys[0])
    if run.train_on_valid and run.protocol == "paper":
        raise HetroFairError("train_on_valid needs validation data, and --protocol=paper has none. Drop one of them.")
    if run.popularity_sweep and (run.train_on_valid or values["accuracy_budget"] is not None):
        raise HetroFairError(
            "popularity_sweep chooses on validation data, so it goes with neither train_on_valid nor a preset that "
            "searches. Drop one of them."
        )
    if values["accuracy_budget"] is not None:
        if values["preset"] not in ("fair", "frontier"):
            raise HetroFairError("accuracy_budget has no effect without --preset=fair or --preset=frontier. Add one.")
        others = [
            key for key in ("popularity_weight", "price_strength", "tail_lift", *weight_keys().values()) if values[key]
        ]
        others += ["blend_term"] * (values["blend_term"] != "EASE")
        if values["preset"] == "frontier" and others:
            raise HetroFairError(f"--preset=frontier does not search with {others[0]}. Drop it, or use --preset=fair.")
        (FairSettings if values["preset"] == "fair" else FrontierSettings).read(values)


def check_complete(config: RunConfig) -> None:
    """Checks on the finished config, for our runs and for RecBole's own that ask for our metrics."""
    asked = [name for name in config["metrics"] if name.lower() in BIAS_KEYS]
    if asked and set(config["eval_args"]["mode"].values()) != {"full"}:
        raise HetroFairError(
            f"{' and '.join(asked)} rank all items, and eval_args asks for sampled evaluation. "
            "Use mode: full, or leave them out of --metrics."
        )
    if config["protocol"] and config["benchmark_filename"] and config["split_seed"] is not None:
        check_can_split_anew(Path(config["data_path"]))
    if issubclass(config.model_class, GraphRecommender):
        refuse_shared_names(config, keys_no_loss_may_declare(config))
        config.model_class.settings_class.read(backbone_settings(config))
        check_parts(config)


def check_trainable(config: RunConfig) -> None:
    """Our commands report a model's metrics, so they must be able to train it to the end."""
    if config["epochs"] == 0 and config["MODEL_TYPE"] != ModelType.TRADITIONAL:
        raise HetroFairError(f"epochs=0 leaves {config['model']} untrained. Give at least 1.")
    bases = {base.__name__ for base in recbole_bases(config.model_class)}
    if "NCL" in bases and not importlib.util.find_spec("faiss"):
        raise HetroFairError("NCL clusters with faiss, which is not installed. Run: pip install faiss-cpu")
    if "RaCT" in bases and not (config["train_stage"] == "finetune" and config["pre_model_path"]):
        raise HetroFairError(
            "RaCT trains in three stages, and only the last gives a model to test. Run actor_pretrain and "
            "critic_pretrain with RecBole's run_recbole, then set train_stage=finetune and pre_model_path."
        )


def refuse_search(values: dict[str, Any]) -> None:
    if values["accuracy_budget"] is not None:
        raise HetroFairError(
            f"preset={values['preset']} searches and refits after the training, which RecBole's own run does not do. "
            "Use `hetrofair run` or recbole_hetrofair.run."
        )
