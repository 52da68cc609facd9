"""A checkpoint's vectors, for a vector index."""

import logging
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import pandas as pd
import torch
from recbole.utils.argument_list import dataset_arguments
from torch import Tensor

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import PathLike, check_writable
from recbole_hetrofair.common.interfaces import Model
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.reranked import Reranked, RerankedModel
from recbole_hetrofair.models.reranker import Reranker
from recbole_hetrofair.models.scoring import all_scores, user_batches
from recbole_hetrofair.reranking.candidates import Candidates
from recbole_hetrofair.reranking.compensation import compensation, inverse_degrees
from recbole_hetrofair.reranking.recipe import to_relevance
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.workflows.embeddings import Embeddings
from recbole_hetrofair.workflows.results import computed_settings

logger = logging.getLogger(__name__)

# With these, an audit splits the data and measures as the run did.
DATA_KEYS = (
    *dataset_arguments,
    *("dataset", "protocol", "seed", "valid_ratio", "valid_split", "train_on_valid", "eval_args", "repeatable"),
    *("topk", "head_ratio", "metric_decimal_place"),
)
_CHECKED_USERS = 32

Statistic = Callable[[np.ndarray, Candidates], np.ndarray]


def _recbole_vectors(model: Model) -> tuple[Tensor, Tensor]:
    """RecBole's models have no common way to give vectors, so try the usual places and check the scores."""
    users = torch.arange(min(_CHECKED_USERS, model.n_users))
    with model.reranker.suspended() if hasattr(model, "reranker") else nullcontext():
        scores = all_scores(model, users)
    for names in (("restore_user_e", "restore_item_e"), ("user_embedding", "item_embedding")):
        left, right = (getattr(table, "weight", table) for table in (getattr(model, name, None) for name in names))
        if isinstance(left, Tensor) and isinstance(right, Tensor) and left.shape[1:] == right.shape[1:]:
            products = left[users] @ right.T
            if products.shape == scores.shape and torch.allclose(products, scores.to(products), 1e-3, 1e-6):
                return left, right
    raise HetroFairError(
        f"{type(model).__name__} does not rank by dot products, so it has no vectors to export. "
        "Use `hetrofair recommend`."
    )


def _per_user(users: Tensor, items: Tensor, reranker: Reranker, statistic: Statistic) -> Tensor:
    """A statistic of each user's row of dot products."""
    batches = user_batches(torch.arange(len(users)), len(items))
    rows = (statistic((users[batch] @ items.T).numpy(), reranker.candidates(batch.numpy())) for batch in batches)
    return torch.from_numpy(np.concatenate(list(rows))).to(users)


def _reranked(users: Tensor, items: Tensor, model: RerankedModel) -> tuple[Tensor, Tensor]:
    """Each step of the re-ranking is a dot product too, with more features."""
    reranker, recipe, prices = (
        model.reranker,
        model.reranker.recipe(model.own_scores),
        model.reranker.prices(model.own_scores),
    )
    popularity, ones = reranker.graph.item_degree, (users.new_ones(len(users), 1), items.new_ones(len(items), 1))

    def column(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(items)[:, None]

    if recipe.popularity_weight:
        mean, factor = _per_user(users, items, reranker, lambda rows, among: np.hstack(among.standardise(rows))).split(
            1, 1
        )
        users = torch.cat([users * factor, -mean * factor, ones[0]], dim=1)
        items = torch.cat([items, ones[1], column(recipe.popularity_term(popularity))], dim=1)
    if recipe.alpha:
        scale = recipe.alpha * _per_user(
            users, items, reranker, lambda rows, among: compensation(rows, among, recipe.beta)[1]
        )
        damping = column(inverse_degrees(popularity))
        users = torch.cat([users, scale * recipe.beta * users, scale * (1 - recipe.beta)], dim=1)
        items = torch.cat([items, damping * items, damping], dim=1)
    if prices is not None:
        factor = _per_user(users, items, reranker, lambda rows, among: to_relevance(rows, among, recipe))
        users, items = (
            torch.cat([users * factor, (factor > 0).to(users)], dim=1),
            torch.cat([items, -column(prices)], dim=1),
        )
    return users, items


def _ranking_vectors(model: Model, model_only: bool) -> tuple[Tensor, Tensor]:
    users, items = model.vectors() if isinstance(model, GraphRecommender) else _recbole_vectors(model)
    if model_only or not isinstance(model, Reranked) or not model.reranker.active:
        return users, items
    if model.reranker.settings.blend_weight > 0:
        raise HetroFairError(
            "This checkpoint blends in an item-to-item term, so no dot product of short vectors ranks as it "
            "does. Use `hetrofair recommend`, or add --model_only for the vectors before re-ranking."
        )
    return _reranked(users.cpu(), items.cpu(), model)


@torch.no_grad()
def export(
    checkpoint: PathLike,
    output: PathLike | None = None,
    model_only: bool = False,
    data_path: PathLike | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Vectors whose dot products rank as the model does: the columns kind and id, then the features.

    `output` gets them as a .npz file. `model_only` leaves out the blend and the compensation.
    """
    if output is not None:
        check_writable(output)
    config, data, model = pipeline.restore(checkpoint, general_only=True, data_path=data_path and str(data_path))
    with thread_limit(threads):
        users, items = _ranking_vectors(model, model_only)
    if untrained := np.count_nonzero(graph_of(data.train.dataset).user_degree[1:] == 0):
        logger.warning(
            "%d users have no training row, so their vectors are untrained. Give them popular items.", untrained
        )
    (user_ids, item_ids), settings = data.ids(), computed_settings(config)
    user_vectors, item_vectors = (side[1:].detach().cpu().numpy() for side in (users, items))
    data_settings = {key: settings[key] for key in DATA_KEYS if key in settings}
    embeddings = Embeddings(user_ids[1:], item_ids[1:], user_vectors, item_vectors, data_settings)
    if output is not None:
        embeddings.save(output)
    return embeddings.to_frame()
