"""A graph model's trained vectors, carried over to a newer snapshot of its log."""

import numpy as np

from recbole_hetrofair.data.snapshot import Snapshot, numbers_among
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking.terms import TrainedModel
from recbole_hetrofair.serving.model_file import Content


def _renumbered(vectors: np.ndarray, old_numbers: np.ndarray) -> np.ndarray:
    """Zeros for a user or an item that had no vector."""
    had_vector = (old_numbers > 0) & (old_numbers < vectors.shape[-2])
    return vectors[..., np.where(had_vector, old_numbers, 0), :] * had_vector[:, None]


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
    return TrainedModel(arrays, content.scoring["settings"])
