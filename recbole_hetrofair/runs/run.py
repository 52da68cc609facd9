"""One run: from settings to test metrics."""

import functools
import gc
import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from recbole.config import Config

from recbole_hetrofair.config.build import (
    ConfigFiles,
    build_config,
    check_general,
    given_settings,
    input_files,
    plain_settings,
    restore_config,
)
from recbole_hetrofair.config.defaults import search_defaults, search_keys
from recbole_hetrofair.config.devices import without_device
from recbole_hetrofair.config.keys import check_keys
from recbole_hetrofair.config.own_models import ModelChoice, model_in, named_again
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.data.locate import dataset_digest
from recbole_hetrofair.core.runtime.devices import device_name
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.sharing import sharing_cores
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.batches import GROUP_METRICS, measure
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.scoring import all_scores
from recbole_hetrofair.runs import choosing, fair, frontier, results
from recbole_hetrofair.runs.named_tests import add_named_tests, check_named_tests
from recbole_hetrofair.runs.records import Loop, ResultRecord, Run, Search, Training
from recbole_hetrofair.runs.results import measure_model_alone
from recbole_hetrofair.runs.trained import (
    TextSource,
    Trained,
    backend,
    telling_how_to_resume,
    test_rows_on_untrained_items,
    train,
    train_again,
    users_without_training,
)
from recbole_hetrofair.training import checkpoints
from recbole_hetrofair.training.protocols import selection
from recbole_hetrofair.training.trainer import ResumableTrainer

logger = logging.getLogger(__name__)

_SEARCHES: dict[str, ModuleType] = {"fair": fair, "frontier": frontier}


def _training_summary(trained: Trained) -> Training:
    trainer, valid = trained.trainer, trained.trainer.best_valid_result
    if isinstance(trainer, ResumableTrainer):
        progress = trainer.progress
        best_epoch = trainer.kept_epoch
        loop = Loop(progress.epochs_run, trainer.stopped_early, progress.diverged_at_epoch)
        timings = {"train_seconds": progress.train_seconds, "valid_seconds": progress.valid_seconds}
    else:
        best_epoch = checkpoints.read_checkpoint(trainer.saved_model_file)["epoch"]
        loop, timings = None, {}
    return Training(
        best_valid_score=float(trainer.best_valid_score) if valid else None,
        valid_score_bigger=trained.config["valid_metric_bigger"],
        best_valid_result={key: float(value) for key, value in valid.items()} if valid else None,
        best_epoch=best_epoch,
        loop=loop,
        timings=timings,
    )


def _test_with_list_metrics(trained: Trained) -> Metrics:
    """The collector keeps the lists that it had before, since callers go on with those."""
    collector = trained.trainer.eval_collector
    kept = collector.last_ranking
    metrics = trained.test()
    ranking = collector.last_ranking
    collector.last_ranking = kept
    if ranking is None:
        return metrics
    popularity = graph_of(trained.data.train.dataset).item_degree
    return metrics | measure(trained.config, GROUP_METRICS, ranking, popularity)


def _test(trained: Trained, record: ResultRecord) -> None:
    record.test_result = trained.test()
    record.run = Run(
        checkpoint=trained.trainer.saved_model_file,
        users_without_training=users_without_training(trained.data),
        backend=backend(trained.trainer.model),
        device=device_name(trained.config["device"]),
        threads=torch.get_num_threads(),
        test_rows_on_untrained_items=test_rows_on_untrained_items(trained.data),
    )
    record.data_digest = dataset_digest(Path(trained.config["data_path"]))
    ranking = trained.trainer.eval_collector.last_ranking
    if ranking is not None:
        popularity = graph_of(trained.data.train.dataset).item_degree
        record.details = results.ranking_details(trained.config, ranking, popularity, trained.data.ids()[0])
    record.model_alone = measure_model_alone(
        trained.trainer.model, lambda: _test_with_list_metrics(trained), was_searched=record.search is not None
    )
    add_named_tests(record, trained.config, trained.data, functools.partial(all_scores, trained.trainer.model.eval()))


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


def _search(trained: Trained) -> tuple[list[Any], Any, Search]:
    """Choose a re-ranking on validation data. Returns the points tried, the chosen one, and an account."""
    config, started = trained.config, time.perf_counter()
    if not trained.data.valid or config["eval_args"]["mode"]["valid"] != "full":
        raise HetroFairError(f"--preset={config['preset']} needs validation data and full ranking. Check eval_args.")
    stage("Choosing the blend and the prices" if config["preset"] == "fair" else "Choosing the re-ranking")
    method = _SEARCHES[config["preset"]]
    with sharing_cores():
        points = method.search(config, trained.trainer.model, trained.data.valid)
    chosen = method.choose(points, config["accuracy_budget"])
    # Under the paper's protocol the model has seen all training data already.
    refit = config["refit"] and config["protocol"] == "holdout"
    return points, chosen, choosing.account(config, points, chosen, refit, time.perf_counter() - started)


