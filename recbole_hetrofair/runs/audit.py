"""Accuracy, bias and exposure on test data, of a checkpoint or of any library's embeddings."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from recbole_hetrofair.config.build import build_config, input_files
from recbole_hetrofair.config.devices import DEVICE_KEYS
from recbole_hetrofair.config.own_losses import LOSS_KEYS
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.config.values import parse_values
from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.interfaces import Model, RunConfig
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.data.locate import dataset_digest
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.batches import held_out_batches, measure, most_popular
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.further_tests import FurtherTest
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.evaluation.scoring import all_scores
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.embeddings import Embeddings
from recbole_hetrofair.runs.export import DATA_KEYS
from recbole_hetrofair.runs.named_tests import add_named_tests
from recbole_hetrofair.runs.other_test import as_other_test
from recbole_hetrofair.runs.records import ResultRecord
from recbole_hetrofair.runs.results import measure_model_alone
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.loaders import MatrixLoader
from recbole_hetrofair.training.protocols import stored_selection

logger = logging.getLogger(__name__)

METRICS = results.ALL_METRICS
_SAMPLE_USERS = 5
_CHECKPOINT_KEYS = {
    "data_path",
    "data_source",
    "topk",
    "head_ratio",
    "metric_decimal_place",
    "eval_batch_size",
    "threads",
    *DEVICE_KEYS,
    *LOSS_KEYS,
}


@dataclass(frozen=True)
class _Subject:
    config: RunConfig
    data: pipeline.Data
    scores: Callable[[torch.Tensor], torch.Tensor]
    description: results.Result
    model: Model | None = None
    other_test: FurtherTest | None = None  # in place of the test that the model's run had


def _from_checkpoint(
    checkpoint: PathLike, dataset: str | None, named: ModelChoice | None, settings: dict[str, Any]
) -> _Subject:
    for key in settings.keys() - _CHECKPOINT_KEYS:
        raise HetroFairError(
            f"--{key} cannot change in the audit of a checkpoint; {some(sorted(_CHECKPOINT_KEYS))} can."
        )
    changes = parse_values(settings) | {"model": named}
    stored = read_checkpoint(checkpoint)
    config = pipeline.stored_config(stored, general_only=True, changes=changes | {"dataset": dataset})
    data = pipeline.load_data(config)
    other_test = None
    if stored["config"].get("data_fingerprint") not in (None, config["data_fingerprint"]):
        other_test = as_other_test(stored, changes, config, data)
    model = pipeline.stored_model(stored, config, data)
    description = {
        "checkpoint": str(checkpoint),
        "selection": stored_selection(config, stored),
        **stored["notes"],
    }
    return _Subject(config, data, lambda users: all_scores(model, users).clone(), description, model, other_test)


def _aligned(ids: np.ndarray, vectors: np.ndarray, wanted: np.ndarray) -> tuple[torch.Tensor, np.ndarray]:
    """The vectors in the dataset's order, and which of its ids have none."""
    rows = pd.Index(ids).get_indexer(wanted)
    missing = rows < 0
    missing[0] = False
    aligned = np.zeros((len(wanted), vectors.shape[1]), np.float32 if vectors.dtype.itemsize <= 4 else np.float64)
    aligned[rows >= 0] = vectors[rows[rows >= 0]]
    return torch.from_numpy(aligned), missing


def _from_embeddings(
    source: PathLike | pd.DataFrame, dataset: str | None, allow_missing: bool, settings: dict[str, Any]
) -> _Subject:
    is_frame = isinstance(source, pd.DataFrame)
    embeddings = Embeddings.from_frame(source) if is_frame else Embeddings.load(source)
    stored = {key: value for key, value in embeddings.data_settings.items() if key in DATA_KEYS}
    trained_on = stored.pop("dataset", None)
    if stored.get("benchmark_filename") and "eval_args" in stored:  # the rest of it splits a dataset of one file
        stored["eval_args"] = {"mode": stored["eval_args"]["mode"]}
    if "protocol" in settings:
        stored.pop("train_on_valid", None)
    if dataset in (None, trained_on):
        settings = stored | settings
    config = build_config(None, dataset or trained_on, None, settings)
    data = pipeline.load_data(config)
    user_ids, item_ids = data.ids()
    users, no_user = _aligned(embeddings.user_ids, embeddings.user_vectors, user_ids)
    items, no_item = _aligned(embeddings.item_ids, embeddings.item_vectors, item_ids)
    missing = {"users": user_ids[no_user].tolist(), "items": item_ids[no_item].tolist()}
    problem = "; ".join(f"{len(ids)} {kind} have no vector: {some(ids, 10)}" for kind, ids in missing.items() if ids)
    if problem and (not allow_missing or no_user[1:].all() or no_item[1:].all()):
        raise HetroFairError(f"{problem}. Add them, or use --allow_missing to rank without them.")
    if problem:
        logger.warning("%s. Those users get no list, and those items rank last.", problem)
    items = items.to(torch.promote_types(users.dtype, items.dtype))

    def scores(batch: torch.Tensor) -> torch.Tensor:
        products = users[batch].to(items) @ items.T
        products[:, torch.from_numpy(no_item)] = -torch.inf
        products[torch.from_numpy(no_user)[batch]] = -torch.inf
        return products

    name = "embeddings" if is_frame else Path(source).stem
    kept = {key: value for key, value in results.computed_settings(config).items() if key in DATA_KEYS}
    description = {"model": name, "trained_as": None, "settings": kept, "missing": missing, "checkpoint": None}
    return _Subject(config, data, scores, description)


