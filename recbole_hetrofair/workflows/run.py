"""One run: from settings to test metrics."""

import gc
import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import torch
from recbole.config import Config

from recbole_hetrofair.common import properties
from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import check_writable
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.config.build import (
    ConfigFiles,
    build_config,
    check_general,
    given_settings,
    plain_settings,
    restore_config,
)
from recbole_hetrofair.config.defaults import search_defaults, search_keys
from recbole_hetrofair.config.keys import check_keys
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.metrics import BIAS_KEYS
from recbole_hetrofair.runtime.processes import global_generators
from recbole_hetrofair.runtime.sharing import sharing_cores
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.training import checkpoints
from recbole_hetrofair.training.protocols import selection
from recbole_hetrofair.training.trainer import ResumableTrainer
from recbole_hetrofair.workflows import choosing, fair, frontier, results
from recbole_hetrofair.workflows.trained import Trained, backend, train, train_again, users_without_training

logger = logging.getLogger(__name__)

_SEARCHES: dict[str, ModuleType] = {"fair": fair, "frontier": frontier}


def _training_summary(trained: Trained) -> results.Result:
    trainer, valid = trained.trainer, trained.trainer.best_valid_result
    summary = {
        "best_valid_score": float(trainer.best_valid_score) if valid else None,
        "valid_score_bigger": trained.config["valid_metric_bigger"],
        "best_valid_result": {key: float(value) for key, value in valid.items()} if valid else None,
    }
    if not isinstance(trainer, ResumableTrainer):
        return summary | {"best_epoch": checkpoints.read_checkpoint(trainer.saved_model_file)["epoch"], "timings": {}}
    progress = trainer.progress
    return summary | {
        "best_epoch": progress.epochs_run - 1 if progress.best_epoch is None else progress.best_epoch,
        "epochs_run": progress.epochs_run,
        "stopped_early": trainer.stopped_early,
        "timings": {"train_seconds": progress.train_seconds, "valid_seconds": progress.valid_seconds},
    }


def _test_summary(trained: Trained) -> results.Result:
    config, dataset = trained.config, trained.data.train.dataset
    summary: results.Result = {"test_result": trained.test(), "checkpoint": trained.trainer.saved_model_file}
    summary["users_without_training"] = users_without_training(trained.data)
    ranking = trained.trainer.eval_collector.last_ranking
    if ranking is not None:
        summary |= results.ranking_details(config, ranking, graph_of(dataset).item_degree, trained.data.ids()[0])
    return summary


def _with_choice(trained: Trained, chosen: Mapping[str, float], final: RunConfig, notes: results.Result) -> None:
    """Give the model as it is the chosen re-ranking, and a checkpoint of its own."""
    trainer = trained.trainer
    trainer.model.reranker.change(**chosen)
    trainer.model.reranker.prepare(trainer.model.own_scores)
    stored = checkpoints.read_checkpoint(trainer.saved_model_file)
    stored |= {"other_parameter": checkpoints.other_parameters(trainer.model), "notes": notes}
    trainer.saved_model_file = checkpoints.new_path(trained.config)
    checkpoints.write_checkpoint(trainer.saved_model_file, final, stored)


def _test_parts(trained: Trained, parts: dict[str, frontier.Point], chosen: frontier.Point) -> results.Result:
    reranker, tested = trained.trainer.model.reranker, {}
    # Solve each lambda once, and the chosen one last so that it stays.
    lambdas = {name: point.reranking.blend_lambda for name, point in parts.items()}
    for name in sorted(parts, key=lambda name: (lambdas[name] == chosen.reranking.blend_lambda, lambdas[name])):
        reranker.change(**parts[name].settings)
        tested[name] = {"chosen": parts[name].as_dict(), "test_result": trained.test()}
    reranker.change(**chosen.settings)
    return {name: tested[name] for name in parts}


