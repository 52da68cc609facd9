"""Which configs `fit` can follow, and what a config takes from its dataset."""

from pathlib import Path

from recbole.evaluator.register import metric_information

from recbole_hetrofair.config.checks import load_needed_columns
from recbole_hetrofair.config.defaults import dataset_defaults
from recbole_hetrofair.config.own_models import own_model_of
from recbole_hetrofair.config.parts import draws_own_batches, ranks_by_dot_products
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.evaluation.collector import GRAPH, PROVIDERS
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import MODELS, is_ours

# What RecBole's collector can give a metric, and lists alone cannot.
_INPUTS_BEYOND_LISTS = {"rec.meanrank", "rec.score", "data.label", GRAPH}


def why_not_on_windows(config: RunConfig) -> str | None:
    """Return which setting only RecBole's own pipeline can follow, or None."""
    if config["preset"] != "fair" or config["accuracy_budget"] is None:
        return "only the preset fair learns weights on windows"
    if issubclass(config.model_class, GraphRecommender) and not draws_own_batches(config):
        return "train_neg_sample_args needs RecBole's loader"
    for metric in config["metrics"]:
        if _INPUTS_BEYOND_LISTS.intersection(metric_information[metric.lower()]):
            return f"the metric {metric} needs RecBole's evaluation"
    return None


def check_reads_no_labels(config: RunConfig) -> None:
    """A log's ratings are settled when it is read, so RecBole's labels would come too late."""
    if config["threshold"]:
        raise HetroFairError("threshold has no effect on a log. Give --min_rating to say which ratings are likes.")


def check_servable(config: RunConfig) -> None:
    """Refuse settings that a model file cannot hold, or that go against the way in which `fit` tests."""
    if not is_ours(config.model_class):
        raise HetroFairError(f"A model file cannot hold {config['model']}. Choose from: {', '.join(MODELS)}.")
    if issubclass(config.model_class, GraphRecommender) and not ranks_by_dot_products(config):
        raise HetroFairError(
            f"A model file holds vectors, and {config['model']} ranks by a full_sort_predict or adjusted_scores of its "
            "own. Override forward instead, or ranking_vectors in a loss."
        )
    if (own_model := own_model_of(config)) and own_model.trainer:
        raise HetroFairError(f"fit trains in its own way, and cannot use {own_model.trainer.__name__}. Use `run`.")
    if config["popularity_sweep"]:
        raise HetroFairError("fit chooses among --fair_popularities, and popularity_sweep is for `run`. Remove it.")
    may_blend = config["blend_weight"] or config["accuracy_budget"] is not None
    if config["blend_term"] == "EASE" and may_blend:
        raise HetroFairError("A model file cannot hold EASE. Use --preset=fair, which blends with LocalRidge.")
    if set(config["eval_args"]["mode"].values()) != {"full"}:
        raise HetroFairError("fit ranks all items, and eval_args asks for sampled evaluation. Use mode: full.")
    for metric in config["metrics"]:
        if PROVIDERS in metric_information[metric.lower()]:
            raise HetroFairError(
                f"fit measures providers by itself, with --provider_column. Drop {metric} from --metrics."
            )
    refused = [key for key in ("resume", "repeatable", "train_on_valid") if config[key]]
    if config["protocol"] == "paper":
        refused.append("protocol")
    if refused:
        raise HetroFairError(
            f"fit tests on held-out rows and resumes by itself, so it takes no {refused[0]}. Remove it."
        )


def _has_times(config: RunConfig, inter_file: Path) -> bool:
    if not inter_file.is_file():
        return False
    with inter_file.open("rb") as file:
        header = file.readline()
    return f"{config['TIME_FIELD']}:float".encode() in header


def follow_dataset(config: RunConfig, folder: Path) -> None:
    """Set what depends on the dataset's files, unless the user has set it.

    A dataset that `convert` wrote brings its own defaults. Any other is split by time, if it has times.
    """
    given = config.external_config_dict
    if atomic.read_manifest(folder) is not None:
        config.final_config_dict |= {key: value for key, value in dataset_defaults(folder).items() if key not in given}
    else:
        has_own_split = config["benchmark_filename"] or "eval_args" in given
        if not has_own_split and _has_times(config, folder / f"{folder.name}.inter"):
            config["eval_args"]["order"] = "TO"
    load_needed_columns(config.final_config_dict)
