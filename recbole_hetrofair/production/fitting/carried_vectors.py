"""A graph model's trained vectors, carried over to a newer snapshot of its log."""

import numpy as np

from recbole_hetrofair.core.data.histories import Histories
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.terms import TrainedModel
from recbole_hetrofair.production.backtest.snapshot import Snapshot, numbers_among
from recbole_hetrofair.production.serving.model_file import ModelFileData

_LEAST_LENGTH = 1e-12  # so that a vector of zeros can be scaled


def _renumbered(vectors: np.ndarray, old_numbers: np.ndarray) -> np.ndarray:
    """Return the vectors in the new numbering, with zeros for a user or an item that had none."""
    had_vector = (old_numbers > 0) & (old_numbers < vectors.shape[-2])
    return vectors[..., np.where(had_vector, old_numbers, 0), :] * had_vector[:, None]


def _latest_items(histories: Histories) -> np.ndarray:
    """Return the latest item of each user's history, or 0 for an empty history."""
    has_history = np.diff(histories.starts) > 0
    last_places = histories.starts[1:] - 1
    return np.where(has_history, histories.items[last_places], 0)


def _fold_in_again(model: TrainedModel, snapshot: Snapshot, users: np.ndarray) -> None:
    """Replace these users' vectors with ones that are folded in from their histories, as `history=` does in serving.

    That is at least as accurate as a vector that was trained without the new interactions.
    """
    for user in users.tolist():
        if model.is_trained(user) and len(history := snapshot.histories.of(user)):
            model.arrays["user_vectors"][user] = model.vector_of(history)


def carried_vectors(content: ModelFileData, snapshot: Snapshot, graph: BipartiteGraph) -> TrainedModel | None:
    """Return the file's graph model in the snapshot's numbers, or None if the file has none.

    A new user gets zeros, and is scored from the history. A new item gets the direction of its users' vectors, and the
    length of a typical item's.
    """
    old = content.arrays
    if "item_vectors" not in old:
        return None
    old_users = numbers_among(snapshot.user_ids, content.ids("user_ids"))
    old_items = numbers_among(snapshot.item_ids, content.ids("item_ids"))
    arrays = {
        "user_vectors": _renumbered(old["user_vectors"], old_users),
        "item_vectors": _renumbered(old["item_vectors"], old_items),
    }
    if "item_states" in old:
        arrays["item_states"] = _renumbered(old["item_states"], old_items)
    if "layer_weights" in old:
        arrays["layer_weights"] = np.array(old["layer_weights"])

    untrained = np.flatnonzero(~arrays["item_vectors"].any(axis=1))
    directions = graph.matrix[:, untrained].T @ arrays["user_vectors"]
    typical_length = np.median(np.linalg.norm(old["item_vectors"][1:], axis=1))
    lengths = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), _LEAST_LENGTH)
    arrays["item_vectors"][untrained] = directions * (typical_length / lengths)
    arrays["popularity"] = graph.item_degree.astype(np.int32)

    model = TrainedModel(arrays, content.scoring["settings"])
    if model.folds_in:
        # Both are by the snapshot's user, and in the file's item numbers.
        old_histories = Histories(old["history.starts"], old["history.items"])
        latest_before = _latest_items(old_histories)[old_users]
        latest_now = old_items[_latest_items(snapshot.histories)]
        has_new_interactions = latest_now != latest_before
        _fold_in_again(model, snapshot, np.flatnonzero(has_new_interactions))
    return model
