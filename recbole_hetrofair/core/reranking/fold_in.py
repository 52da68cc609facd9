"""Folding in: a user vector for a history that no training saw.

The user starts from h(0) = 0, and each layer's update of the user is run on the items' stored states.
"""

from collections.abc import Mapping

import numpy as np

_LARGEST_EXPONENT = 60  # keeps exp() finite in float32
_LEAST_SCALE = 1e-12


def _linear_messages(arrays: Mapping[str, np.ndarray], rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """Return each item's messages, summed over the layers. For a linear rule, `item_states` is already such a sum."""
    item_degrees = np.maximum(arrays["popularity"][items], 1)
    edge_weights = len(items) ** (rule["r"] - 1) * item_degrees ** -float(rule["r"])
    return edge_weights.astype(np.float32)[:, None] * arrays["item_states"][0, items]


def _attention_messages(arrays: Mapping[str, np.ndarray], rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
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


def messages(arrays: Mapping[str, np.ndarray], rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """Return what each of these items adds to the user's vector, as items x features."""
    propagate = _attention_messages if "delta" in rule else _linear_messages
    unscaled = propagate(arrays, rule, items)
    scale = np.linalg.norm(unscaled.sum(axis=0)) if rule["cosine"] else rule["n_layers"] + 1
    return unscaled / max(float(scale), _LEAST_SCALE)
