"""Measuring a trained model: after its training, and again from its checkpoint."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from recbole_hetrofair.config.build import (
    OPERATIONAL_KEYS,
    measuring_keys,
    plain_settings,
    reranking_keys,
    restore_config,
)
from recbole_hetrofair.config.devices import without_device
from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.core.data.locate import dataset_digest
from recbole_hetrofair.core.runtime.devices import device_name
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.evaluation.collector import RankCollector, graph_of
from recbole_hetrofair.evaluation.metrics import comparable
from recbole_hetrofair.evaluation.scoring import all_scores
from recbole_hetrofair.runs import costs, results
from recbole_hetrofair.runs.named_tests import add_named_tests
from recbole_hetrofair.runs.records import ResultRecord, Run, SweptPoint
from recbole_hetrofair.runs.result_files import Result
from recbole_hetrofair.runs.results import measure_model_alone
from recbole_hetrofair.runs.trained import (
    AnyTrainer,
    Trained,
    backend,
    test_rows_on_untrained_items,
    users_without_training,
)
from recbole_hetrofair.training import checkpoints, pipeline
from recbole_hetrofair.training.loaders import MatrixLoader
from recbole_hetrofair.training.protocols import check_fingerprint

# A result keeps these of its training, wherever it is measured again.
_OF_THE_TRAINING = ("versions", "selection", "backend", "device", "processor", "threads")
_NOT_IN_EVERY_RESULT = ("model_alone", "named_tests", "named_test_details", "named_tests_digest")
_SWEPT_METRICS = ("ndcg", "recall", "tailndcg", "gini", "pru", "pri")


@contextmanager
def _keeping_its_lists(collector: RankCollector) -> Iterator[None]:
    """Callers go on with the lists of the test."""
    kept = collector.last_ranking
    yield
    collector.last_ranking = kept


def _test_with_list_metrics(trained: Trained) -> Metrics:
    collector = trained.trainer.eval_collector
    with _keeping_its_lists(collector):
        metrics = trained.test()
        ranking = collector.last_ranking
    if ranking is None:
        return metrics
    return metrics | results.list_metrics(trained.config, ranking, graph_of(trained.data.train.dataset))


def _validation_entries(trained: Trained) -> Result:
    config, valid = trained.config, trained.data.valid
    if isinstance(valid, MatrixLoader) and config["valid_users"]:
        valid = valid.sample(config["valid_users"], config["seed"])
    metrics = {key: float(value) for key, value in trained.trainer.evaluate(valid, False).items()}
    key = config["valid_metric"].lower()
    return {"best_valid_result": metrics, "best_valid_score": comparable(key, metrics[key])}


def _popularity_sweep(trained: Trained) -> list[SweptPoint]:
    reranker = trained.trainer.model.reranker
    collector = trained.trainer.eval_collector
    points = []
    with reranker.trying(), _keeping_its_lists(collector):
        for weight in sorted({0.0, *map(float, trained.config["popularity_sweep"])}):
            reranker.change(popularity_weight=weight)
            valid_score = _validation_entries(trained)["best_valid_score"]
            metrics = _test_with_list_metrics(trained)
            kept = {key: value for key, value in metrics.items() if key.partition("@")[0] in _SWEPT_METRICS}
            points.append(SweptPoint(weight, valid_score, kept))
    return points


def add_test(trained: Trained, record: ResultRecord, was_searched: bool) -> None:
    record.test_result = trained.test()
    record.run = Run(
        checkpoint=trained.trainer.saved_model_file,
        users_without_training=users_without_training(trained.data),
        backend=backend(trained.trainer.model),
        device=device_name(trained.config["device"]),
        threads=torch.get_num_threads(),
        test_rows_on_untrained_items=test_rows_on_untrained_items(trained.data),
        processor=costs.processor_name(),
    )
    record.data_digest = dataset_digest(Path(trained.config["data_path"]))
    ranking = trained.trainer.eval_collector.last_ranking
    if ranking is not None:
        graph = graph_of(trained.data.train.dataset)
        record.details = results.ranking_details(trained.config, ranking, graph, trained.data.ids()[0])
        record.breakdown = results.breakdown_of(trained.config, ranking, graph, trained.trainer.model)
    record.model_alone = measure_model_alone(
        trained.trainer.model, lambda: _test_with_list_metrics(trained), was_searched
    )
    if trained.config["popularity_sweep"]:
        record.popularity_sweep = _popularity_sweep(trained)
    add_named_tests(record, trained.config, trained.data, functools.partial(all_scores, trained.trainer.model.eval()))


def save_reranked(trainer: AnyTrainer, path: str, config: RunConfig, **changes: Any) -> None:
    """Give the trainer a checkpoint of its own, with its present one's training and the model's re-ranking."""
    trainer.model.reranker.prepare(trainer.model.own_scores)
    stored = checkpoints.read_checkpoint(trainer.saved_model_file)
    stored |= {"other_parameter": checkpoints.other_parameters(trainer.model), **changes}
    checkpoints.write_checkpoint(path, config, stored)
    trainer.saved_model_file = path


def _restored(config: RunConfig, checkpoint: Path, was_searched: bool) -> Trained:
    stored = checkpoints.read_checkpoint(checkpoint)
    if was_searched:  # the checkpoint has what the search chose, and may be of a refit
        asked = plain_settings(config)
        taken = {key: asked[key] for key in asked.keys() & (measuring_keys(config) | OPERATIONAL_KEYS)}
        config = restore_config(without_device(stored["config"]), **taken)
    data = pipeline.load_data(config)
    check_fingerprint(config, stored["config"].get("data_fingerprint"))
    trainer = pipeline.build_trainer(config, pipeline.stored_model(stored, config, data), trains=False)
    trainer.eval_collector.data_collect(data.train)
    trainer.saved_model_file = str(checkpoint)
    if any(stored["config"].get(key, config[key]) != config[key] for key in reranking_keys(config)):
        path = checkpoints.path_of_reranking(checkpoints.name_of_training(checkpoint), config)
        save_reranked(trainer, str(path), config)
    return Trained(config, data, trainer)


def measure_again(config: RunConfig, earlier: Result, checkpoint: Path) -> Result:
    """Return the result that `config` would give, from that of a run with the same training."""
    was_searched = config["accuracy_budget"] is not None
    with global_generators(), thread_limit(config["threads"]), one_warning_each():
        trained = _restored(config, checkpoint, was_searched)
        has_validation = earlier.get("best_valid_result") and not was_searched
        validation = _validation_entries(trained) if has_validation else {}
        record = ResultRecord(results.header("run", config, earlier["selection"]))
        add_test(trained, record, was_searched)
    record.header.settings["data_fingerprint"] = earlier["settings"].get("data_fingerprint")
    measured = {key: value for key, value in record.as_dict().items() if key not in _OF_THE_TRAINING}
    return {key: value for key, value in earlier.items() if key not in _NOT_IN_EVERY_RESULT} | validation | measured