def _rank(subject: _Subject, graph: BipartiteGraph) -> Ranking:
    test = subject.data.test
    k = max(subject.config["topk"])
    if subject.other_test is not None:
        return subject.other_test.rank(subject.scores, k)
    if subject.model and isinstance(test, MatrixLoader) and (ranking := test.quick_ranking(subject.model, k)):
        return ranking
    return Ranking.join(
        [batch.rank(subject.scores(batch.users), k, graph) for batch in held_out_batches(test, test.step)]
    )


def _samples(
    ids: tuple[np.ndarray, np.ndarray], graph: BipartiteGraph, ranking: Ranking
) -> list[tuple[str, list[str], list[str]]]:
    """A few users, with their training items and their lists."""
    user_ids, item_ids = ids
    rows = np.random.default_rng(0).permutation(len(ranking.users))[:_SAMPLE_USERS]
    return [
        (str(user_ids[user]), item_ids[graph.matrix[user].indices].tolist(), item_ids[top[top > 0]].tolist())
        for user, top in zip(ranking.users[rows], ranking.top_items[rows], strict=True)
    ]


@torch.no_grad()
def audit(
    checkpoint: PathLike | None = None,
    dataset: str | None = None,
    embeddings: PathLike | pd.DataFrame | None = None,
    allow_missing: bool = False,
    result_file: PathLike | None = None,
    model: ModelChoice | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Measure accuracy, bias and exposure on a dataset's test interactions, beside the most popular items.

    Args:
        checkpoint: The file that `run` wrote. Give this or `embeddings`.
        dataset: The dataset that the embeddings were trained on, unless they name it. For a checkpoint, one with
            the same training interactions and another test.
        embeddings: Any library's vectors: a .npz file, or a DataFrame as `export` returns.
        allow_missing: Go on where ids have no vector.
        result_file: A file to write the result to, as JSON.
        model: The checkpoint's model, if it is your own: `path/to/file.py:Class`, `module:Class` or the class.
        **settings: Those of a run that bear on the data and the metrics, such as `topk` and `data_path`. A
            checkpoint's own losses are named again as `loss_type` and `aux_loss`.

    Returns:
        The columns `value` and `most_popular`, indexed by metric. `attrs` has the number of users judged,
        and the metrics of any `named_tests`.
        For a blend, the column `model_alone` has the model's own metrics, and `attrs["model_alone"]` its `weight`.
    """
    if (checkpoint is None) == (embeddings is None):
        raise HetroFairError("Give either --checkpoint, or --embeddings with --dataset.")
    check_outputs({"result_file": result_file}, [checkpoint, embeddings])
    if checkpoint is not None:
        subject = _from_checkpoint(checkpoint, dataset, model, settings)
    else:
        with_model = settings if model is None else settings | {"model": model}
        subject = _from_embeddings(embeddings, dataset, allow_missing, with_model)
    config, data = subject.config, subject.data
    check_outputs({"result_file": result_file}, input_files(config))
    if config["eval_args"]["mode"]["test"] != "full":
        raise HetroFairError("An audit ranks all items, and this run used sampled evaluation. Train with mode: full.")
    other = subject.other_test
    graph = graph_of(data.train.dataset) if other is None else other.graph
    ids = data.ids() if other is None else (other.user_ids, other.item_ids)
    k = max(config["topk"])
    with thread_limit(config["threads"]):
        popular = most_popular(data.test, graph, k) if other is None else other.most_popular(k)
        ranking = _rank(subject, graph)
        values = measure(config, METRICS, ranking, graph.item_degree)
        record = ResultRecord(
            results.header("audit", config, "vectors given, so how they were chosen is not known"),
            test_result=values,
            baseline=results.against_popular(config, graph, ranking, popular),
            details=results.ranking_details(config, ranking, graph.item_degree, ids[0]),
            data_digest=dataset_digest(Path(config["data_path"])),
        )
        add_named_tests(record, config, data, subject.scores)
        if subject.model is not None:
            record.model_alone = measure_model_alone(
                subject.model,
                lambda: measure(config, METRICS, _rank(subject, graph), graph.item_degree),
                was_searched=bool(subject.description.keys() & {"fair", "frontier"}),
            )
    result = record.as_dict() | subject.description
    if result_file:
        results.write_result(result_file, result)
    table = pd.DataFrame({"value": values, "most_popular": result["most_popular"]}).rename_axis("metric")
    if record.model_alone is not None:
        table["model_alone"] = pd.Series(record.model_alone.test_result)
    shown = (
        "model",
        "dataset",
        "protocol",
        "selection",
        "missing",
        "users_judged",
        "held_out_tail_share",
        "model_alone",
    )
    table.attrs = {key: result.get(key) for key in shown}
    table.attrs["named_tests"] = record.named_tests
    table.attrs["inputs"] = list(map(str, input_files(config)))
    table.attrs["figures"] = results.as_json(result | {"per_user": None, "samples": _samples(ids, graph, ranking)})
    return table
