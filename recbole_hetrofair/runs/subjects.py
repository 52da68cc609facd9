"""What can be judged on a dataset's test: a checkpoint, or any library's vectors."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.config.devices import DEVICE_KEYS
from recbole_hetrofair.config.own_losses import LOSS_KEYS
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.config.values import parse_values
from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.interfaces import Model, RunConfig
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.evaluation.batches import held_out_batches, most_popular
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.further_tests import FurtherTest
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.evaluation.scoring import all_scores
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.embeddings import Embeddings
from recbole_hetrofair.runs.export import DATA_KEYS
from recbole_hetrofair.runs.other_test import as_other_test
from recbole_hetrofair.runs.result_files import Result
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.loaders import MatrixLoader
from recbole_hetrofair.training.protocols import stored_selection

logger = logging.getLogger(__name__)

_CHECKPOINT_KEYS = {
    "data_path",
    "data_source",
    "topk",
    "head_ratio",
    "n_groups",
    "metric_decimal_place",
    "eval_batch_size",
    "threads",
    *DEVICE_KEYS,
    *LOSS_KEYS,
}


@dataclass(frozen=True)
class Subject:
    config: RunConfig
    data: pipeline.Data
    scores: Callable[[torch.Tensor], torch.Tensor]
    description: Result
    model: Model | None = None
    other_test: FurtherTest | None = None  # in place of the test that the model's run had

    @functools.cached_property
    def graph(self) -> BipartiteGraph:
        return graph_of(self.data.train.dataset) if self.other_test is None else self.other_test.graph

    @property
    def ids(self) -> tuple[np.ndarray, np.ndarray]:
        return self.data.ids() if self.other_test is None else (self.other_test.user_ids, self.other_test.item_ids)

    def rank(self) -> Ranking:
        if self.config["eval_args"]["mode"]["test"] != "full":
            raise HetroFairError(
                "An audit ranks all items, and this run used sampled evaluation. Train with mode: full."
            )
        test = self.data.test
        k = max(self.config["topk"])
        if self.other_test is not None:
            return self.other_test.rank(self.scores, k)
        if self.model and isinstance(test, MatrixLoader) and (ranking := test.quick_ranking(self.model, k)):
            return ranking
        batches = held_out_batches(test, test.step)
        return Ranking.join([batch.rank(self.scores(batch.users), k, self.graph) for batch in batches])

    def most_popular(self) -> Ranking:
        k = max(self.config["topk"])
        return (
            most_popular(self.data.test, self.graph, k) if self.other_test is None else self.other_test.most_popular(k)
        )


def from_checkpoint(
    checkpoint: PathLike, dataset: str | None, named: ModelChoice | None, settings: dict[str, Any]
) -> Subject:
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
    return Subject(config, data, lambda users: all_scores(model, users).clone(), description, model, other_test)


def _aligned(ids: np.ndarray, vectors: np.ndarray, wanted: np.ndarray) -> tuple[torch.Tensor, np.ndarray]:
    """The vectors in the dataset's order, and which of its ids have none."""
    rows = pd.Index(ids).get_indexer(wanted)
    missing = rows < 0
    missing[0] = False
    aligned = np.zeros((len(wanted), vectors.shape[1]), np.float32 if vectors.dtype.itemsize <= 4 else np.float64)
    aligned[rows >= 0] = vectors[rows[rows >= 0]]
    return torch.from_numpy(aligned), missing


def from_embeddings(
    source: PathLike | pd.DataFrame, dataset: str | None, allow_missing: bool, settings: dict[str, Any]
) -> Subject:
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
    return Subject(config, data, scores, description)
