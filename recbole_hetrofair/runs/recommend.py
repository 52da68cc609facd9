"""Top-k lists with the original ids."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import torch

from recbole_hetrofair.config.own_losses import LossChoice
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.core.common.errors import HetroFairError, check_count, some
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.batches import HeldOutBatch
from recbole_hetrofair.evaluation.collector import graph_of, pairs_of
from recbole_hetrofair.evaluation.scoring import all_scores, user_batches
from recbole_hetrofair.training import pipeline

logger = logging.getLogger(__name__)

Users: TypeAlias = Iterable[Any] | pd.DataFrame | None

_SCHEMA = pa.schema({"user_id": pa.string(), "item_id": pa.string(), "rank": pa.int64(), "score": pa.float64()})


def _user_numbers(users: Users, user_ids: np.ndarray) -> torch.Tensor:
    if users is None:
        return torch.arange(1, len(user_ids))
    if isinstance(users, pd.DataFrame):
        if "user_id" not in users:
            raise HetroFairError("The DataFrame of users has no column user_id. Add it, or pass the ids themselves.")
        users = users["user_id"]
    wanted = list(dict.fromkeys(map(str, [users] if isinstance(users, str | int) else users)))
    numbers = {text: number for number, text in enumerate(user_ids[1:].tolist(), 1)}
    if missing := [text for text in wanted if text not in numbers]:
        raise HetroFairError(f"Unknown user {some(missing)}: not in this model's dataset. Ids must match as typed.")
    return torch.tensor([numbers[text] for text in wanted], dtype=torch.int64)


def _known_items(config: RunConfig, data: pipeline.Data) -> BipartiteGraph:
    users, items = np.concatenate([pairs_of(split) for split in data.known_splits(config)], axis=1)
    return BipartiteGraph(users, items, data.dataset.user_num, data.dataset.item_num)


def recommend_in_batches(
    checkpoint: PathLike,
    users: Users = None,
    k: int = 20,
    data_path: PathLike | None = None,
    threads: int | None = None,
    model: ModelChoice | None = None,
    use_gpu: bool = True,
    gpu_id: int | str | None = None,
    loss_type: LossChoice | None = None,
    aux_loss: LossChoice | list[LossChoice] | None = None,
    hits: bool = False,
) -> Iterator[pd.DataFrame]:
    """`recommend`, a few hundred users at a time."""
    check_count("k", k)
    config, data, trained = pipeline.restore(
        checkpoint,
        general_only=True,
        data_path=data_path and str(data_path),
        model=model,
        use_gpu=use_gpu,
        gpu_id=gpu_id,
        loss_type=loss_type,
        aux_loss=aux_loss,
    )
    user_ids, item_ids = data.ids()
    known = _known_items(config, data)
    graph = graph_of(data.train.dataset)
    test = BipartiteGraph(*pairs_of(data.test.dataset), graph.n_users, graph.n_items).matrix if hits else None
    numbers = _user_numbers(users, user_ids)
    if untrained := user_ids[numbers.numpy()[graph.user_degree[numbers.numpy()] == 0]].tolist():
        logger.warning(
            "%d users have no training interaction, and get the popular items: %s.", len(untrained), some(untrained)
        )

    @torch.no_grad()
    @thread_limit(threads)
    def top_lists(batch: torch.Tensor) -> pd.DataFrame:
        scores = all_scores(trained, batch).cpu().clone()
        nothing = torch.zeros(0, dtype=torch.int64)
        unjudged = HeldOutBatch(batch, known.history(batch), nothing, nothing)
        top = unjudged.rank(scores, min(k, len(item_ids)), graph).top_items
        rows, places = np.nonzero(top)
        items = top[rows, places]
        columns = user_ids[batch.numpy()[rows]], item_ids[items], places + 1, scores.numpy()[rows, items].astype(float)
        lists = pd.DataFrame(dict(zip(_SCHEMA.names, columns, strict=True)))
        return lists if test is None else lists.assign(hit=test[batch.numpy()].toarray()[rows, items] > 0)

    if not len(numbers):
        return iter([(_SCHEMA.append(pa.field("hit", pa.bool_())) if hits else _SCHEMA).empty_table().to_pandas()])
    return map(top_lists, user_batches(numbers, len(item_ids)))


def recommend(
    checkpoint: PathLike,
    users: Users = None,
    k: int = 20,
    data_path: PathLike | None = None,
    threads: int | None = None,
    model: ModelChoice | None = None,
    use_gpu: bool = True,
    gpu_id: int | str | None = None,
    loss_type: LossChoice | None = None,
    aux_loss: LossChoice | list[LossChoice] | None = None,
    hits: bool = False,
) -> pd.DataFrame:
    """Top-k lists from a run's checkpoint. An item that the user has in the training or validation data is left out.

    Args:
        checkpoint: The file that `run` wrote. For a model file, use `load`.
        users: User ids, or a DataFrame with the column user_id; by default all.
        k: The length of each list.
        data_path: The folder that holds the dataset's folder, if it has moved.
        threads: How many to compute on; by default all cores.
        model: The checkpoint's model, if it is your own: `path/to/file.py:Class`, `module:Class` or the class.
        use_gpu: False computes on the CPU, even where there is a GPU.
        gpu_id: Which GPU to compute on; by default the first.
        loss_type: The checkpoint's loss, if it is your own.
        aux_loss: Its auxiliary losses, if any is your own.
        hits: Add the column `hit`, which is true where the user has that item in the test data.

    Returns:
        The columns user_id, item_id, rank and score.
    """
    batches = recommend_in_batches(
        checkpoint, users, k, data_path, threads, model, use_gpu, gpu_id, loss_type, aux_loss, hits
    )
    return pd.concat(batches, ignore_index=True)
