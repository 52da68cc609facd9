"""One run: from settings to test metrics."""

import logging
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from recbole.config import Config

from recbole_hetrofair.config.build import (
    ConfigFiles,
    build_config,
    check_general,
    given_settings,
    plain_settings,
    restore_config,
)
from recbole_hetrofair.config.checks import FrontierSettings
from recbole_hetrofair.config.keys import check_keys
from recbole_hetrofair.data.splits import count_strangers
from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.evaluation.collector import graph_of, pairs_of
from recbole_hetrofair.files import check_writable
from recbole_hetrofair.graph.operators import is_fused
from recbole_hetrofair.interfaces import Model, RunConfig
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.processes import global_generators
from recbole_hetrofair.threads import thread_limit
from recbole_hetrofair.training import checkpoints, pipeline
from recbole_hetrofair.training.protocols import selection
from recbole_hetrofair.training.trainer import ResumableTrainer
from recbole_hetrofair.workflows import frontier, results

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    """The trainer's model holds its best weights."""

    config: RunConfig
    data: pipeline.Data
    trainer: Any

    def test(self) -> dict[str, float]:
        return {key: float(value) for key, value in self.trainer.evaluate(self.data.test, False).items()}


def _backend(model: Model) -> str:
    if not isinstance(model, GraphRecommender):
        return "RecBole"
    return "fused" if is_fused(model.embedding, model.settings.backend) else "torch"


def users_without_training(data: pipeline.Data) -> int:
    return count_strangers(pairs_of(data.test.dataset)[0], pairs_of(data.train.dataset)[0])


def train(config: RunConfig, checkpoint: str | None = None) -> Trained:
    """`checkpoint` fixes the name of a new run's file."""
    data = pipeline.load_data(config)
    trainer = pipeline.build_trainer(config, pipeline.build_model(config, data))
    trainer.saved_model_file = checkpoint or trainer.saved_model_file
    logger.info(
        "%s on %s: %d users, %d items, %d training rows; protocol %s; %s back end, %d threads",
        *(config["model"], config["dataset"], data.dataset.user_num - 1, data.dataset.item_num - 1),
        *(len(data.train.dataset), config["protocol"], _backend(trainer.model), torch.get_num_threads()),
    )
    if untrained := users_without_training(data):
        logger.warning("%d users have test rows and no training row. They are judged on the popular items.", untrained)
    own_loop = isinstance(trainer, ResumableTrainer)
    if config["resume"] and not own_loop:
        trainer.resume_checkpoint(config["resume"])
    trainer.fit(data.train, data.valid, show_progress=bool(config["show_progress"]) and sys.stderr.isatty())
    if not own_loop:
        checkpoints.load_weights(trainer.model, checkpoints.read_checkpoint(trainer.saved_model_file))
    return Trained(config, data, trainer)


def _training_summary(trained: Trained) -> results.Result:
    trainer, progress = trained.trainer, getattr(trained.trainer, "progress", None)
    valid = trainer.best_valid_result
    summary = {
        "best_valid_score": float(trainer.best_valid_score) if valid else None,
        "valid_score_bigger": trained.config["valid_metric_bigger"],
        "best_valid_result": {key: float(value) for key, value in valid.items()} if valid else None,
    }
    if progress is None:
        return summary | {"best_epoch": checkpoints.read_checkpoint(trainer.saved_model_file)["epoch"], "timings": {}}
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


def _rerank_with(trained: Trained, reranking: frontier.Reranking) -> None:
    reranker = trained.trainer.model.reranker
    reranker.settings = reranker.settings.model_copy(update=reranking._asdict())


def _follow_frontier(trained: Trained, best_epoch: int) -> tuple[Trained, results.Result]:
    """Choose a re-ranking on validation data, and give it to this model or to one refitted."""
    config, started = trained.config, time.perf_counter()
    settings = FrontierSettings.read(config)
    if not trained.data.valid or config["eval_args"]["mode"]["valid"] != "full":
        raise HetroFairError("--preset=frontier needs validation data and full ranking. Check eval_args.")
    points = frontier.search(config, trained.trainer.model, trained.data.valid)
    chosen, searched = frontier.least_bias(points, settings.accuracy_budget), time.perf_counter()
    # Under the paper's protocol the model has seen all training data already.
    refit = settings.refit and config["protocol"] == "holdout"
    final = {**plain_settings(config), **chosen.reranking._asdict(), "accuracy_budget": None, "resume": None}
    if refit:
        logger.info("Refitting on training plus validation data for %d epochs", best_epoch + 1)
        trained.trainer.model.reranker.release()
        trained = train(restore_config(final, train_on_valid=True, epochs=best_epoch + 1))
    else:
        stored = checkpoints.read_checkpoint(trained.trainer.saved_model_file)
        trained.trainer.saved_model_file = checkpoints.new_path(config)
        checkpoints.write_checkpoint(trained.trainer.saved_model_file, restore_config(final), stored)
        _rerank_with(trained, chosen.reranking)
    summary = {
        "accuracy_budget": settings.accuracy_budget,
        "refit": refit,
        "chosen": chosen.as_dict(),
        "curve": [point.as_dict() for point in frontier.curve(points)],
        "search_seconds": round(searched - started, 2),
        "refit_seconds": round(time.perf_counter() - searched, 2),
    }
    if settings.frontier_ablation:
        parts, tested = frontier.parts(points, settings.accuracy_budget), {}
        # Solve each lambda once, and the chosen one last so that it stays.
        lambdas = {name: point.reranking.blend_lambda for name, point in parts.items()}
        for name in sorted(parts, key=lambda name: (lambdas[name] == chosen.reranking.blend_lambda, lambdas[name])):
            _rerank_with(trained, parts[name].reranking)
            tested[name] = {"chosen": parts[name].as_dict(), "test_result": trained.test()}
        summary["parts"] = {name: tested[name] for name in parts}
        _rerank_with(trained, chosen.reranking)
    return trained, summary


def execute(config: RunConfig, checkpoint: str | None = None) -> results.Result:
    started = time.perf_counter()
    with global_generators(), thread_limit(config["threads"]), one_warning_each():
        trained = train(config, checkpoint)
        summary = _training_summary(trained)
        result = results.header("run", config, selection(config, bool(summary["best_valid_result"]))) | summary
        if config["accuracy_budget"] is not None:
            trained, result["frontier"] = _follow_frontier(trained, result["best_epoch"])
            chosen, k = result["frontier"]["chosen"], max(config["topk"])
            result["model_valid_result"] = result["best_valid_result"]
            result["best_valid_result"] = {f"ndcg@{k}": chosen["ndcg"], "pru": chosen["pru"], "pri": chosen["pri"]}
            result["best_valid_score"], result["valid_score_bigger"] = chosen["ndcg"], True
        result |= _test_summary(trained)
        result |= {"backend": _backend(trained.trainer.model), "threads": torch.get_num_threads()}
    timings = result["timings"] | {"total_seconds": time.perf_counter() - started}
    return result | {"timings": {name: round(seconds, 2) for name, seconds in timings.items()}}


def _resumed_config(given: dict[str, Any]) -> Config:
    """The checkpoint's own settings, under those that the user gives now."""
    stored = checkpoints.read_checkpoint(given["resume"])["config"] | {"result_file": None}
    if given.get("preset", stored.get("preset")) != stored.get("preset"):
        del stored["accuracy_budget"]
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
