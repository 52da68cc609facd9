"""Rotation of a visitor's list. Prices cannot even out one list that everybody gets, and noise can.

The noise has a Gumbel distribution, so the list is a sample without replacement from softmax(scores / strength).
It depends only on the visitor's id, the model's seed and the item, so a visitor gets the same list every time.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

_QUANTILE_BITS = 10
_QUANTILES = (np.arange(1 << _QUANTILE_BITS) + 0.5) / (1 << _QUANTILE_BITS)
_GUMBEL = -np.log(-np.log(_QUANTILES)).astype(np.float32)
# No item's noise exceeds another's by more.
NOISE_RANGE = float(np.ptp(_GUMBEL))
# Odd, with well mixed bits.
_MULTIPLIERS = np.array([0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35], np.uint32)


def _keys(visitor_ids: Sequence[str], seed: int) -> np.ndarray:
    """Return two 32-bit numbers for each visitor."""
    texts = (f"{seed}:{visitor}".encode(errors="surrogatepass") for visitor in visitor_ids)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, "<u4").reshape(-1, 2)


def noise(visitor_ids: Sequence[str], seed: int, items: np.ndarray) -> np.ndarray:
    """Return visitors x items."""
    keys = _keys(visitor_ids, seed)
    bits = (items.astype(np.uint32) * _MULTIPLIERS[0]) ^ keys[:, :1]
    for multiplier in _MULTIPLIERS[1:]:
        bits ^= bits >> 15
        bits += keys[:, 1:]
        bits *= multiplier
    return _GUMBEL[bits >> (32 - _QUANTILE_BITS)]


def made_up_visitors(count: int) -> list[str]:
    """Return ids that stand for the visitors to come. No real id holds a NUL."""
    return [f"\0{number}" for number in range(count)]
