"""Any state of a model as tensors and plain values, which load without running code."""

import collections
import copy
import enum
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

_KIND = "__kind__"
_COLLECTIONS: dict[str, type] = {"set": set, "frozenset": frozenset, "deque": collections.deque}
_FACTORIES: dict[str, type] = {kind.__name__: kind for kind in (list, dict, set, int, float)}
_AS_THEY_ARE = (bool, int, float, str, bytes, complex, torch.device, torch.dtype, type(None))


class _Attributes(dict[str, Any]):
    """The state of an object whose class only the model knows. It is loaded into the model's own instance."""


def _attributes(value: object) -> dict[str, Any]:
    if isinstance(value, torch.nn.Module):
        return dict(value.state_dict())
    if isinstance(value, type | enum.Enum | types.FunctionType | types.ModuleType) or not hasattr(value, "__dict__"):
        raise TypeError(type(value).__name__)
    return vars(value)


def encode(value: Any, objects: bool = True) -> Any:
    """Raises TypeError for what has no plain form."""
    if isinstance(value, torch.Tensor):
        return value.detach().cpu()
    if isinstance(value, np.generic):
        return encode(value.item())
    if type(value) in _AS_THEY_ARE:
        return value
    if sp.issparse(value):
        rows = value.tocsr()
        parts = encode([rows.data, rows.indices, rows.indptr])
        return {_KIND: "sparse", "format": value.format, "shape": list(value.shape), "parts": parts}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufc":
            cells = encode(value.ravel().tolist(), objects)
            return {_KIND: "cells", "dtype": value.dtype.str, "shape": list(value.shape), "cells": cells}
        kind = "matrix" if isinstance(value, np.matrix) else "array"
        return {_KIND: kind, "data": torch.from_numpy(np.array(value, subok=False, order="C", copy=None))}
    if isinstance(value, Mapping):
        items = {encode(key, False): encode(item, objects) for key, item in value.items()}
        factory = getattr(getattr(value, "default_factory", None), "__name__", None)
        if isinstance(value, collections.Counter) or factory in _FACTORIES:
            return {_KIND: "defaults", "factory": factory, "items": items}
        return items
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(encode(item, objects) for item in value)
    if type(value) in _COLLECTIONS.values():
        return {_KIND: type(value).__name__, "items": [encode(item, False) for item in value]}
    if not objects:
        raise TypeError(type(value).__name__)
    return {_KIND: "object", "attributes": encode(_attributes(value))}


def decode(value: Any) -> Any:
    """What is decoded already stays as it is."""
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if type(value) is not dict:
        return value
    kind = value.get(_KIND)
    if kind is None:
        return {key: decode(item) for key, item in value.items()}
    if kind == "sparse":
        return sp.csr_matrix(tuple(decode(value["parts"])), shape=value["shape"]).asformat(value["format"])
    if kind == "cells":
        return np.fromiter(decode(value["cells"]), object).astype(value["dtype"]).reshape(value["shape"])
    if kind == "defaults":
        items, factory = decode(value["items"]), _FACTORIES.get(value["factory"])
        return collections.defaultdict(factory, items) if factory else collections.Counter(items)
    if kind == "object":
        return _Attributes(decode(value["attributes"]))
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](decode(value["items"]))
    return value["data"].cpu().numpy().view(np.matrix if kind == "matrix" else np.ndarray)


def _holds_objects(stored: object) -> bool:
    if isinstance(stored, _Attributes):
        return True
    members = stored.values() if isinstance(stored, dict) else stored if isinstance(stored, list | tuple) else ()
    return any(map(_holds_objects, members))


def loaded_into(current: Any, stored: Any) -> Any:
    """`stored`, with each object's state put into the instance that `current` has in its place."""
    if not _holds_objects(stored):
        return stored
    if isinstance(stored, list | tuple):
        return type(stored)(loaded_into(own, part) for own, part in zip(current, stored, strict=True))
    if not isinstance(stored, _Attributes):
        return {key: loaded_into(current.get(key), part) for key, part in stored.items()}
    if isinstance(current, torch.nn.Module):
        current.load_state_dict(stored)
    else:
        vars(current).update(loaded_into(vars(current), dict(stored)))
    return current


def snapshot(value: Any) -> Any:
    """A copy that further training does not change."""
    return value.detach().clone() if isinstance(value, torch.Tensor) else copy.deepcopy(value)
