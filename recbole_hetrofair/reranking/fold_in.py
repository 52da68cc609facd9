"""A vector for a history that no training saw: the user's side of each layer, from h(0) = 0 and the items' states."""

from collections.abc import Mapping

import numpy as np

_LARGEST_EXPONENT = 60


def _linear(arrays: Mapping[str, np.ndarray], rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """`item_states` holds the sum of the layers that send."""
    shares = len(items) ** (rule["r"] - 1) * np.maximum(arrays["popularity"][items], 1) ** -float(rule["r"])
    return shares.astype(np.float32)[:, None] * arrays["item_states"][0, items]


def _attention(arrays: Mapping[str, np.ndarray], rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    states = arrays["item_states"][:, items]
    norms = (len(items) * np.maximum(arrays["popularity"][items], 1.0)) ** -0.5 / rule["delta"]
    user, summed = np.zeros(states.shape[2], np.float32), np.zeros_like(states[0])
    for state, weight in zip(states, arrays["layer_weights"], strict=True):
        gated = np.maximum((state @ user)[:, None] * weight, 0 if rule["relu"] else -_LARGEST_EXPONENT)
        messages = norms.astype(np.float32)[:, None] * (1 + np.exp(-gated)) * state
        user = messages.sum(axis=0)
        summed += messages
    return summed


def messages(arrays: Mapping[str, np.ndarray], rule: Mapping[str, float], items: np.ndarray) -> np.ndarray:
    """What each item adds to the user's vector."""
    sent = (_attention if "delta" in rule else _linear)(arrays, rule, items)
    scale = np.linalg.norm(sent.sum(axis=0)) if rule["cosine"] else rule["n_layers"] + 1
    return sent / max(float(scale), 1e-12)
