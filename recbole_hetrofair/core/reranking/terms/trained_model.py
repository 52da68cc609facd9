"""The trained model's own score. In a model file, that is the dot product of a user's and an item's vectors."""

import functools
from collections.abc import Mapping

import numpy as np

from recbole_hetrofair.core.reranking.queries import Queries
from recbole_hetrofair.core.reranking.terms.base import LEAST_DEVIATION, Arrays, Term, TermInputs

_LEAST_SQUARED_NORM = 1e-24
_LARGEST_EXPONENT = 60  # keeps exp() finite in float32
_LEAST_SCALE = 1e-12


def _linear_messages(arrays: Arrays, rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """Return each item's messages, summed over the layers. For a linear rule, `item_states` is already such a sum."""
    item_degrees = np.maximum(arrays["popularity"][items], 1)
    edge_weights = len(items) ** (rule["r"] - 1) * item_degrees ** -float(rule["r"])
    return edge_weights.astype(np.float32)[:, None] * arrays["item_states"][0, items]


def _attention_messages(arrays: Arrays, rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """Return each item's messages, summed over the layers. Each layer's attention depends on the user's last state."""
    states = arrays["item_states"][:, items]  # layers x items x features
    item_degrees = np.maximum(arrays["popularity"][items], 1.0)
    edge_weights = (len(items) * item_degrees) ** -0.5 / rule["delta"]
    least_logit = 0 if rule["relu"] else -_LARGEST_EXPONENT
    user_state = np.zeros(states.shape[2], np.float32)
    summed = np.zeros_like(states[0])
    for item_states, layer_weight in zip(states, arrays["layer_weights"], strict=True):
        logits = np.maximum((item_states @ user_state)[:, None] * layer_weight, least_logit)
        layer_messages = edge_weights.astype(np.float32)[:, None] * (1 + np.exp(-logits)) * item_states
        user_state = layer_messages.sum(axis=0)
        summed += layer_messages
    return summed


def _messages(arrays: Arrays, rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """Return what each of these items adds to the user's vector, as items x features.

    This folds in a history that no training saw. The user starts from h(0) = 0, and each layer's update of the user is
    run on the items' stored states.
    """
    propagate = _attention_messages if "delta" in rule else _linear_messages
    unscaled = propagate(arrays, rule, items)
    scale = np.linalg.norm(unscaled.sum(axis=0)) if rule["cosine"] else rule["n_layers"] + 1
    return unscaled / max(float(scale), _LEAST_SCALE)


class TrainedModel(Term):
    """This term has no `fit`. Its scores are computed beforehand, in large blocks, and come with the queries."""

    name = "model"

    @classmethod
    def applies(cls, inputs: TermInputs) -> bool:
        return False

    def scores(self, queries: Queries) -> np.ndarray:
        assert queries.model_scores is not None
        return queries.model_scores

    @property
    def folds_in(self) -> bool:
        """Whether it can make a vector for a history that no training saw."""
        return self.settings["fold_in"] is not None

    def is_trained(self, user: int) -> bool:
        """Return whether training saw this user. Any other user has a vector of zeros, or none."""
        return 0 < user < len(self._has_vector) and self._has_vector[user]

    @functools.cached_property
    def _has_vector(self) -> list[bool]:
        return np.asarray(self.arrays["user_vectors"].any(axis=1)).tolist()

    def vector_of(self, history: np.ndarray) -> np.ndarray:
        """Return a user vector that is folded in from these items."""
        return _messages(self.arrays, self.settings["fold_in"], history).sum(axis=0)

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Return every item's score for these users' vectors: the dot product, and the item's offset if it has one."""
        scores = vectors @ self.arrays["item_vectors"].T
        if "item_offsets" in self.arrays:
            scores += self.arrays["item_offsets"]
        return scores

    @functools.cached_property
    def _item_norms(self) -> np.ndarray:
        vectors = self.arrays["item_vectors"]
        squared_norms = np.einsum("if,if->i", vectors, vectors)
        return np.sqrt(np.maximum(squared_norms, _LEAST_SQUARED_NORM))

    def similarities(self, items: np.ndarray, n_items: int) -> np.ndarray:
        """Return the cosine similarities of the item vectors, as `items` x all items."""
        unit_vectors = self.arrays["item_vectors"][items] / self._item_norms[items, None]
        return unit_vectors @ self.arrays["item_vectors"].T / self._item_norms

    def contributions(self, query: Queries, items: np.ndarray) -> np.ndarray:
        """Return history x `items`. This is approximate for a known user, whose own trained vector it leaves out."""
        history = query.ranks.indices
        item_vectors = self.arrays["item_vectors"]
        rule = self.settings["fold_in"]
        messages = _messages(self.arrays, rule, history) if self.folds_in else item_vectors[history]
        deviation = self.products(messages.sum(axis=0)).std()
        return messages @ item_vectors[items].T / max(deviation, LEAST_DEVIATION)