def _train_and_choose(
    config: RunConfig, checkpoint: str | None, texts: TextSource | None
) -> tuple[Trained, ResultRecord]:
    trained = train(config, checkpoint, texts=texts)
    training = _training_summary(trained)
    record = ResultRecord(results.header("run", config, selection(config, bool(training.best_valid_result))), training)
    if config["accuracy_budget"] is None:
        return trained, record
    with telling_how_to_resume(config, trained.trainer):
        points, chosen, search = _search(trained)
    record.search = search
    started = time.perf_counter()
    final = {**plain_settings(config), **chosen.settings, "accuracy_budget": None, "resume": None}
    notes = {search.preset: results.as_json(search.as_dict())}
    if search.refit:
        stage("Refitting on training plus validation data")
        del trained
        gc.collect()  # loaders refer to themselves, and a large log must not be held twice
        refit_config = restore_config(final, train_on_valid=True, epochs=training.best_epoch + 1)
        trained = train_again(refit_config, checkpoint, notes, texts)
    else:
        final_config = restore_config(final)
        _with_choice(trained, chosen.settings, final_config, notes)
        trained = replace(trained, config=final_config)
    search.refit_seconds = round(time.perf_counter() - started, 2)
    if search.preset == "frontier" and config["frontier_ablation"]:
        search.parts = _test_parts(trained, frontier.parts(points, search.accuracy_budget), chosen)
    return trained, record


def train_and_test(
    config: RunConfig, checkpoint: str | None = None, texts: TextSource | None = None
) -> tuple[Trained, ResultRecord]:
    """`checkpoint` fixes the names of the run's files. `texts` are a catalogue's."""
    started = time.perf_counter()
    check_named_tests(config)
    with global_generators(), thread_limit(config["threads"]), one_warning_each():
        trained, record = _train_and_choose(config, checkpoint, texts)
        with telling_how_to_resume(config, trained.trainer):
            _test(trained, record)
    record.total_seconds = time.perf_counter() - started
    return trained, record


def execute(config: RunConfig, checkpoint: str | None = None) -> results.Result:
    _, record = train_and_test(config, checkpoint)
    return record.as_dict()


def _resumed_config(given: dict[str, Any]) -> Config:
    """The checkpoint's own settings, under those that the user gives now."""
    stored = without_device(checkpoints.read_checkpoint(given["resume"])["config"]) | {"result_file": None}
    if given.get("preset", stored.get("preset")) != stored.get("preset"):
        of_the_old_preset = search_keys()
        if given["preset"] in properties.names("preset"):
            of_the_old_preset |= search_defaults(given["preset"]).keys()
        of_the_old_preset.discard("valid_users")
        stored = {key: value for key, value in stored.items() if key not in of_the_old_preset}
    stored, changes = named_again(stored, given)
    check_general(model_in(stored))
    config = restore_config(stored, **changes)
    check_keys(config)
    return config


def run(
    model: ModelChoice | None = None,
    dataset: str | None = None,
    config_files: ConfigFiles = None,
    config_dict: Mapping[str, Any] | None = None,
    **settings: Any,
) -> results.Result:
    """Train a model on a dataset, and test it.

    Args:
        model: HetroFair (the default), another of ours, or one of RecBole's general recommenders. Your own is
            `path/to/file.py:Class`, `module:Class` or the class itself.
        dataset: ml-100k, another built-in one, or one that `convert` wrote.
        config_files: YAML files of settings.
        config_dict: Settings that override those files.
        **settings: Settings that override both, such as `preset`, `epochs`, `result_file` or `resume`.
            docs/settings.md lists them.

    Returns:
        What a result file holds: `test_result`, `best_valid_result`, `checkpoint` and more.
    """
    settings = {**(config_dict or {}), **settings}
    given = given_settings(model, dataset, config_files, settings)
    config = _resumed_config(given) if given.get("resume") else build_config(model, dataset, config_files, settings)
    check_outputs({"result_file": config["result_file"]}, input_files(config, config_files))
    result = execute(config)
    if config["result_file"]:
        results.write_result(config["result_file"], result)
    return result
