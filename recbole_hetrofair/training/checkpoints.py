"""Checkpoints of tensors and plain data only, so that loading one runs no code."""

import enum
import os
import secrets
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from recbole_hetrofair.config.build import plain_settings
from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.files import PathLike, check_version, replacing, slug
from recbole_hetrofair.interfaces import Model, RunConfig

FORMAT = "hetrofair-checkpoint"
FORMAT_VERSION = 1
_KIND = "__kind__"


def new_path(config: RunConfig) -> str:
    """A name that no parallel run shares."""
    name = f"{config['model']}-{slug(config['dataset'])}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}.pth"
    return os.path.join(config["checkpoint_dir"], name)


def _encode(value: Any) -> Any:
    """Several of RecBole's models keep their weights in numpy and scipy objects."""
    if isinstance(value, torch.Tensor):
        return value.detach()
    if isinstance(value, np.generic):
        return value.item()
    if sp.issparse(value):
        rows = value.tocsr()
        parts = _encode([rows.data, rows.indices, rows.indptr])
        return {_KIND: "sparse", "format": value.format, "shape": list(value.shape), "parts": parts}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        kind = "matrix" if isinstance(value, np.matrix) else "array"
        return {_KIND: kind, "data": torch.from_numpy(np.array(value, subok=False, order="C", copy=None))}
    if isinstance(value, Mapping):
        return {_encode(key): _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_encode, value))
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError(type(value).__name__)


def _decode(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_decode, value))
    if not isinstance(value, dict):
        return value
    if value.get(_KIND) == "sparse":
        return sp.csr_matrix(tuple(_decode(value["parts"])), shape=value["shape"]).asformat(value["format"])
    if _KIND in value:
        return value["data"].numpy().view(np.matrix if value[_KIND] == "matrix" else np.ndarray)
    return {key: _decode(item) for key, item in value.items()}


def _stored_setting(value: Any) -> Any:
    try:
        return _encode(value)
    except TypeError:  # a stock script may keep anything in its config
        return value.name if isinstance(value, enum.Enum) else str(value)


def weights_of(model: Model) -> dict[str, Any]:
    """A copy of the model's state, without cached outputs."""
    other = {key: value for key, value in model.other_parameter().items() if not key.startswith("restore_")}
    state = {key: tensor.detach().to("cpu", copy=True) for key, tensor in model.state_dict().items()}
    return {"state_dict": state, "other_parameter": other}


def load_weights(model: Model, weights: Mapping[str, Any]) -> None:
    try:
        model.load_state_dict(weights["state_dict"])
    except RuntimeError as error:
        detail = str(error).splitlines()[-1].strip()
        raise HetroFairError(f"The checkpoint does not fit this model: {detail} Use its own settings.") from error
    other = weights.get("other_parameter") or {}
    model.load_other_parameter(
        {key: value.to(model.device) if torch.is_tensor(value) else value for key, value in other.items()}
    )


def write_checkpoint(path: PathLike, config: RunConfig, content: Mapping[str, Any]) -> None:
    settings = {key: _stored_setting(value) for key, value in plain_settings(config).items()}
    # Absolute, so that the checkpoint finds its data from any folder.
    settings["data_path"] = os.path.abspath(settings["data_path"])
    try:
        stored = {**_encode(content), "format": FORMAT, "format_version": FORMAT_VERSION, "config": settings}
    except TypeError as error:
        raise HetroFairError(
            f"{config['model']} keeps a {error} in other_parameter, which a checkpoint cannot hold safely. "
            "Keep tensors, arrays and plain values there."
        ) from error
    with replacing(path) as partial, partial.open("wb") as file:
        torch.save(stored, file)


def read_checkpoint(path: PathLike) -> dict[str, Any]:
    if not Path(path).is_file():
        raise HetroFairError(f"There is no checkpoint at {path}. A run prints the name of its own.")
    try:
        # PyTorch stores checksums and does not verify them.
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(damaged)
        content = torch.load(path, map_location="cpu", weights_only=True)
        kind, version = content["format"], content["format_version"]
    except Exception as error:  # a damaged archive can fail in any way
        raise HetroFairError(
            f"{path} is corrupt, or is not a checkpoint written with recbole_hetrofair (pickled objects are never "
            "loaded). Use another checkpoint, or train again."
        ) from error
    check_version(path, version if kind == FORMAT else None, FORMAT_VERSION)
    return _decode(content)
