"""A checkpoint's vectors, for a vector index."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from recbole.utils.argument_list import dataset_arguments

from recbole_hetrofair.config.build import input_files
from recbole_hetrofair.config.own_losses import LossChoice
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.interfaces import Model
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.permissions import read_limits
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.candidates import Candidates
from recbole_hetrofair.core.reranking.dot_products import Vectors, as_dot_products
from recbole_hetrofair.core.reranking.terms import TERMS, ItemTerm
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.scoring import find_vectors, user_batches
from recbole_hetrofair.models.reranking.mixin import Reranked, RerankedModel
from recbole_hetrofair.runs.embeddings import Embeddings
from recbole_hetrofair.runs.results import computed_settings
from recbole_hetrofair.training import pipeline

# With these, an audit splits the data and measures as the run did.
DATA_KEYS = (
    *dataset_arguments,
    *("dataset", "protocol", "seed", "split_seed", "valid_seed", "valid_ratio", "valid_split", "train_on_valid"),
    *("eval_args", "repeatable", "topk", "head_ratio", "metric_decimal_place"),
)


def _reranked(vectors: Vectors, model: RerankedModel) -> Vectors:
    reranker = model.reranker
    _, *added = reranker.weights()
    if reranker.settings.blend_weight or not all(issubclass(TERMS[name], ItemTerm) for name in added):
        raise HetroFairError(
            "This checkpoint blends in an item-to-item term, so no dot product of short vectors ranks as it "
            "does. Use `hetrofair recommend`, or add --model_only for the vectors before re-ranking."
        )

    def batches() -> Iterator[tuple[np.ndarray, Candidates]]:
        for users in user_batches(torch.arange(model.n_users), model.n_items):
            yield users.numpy(), reranker.queries(users.numpy()).candidates

    return as_dot_products(vectors, reranker.blend(model.own_scores), batches)


def _ranking_vectors(model: Model, model_only: bool) -> Vectors:
    found = model.dot_product_vectors() if isinstance(model, Reranked) else find_vectors(model)
    if found is None:
        raise HetroFairError(
            f"{type(model).__name__} does not rank by dot products, so it has no vectors to export. "
            "Use `hetrofair recommend`."
        )
    users, items = found
    if not model_only and isinstance(model, Reranked) and (factors := model.item_factors()) is not None:
        items = items * factors[:, None]
    vectors = Vectors(users.cpu().numpy(), items.cpu().numpy())
    if model_only or not isinstance(model, Reranked) or not model.reranker.active:
        return vectors
    return _reranked(vectors, model)


def _popular_for_untrained(vectors: Vectors, graph: BipartiteGraph) -> Vectors:
    """As in a run, a user with no training interaction gets the popular items. That takes one more feature."""
    is_untrained = graph.user_degree == 0
    if not is_untrained[1:].any():
        return vectors
    users = np.column_stack([np.where(is_untrained[:, None], 0, vectors.users), is_untrained])
    items = np.column_stack([vectors.items, graph.item_degree])
    return Vectors(users.astype(vectors.users.dtype), items.astype(vectors.items.dtype))


@torch.no_grad()
def export(
    checkpoint: PathLike,
    output: PathLike | None = None,
    model_only: bool = False,
    data_path: PathLike | None = None,
    threads: int | None = None,
    model: ModelChoice | None = None,
    use_gpu: bool = True,
    gpu_id: int | str | None = None,
    loss_type: LossChoice | None = None,
    aux_loss: LossChoice | list[LossChoice] | None = None,
) -> pd.DataFrame:
    """Vectors whose dot products rank as a checkpoint's model does, for a vector index.

    Args:
        checkpoint: The file that `run` wrote.
        output: A .npz file to write them to.
        model_only: Leave out the blend, the compensation and the prices.
        data_path: The folder that holds the dataset's folder, if it has moved.
        threads: How many to compute on; by default all cores.
        model: The checkpoint's model, if it is your own: `path/to/file.py:Class`, `module:Class` or the class.
        use_gpu: False computes on the CPU, even where there is a GPU.
        gpu_id: Which GPU to compute on; by default the first.
        loss_type: The checkpoint's loss, if it is your own.
        aux_loss: Its auxiliary losses, if any is your own.

    Returns:
        A row for each user and each item, with the columns kind and id, and then the features.
    """
    check_outputs({"output": output}, [checkpoint])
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
    check_outputs({"output": output}, input_files(config))
    with thread_limit(threads):
        vectors = _ranking_vectors(trained, model_only)
    vectors = _popular_for_untrained(vectors, graph_of(data.train.dataset))
    user_ids, item_ids = data.ids()
    settings = computed_settings(config)
    data_settings = {key: settings[key] for key in DATA_KEYS if key in settings}
    embeddings = Embeddings(user_ids[1:], item_ids[1:], vectors.users[1:], vectors.items[1:], data_settings)
    if output is not None:
        embeddings.save(output, read_limits([checkpoint]))
    return embeddings.to_frame()
