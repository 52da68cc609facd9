"""One run: from settings to test metrics."""

import gc
import logging
import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from types import ModuleType
from typing import Any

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
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.sharing import sharing_cores
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.runs import choosing, costs, fair, frontier, results, tracking
from recbole_hetrofair.runs.measuring import add_test, save_reranked
from recbole_hetrofair.runs.named_tests import check_named_tests
from recbole_hetrofair.runs.records import Loop, ResultRecord, Search, Training
from recbole_hetrofair.runs.result_files import Result, as_json, write_result
from recbole_hetrofair.runs.trained import (
    TextSource,
    Trained,
    telling_how_to_resume,
    train,
    train_again,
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
        loop = Loop(progress.epochs_run, trainer.stopped_early, progress.diverged_at_epoch, progress.history)
        timings = {"train_seconds": progress.train_seconds, "valid_seconds": progress.valid_seconds}
        timings |= costs.epoch_timing(progress.epoch_seconds)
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


def _test_parts(trained: Trained, parts: dict[str, frontier.Point], chosen: frontier.Point) -> Result:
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
    notes = {search.preset: as_json(search.as_dict())}
    if search.refit:
        stage("Refitting on training plus validation data")
        del trained
        gc.collect()  # loaders refer to themselves, and a large log must not be held twice
        refit_config = restore_config(final, train_on_valid=True, epochs=training.best_epoch + 1)
        trained = train_again(refit_config, checkpoint, notes, texts)
    else:
        final_config = restore_config(final)
        trained.trainer.model.reranker.change(**chosen.settings)
        save_reranked(trained.trainer, checkpoints.new_path(config), final_config, notes=notes)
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
            add_test(trained, record, was_searched=record.search is not None)
    record.total_seconds = time.perf_counter() - started
    return trained, record


def execute(config: RunConfig, checkpoint: str | None = None) -> Result:
    with tracking.wandb_run(config) as log_test, costs.peak_memory(config["device"]) as memory:
        _, record = train_and_test(config, checkpoint)
        log_test(record.test_result)
    record.memory = memory
    return record.as_dict()


def _execute_unsaved(config: RunConfig) -> Result:
    """A preset reads its own checkpoints, so they are written all the same, to a folder that then goes."""
    with tempfile.TemporaryDirectory(prefix="hetrofair-run-") as folder:
        config["checkpoint_dir"] = folder
        if config["resume"]:
            config["resume"] = shutil.copy(config["resume"], folder)
        try:
            return execute(config) | {"checkpoint": None}
        except KeyboardInterrupt:
            raise KeyboardInterrupt from None  # without its note on how to resume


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
    saved: bool = True,
    **settings: Any,
) -> Result:
    """Train a model on a dataset, and test it.

    Args:
        model: HetroFair (the default), another of ours, or one of RecBole's general recommenders. Your own is
            `path/to/file.py:Class`, `module:Class` or the class itself.
        dataset: ml-100k, another built-in one, or one that `convert` wrote.
        config_files: YAML files of settings.
        config_dict: Settings that override those files.
        saved: False keeps no checkpoint.
        **settings: Settings that override both, such as `preset`, `epochs`, `result_file` or `resume`.
            docs/settings.md lists them. `show_progress=True` prints a line for each epoch.

    Returns:
        What a result file holds: `test_result`, `best_valid_result`, `checkpoint` and more.
    """
    settings = {**(config_dict or {}), **settings}
    given = given_settings(model, dataset, config_files, settings)
    config = _resumed_config(given) if given.get("resume") else build_config(model, dataset, config_files, settings)
    check_outputs({"result_file": config["result_file"]}, input_files(config, config_files))
    with tracking.printed_progress() if given.get("show_progress") else nullcontext():
        result = execute(config) if saved else _execute_unsaved(config)
    if config["result_file"]:
        write_result(config["result_file"], result)
    return result
