"""A graph model's trained vectors, carried over to a newer snapshot of its log."""

import numpy as np

from recbole_hetrofair.data.histories import Histories
from recbole_hetrofair.data.snapshot import Snapshot, numbers_among
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking.terms import TrainedModel
from recbole_hetrofair.serving.model_file import Content


def _renumbered(vectors: np.ndarray, old_numbers: np.ndarray) -> np.ndarray:
    """Zeros for a user or an item that had no vector."""
    had_vector = (old_numbers > 0) & (old_numbers < vectors.shape[-2])
    return vectors[..., np.where(had_vector, old_numbers, 0), :] * had_vector[:, None]


def _latest_items(histories: Histories) -> np.ndarray:
    """Each user's, or 0."""
    return np.where(np.diff(histories.starts) > 0, histories.items[histories.starts[1:] - 1], 0)


def _fold_in_again(model: TrainedModel, snapshot: Snapshot, users: np.ndarray) -> None:
    """As `history=` does. That is at least as accurate as a vector that was trained without the new rows."""
    for user in users.tolist():
        if model.is_trained(user) and len(history := snapshot.histories.of(user)):
            model.arrays["user_vectors"][user] = model.vector_of(history)


def carried_vectors(content: Content, snapshot: Snapshot, graph: BipartiteGraph) -> TrainedModel | None:
    """A new user gets zeros, and is scored from the history. A new item gets the direction of its users."""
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
    lengths = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    arrays["item_vectors"][untrained] = directions * (typical_length / lengths)
    arrays["popularity"] = graph.item_degree.astype(np.int32)
    model = TrainedModel(arrays, content.scoring["settings"])
    if model.folds_in:
        latest_before = _latest_items(Histories(old["history.starts"], old["history.items"]))[old_users]
        has_new_rows = old_items[_latest_items(snapshot.histories)] != latest_before
        _fold_in_again(model, snapshot, np.flatnonzero(has_new_rows))
    return model