def _search(trained: Trained, result: results.Result) -> tuple[list[Any], Any]:
    """Choose a re-ranking on validation data, and put what was found into the result."""
    config, started, preset = trained.config, time.perf_counter(), trained.config["preset"]
    if not trained.data.valid or config["eval_args"]["mode"]["valid"] != "full":
        raise HetroFairError(f"--preset={preset} needs validation data and full ranking. Check eval_args.")
    method, k = _SEARCHES[preset], max(config["topk"])
    with sharing_cores():
        points = method.search(config, trained.trainer.model, trained.data.valid)
    chosen = method.choose(points, config["accuracy_budget"])
    figures = {key: value for key, value in chosen.as_dict().items() if key not in chosen.settings}
    result["model_valid_result"] = result["best_valid_result"]
    result["best_valid_result"] = {key if key in BIAS_KEYS else f"{key}@{k}": v for key, v in figures.items()}
    result["best_valid_score"], result["valid_score_bigger"] = chosen.ndcg, True
    result[preset] = {
        "accuracy_budget": config["accuracy_budget"],
        # Under the paper's protocol the model has seen all training data already.
        "refit": config["refit"] and config["protocol"] == "holdout",
        "chosen": chosen.as_dict(),
        "curve": [point.as_dict() for point in choosing.curve(points, chosen)],
        "search_seconds": round(time.perf_counter() - started, 2),
    }
    return points, chosen


def _train_and_choose(config: RunConfig, checkpoint: str | None) -> tuple[Trained, results.Result]:
    trained = train(config, checkpoint)
    summary = _training_summary(trained)
    result = results.header("run", config, selection(config, bool(summary["best_valid_result"]))) | summary
    if config["accuracy_budget"] is None:
        return trained, result
    points, chosen = _search(trained, result)
    found, started, epochs = result[config["preset"]], time.perf_counter(), result["best_epoch"] + 1
    final = {**plain_settings(config), **chosen.settings, "accuracy_budget": None, "resume": None}
    notes = {config["preset"]: results.as_json(found)}
    if found["refit"]:
        logger.info("Refitting on training plus validation data")
        del trained
        gc.collect()  # loaders refer to themselves, and a large log must not be held twice
        trained = train_again(restore_config(final, train_on_valid=True, epochs=epochs), checkpoint, notes)
    else:
        _with_choice(trained, chosen.settings, final_config := restore_config(final), notes)
        trained = replace(trained, config=final_config)
    found["refit_seconds"] = round(time.perf_counter() - started, 2)
    if config["preset"] == "frontier" and config["frontier_ablation"]:
        found["parts"] = _test_parts(trained, frontier.parts(points, config["accuracy_budget"]), chosen)
    return trained, result


def train_and_test(config: RunConfig, checkpoint: str | None = None) -> tuple[Trained, results.Result]:
    """`checkpoint` fixes the names of the run's files."""
    started = time.perf_counter()
    with global_generators(), thread_limit(config["threads"]), one_warning_each():
        trained, result = _train_and_choose(config, checkpoint)
        result |= _test_summary(trained)
        result |= {"backend": backend(trained.trainer.model), "threads": torch.get_num_threads()}
    timings = result["timings"] | {"total_seconds": time.perf_counter() - started}
    return trained, result | {"timings": {name: round(seconds, 2) for name, seconds in timings.items()}}


def execute(config: RunConfig, checkpoint: str | None = None) -> results.Result:
    return train_and_test(config, checkpoint)[1]


def _resumed_config(given: dict[str, Any]) -> Config:
    """The checkpoint's own settings, under those that the user gives now."""
    stored = checkpoints.read_checkpoint(given["resume"])["config"] | {"result_file": None}
    if given.get("preset", stored.get("preset")) != stored.get("preset"):
        searched = search_defaults(given["preset"]) if given["preset"] in properties.names("preset") else {}
        stored = {
            key: value for key, value in stored.items() if key not in {*searched, *search_keys()} - {"valid_users"}
        }
    check_general(stored["model"])
    config = restore_config(stored, **given)
    check_keys(config)
    return config


def run(
    model: str | None = None,
    dataset: str | None = None,
    config_files: ConfigFiles = None,
    config_dict: Mapping[str, Any] | None = None,
    **settings: Any,
) -> results.Result:
    """Train and test a model, and return what `result_file` would hold.

    Settings come from `config_files`, then `config_dict`, then the keyword arguments.
    """
    settings = {**(config_dict or {}), **settings}
    given = given_settings(model, dataset, config_files, settings)
    config = _resumed_config(given) if given.get("resume") else build_config(model, dataset, config_files, settings)
    if config["result_file"]:
        check_writable(config["result_file"])
    result = execute(config)
    if config["result_file"]:
        results.write_result(config["result_file"], result)
    return result
