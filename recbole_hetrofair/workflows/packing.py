"""From a trained model to what its model file holds."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import torch

from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.evaluation.collector import pairs_of, times_of
from recbole_hetrofair.graph.bipartite import binary_matrix
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.reranked import RerankedModel
from recbole_hetrofair.serving.model_file import Content, pack_ids
from recbole_hetrofair.training.pipeline import Data
from recbole_hetrofair.version import __version__


def _users_and_items(data: Data, logged: pd.DataFrame) -> dict[str, np.ndarray]:
    """`logged` holds further pairs of ids that no list may have. A user whom a filter removed whole stays known."""
    (user_ids, item_ids), (users, items) = (ids[1:].tolist() for ids in data.ids()), pairs_of(data.train.dataset)
    logged_items = pd.Index(item_ids).get_indexer(logged["item_id"]) + 1
    logged_users = logged["user_id"][logged_items > 0]
    user_ids = list(dict.fromkeys([*user_ids, *logged_users.unique()]))
    shape = len(user_ids) + 1, len(item_ids) + 1
    removed = binary_matrix(pd.Index(user_ids).get_indexer(logged_users) + 1, logged_items[logged_items > 0], shape)
    removed = removed > binary_matrix(users, items, shape)
    times = times_of(data.train.dataset)
    order = np.lexsort((items if times is None else times, users))
    return {
        "user_ids": pack_ids(user_ids),
        "item_ids": pack_ids(item_ids),
        "history.starts": np.searchsorted(users[order], np.arange(shape[0] + 1)).astype(np.int64),
        "history.items": items[order].astype(np.int32),
        "removed.starts": removed.indptr.astype(np.int64),
        "removed.items": removed.indices.astype(np.int32),
    }


@torch.no_grad()
def pack(
    config: RunConfig, data: Data, model: RerankedModel, logged: pd.DataFrame, figures: Mapping[str, Any]
) -> Content:
    reranker, fold_in = model.eval().reranker, None
    arrays = _users_and_items(data, logged) | {"popularity": reranker.graph.item_degree.astype(np.int32)}
    if reranker.uses_ridge:
        arrays |= {f"weights.{part}": values for part, values in reranker.ridge_weights()._asdict().items()}
    if (prices := reranker.prices(model.own_scores)) is not None:
        arrays["prices"] = prices
    if isinstance(model, GraphRecommender) and not reranker.ridge_alone:
        tensors = dict(zip(("user_vectors", "item_vectors"), model.vectors(), strict=True))
        if model.settings.n_layers and (found := model.fold_in()):
            fold_in = found[0] | {"cosine": model.settings.similarity == "cosine", "n_layers": model.settings.n_layers}
            tensors |= found[1]
        arrays |= {name: tensor.detach().float().cpu().numpy() for name, tensor in tensors.items()}
    scoring = {
        "recipe": reranker.recipe(model.own_scores)._asdict(),
        "recency_power": 0.0 if reranker.graph.recency_ranks is None else reranker.settings.recency_power,
        "fold_in": fold_in,
    }
    made = {"created": datetime.now(UTC).isoformat(timespec="seconds"), "version": __version__}
    return Content.of(
        arrays, {"model": config["model"], "dataset": config["dataset"], **made, "scoring": scoring, "figures": figures}
    )
