"""Accuracy, bias and exposure on test data, of a checkpoint or of any library's embeddings."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from recbole_hetrofair.config.build import input_files
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.data.locate import dataset_digest
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.named_tests import add_named_tests
from recbole_hetrofair.runs.records import ResultRecord
from recbole_hetrofair.runs.result_files import as_json, write_result
from recbole_hetrofair.runs.results import measure_model_alone
from recbole_hetrofair.runs.subjects import from_checkpoint, from_embeddings

METRICS = results.ALL_METRICS
_SAMPLE_USERS = 5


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
        subject = from_checkpoint(checkpoint, dataset, model, settings)
    else:
        with_model = settings if model is None else settings | {"model": model}
        subject = from_embeddings(embeddings, dataset, allow_missing, with_model)
    config, data = subject.config, subject.data
    check_outputs({"result_file": result_file}, input_files(config))
    graph, ids = subject.graph, subject.ids
    with thread_limit(config["threads"]):
        ranking = subject.rank()
        values = measure(config, METRICS, ranking, graph.item_degree)
        record = ResultRecord(
            results.header("audit", config, "vectors given, so how they were chosen is not known"),
            test_result=values,
            baseline=results.against_popular(config, graph, ranking, subject.most_popular()),
            details=results.ranking_details(config, ranking, graph, ids[0]),
            breakdown=results.breakdown_of(config, ranking, graph, subject.model),
            data_digest=dataset_digest(Path(config["data_path"])),
        )
        add_named_tests(record, config, data, subject.scores)
        if subject.model is not None:
            record.model_alone = measure_model_alone(
                subject.model,
                lambda: measure(config, METRICS, subject.rank(), graph.item_degree),
                was_searched=bool(subject.description.keys() & {"fair", "frontier"}),
            )
    result = record.as_dict() | subject.description
    if result_file:
        write_result(result_file, result)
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
    table.attrs["figures"] = as_json(result | {"per_user": None, "samples": _samples(ids, graph, ranking)})
    return table
