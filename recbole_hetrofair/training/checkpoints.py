"""Checkpoints of tensors and plain data only, so that loading one runs no code."""

import enum
import os
import secrets
import shlex
import time
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch

from recbole_hetrofair.config.build import plain_settings, reranking_digest
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_version, replacing, slug
from recbole_hetrofair.core.common.interfaces import Model, RunConfig
from recbole_hetrofair.core.data.locate import dataset_limits
from recbole_hetrofair.training import plain_data
from recbole_hetrofair.training.migration import migrated

FORMAT = "hetrofair-checkpoint"
FORMAT_VERSION = 4
RANKED = "-ranked-"
# Where RecBole's models, and ours, keep output embeddings between evaluations.
CACHED_OUTPUTS = ("restore_user_e", "restore_item_e", "restore_entity_e", "restore_vectors")


def new_path(config: RunConfig) -> str:
    """A name that no parallel run shares."""
    name = f"{config['model']}-{slug(config['dataset'])}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}.pth"
    return os.path.join(config["checkpoint_dir"], name)


def name_of_training(checkpoint: PathLike) -> str:
    """What the names of one training's checkpoints share."""
    return Path(checkpoint).stem.partition(RANKED)[0]


def path_of_reranking(training: str, config: RunConfig) -> Path:
    """Each re-ranking of a training has a checkpoint of its own, since results refer to them."""
    return Path(config["checkpoint_dir"], f"{training}{RANKED}{reranking_digest(config)}.pth")


def _stored_setting(value: Any) -> Any:
    try:
        return plain_data.encode(value, objects=False)
    except TypeError:  # a RecBole script may keep anything in its config
        return value.name if isinstance(value, enum.Enum) else str(value)


def other_parameters(model: Model, with_cached_outputs: bool = False) -> dict[str, Any]:
    other = model.other_parameter().items()
    return {key: value for key, value in other if with_cached_outputs or key not in CACHED_OUTPUTS}


def weights_of(model: Model, with_cached_outputs: bool = False) -> dict[str, Any]:
    """A copy of the model's state."""
    state = {key: plain_data.snapshot(value) for key, value in model.state_dict().items()}
    return {"state_dict": state, "other_parameter": other_parameters(model, with_cached_outputs)}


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


def _storable(values: Mapping[str, Any], model: str) -> dict[str, Any]:
    stored = {}
    for key, value in values.items():
        try:
            stored[key] = plain_data.encode(value)
        except (TypeError, RecursionError) as error:
            warnings.warn(
                f"{model}.{key} cannot be stored without a pickle ({error}), so loading leaves it as the model built "
                "it. Keep tensors, arrays, modules and plain values there.",
                stacklevel=1,
            )
    return stored


def write_checkpoint(path: PathLike, config: RunConfig, content: Mapping[str, Any]) -> None:
    settings = {key: _stored_setting(value) for key, value in plain_settings(config).items()}
    # The path is absolute, so that the checkpoint finds its data from any folder. Scripts read the device.
    settings |= {"data_path": os.path.abspath(settings["data_path"]), "device": config["device"]}
    other = _storable(content.get("other_parameter") or {}, config["model"])
    stored = plain_data.encode({**content, "other_parameter": None}) | {"other_parameter": other}
    stored |= {"format": FORMAT, "format_version": FORMAT_VERSION, "config": settings}
    if training_fingerprint := vars(config).get("training_fingerprint"):
        stored["training_fingerprint"] = training_fingerprint
    with replacing(path, limits=dataset_limits(config["data_path"])) as partial, partial.open("wb") as file:
        try:
            torch.save(stored, file)
        except RuntimeError as error:
            # PyTorch hides a failed write, or Ctrl-C, behind its failure to close the archive.
            raise error.__context__ or error from None


def read_checkpoint(path: PathLike, any_tensors: bool = False) -> dict[str, Any]:
    """`any_tensors` also admits a file of tensors that a user's own trainer saved."""
    if not Path(path).is_file():
        raise HetroFairError(f"There is no checkpoint at {path}. A run prints the name of its own.")
    try:
        # PyTorch stores checksums and does not verify them.
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(damaged)
        with warnings.catch_warnings(action="ignore") if _is_from_recbole(path) else nullcontext():
            content = torch.load(path, map_location="cpu", weights_only=True)
        if any_tensors and "format" not in content:
            return content
        kind, version = content["format"], content["format_version"]
    except Exception as error:  # a damaged archive can fail in any way
        if _is_from_recbole(path):
            raise HetroFairError(
                f"{path} was written by RecBole alone, and pickled objects are never loaded unasked. If you trust it, "
                f"bring it over: hetrofair import-checkpoint {shlex.quote(str(path))} --output=NEW.pth --allow_pickle"
            ) from error
        raise HetroFairError(
            f"{path} is corrupt, or is not a checkpoint written with recbole_hetrofair (pickled objects are never "
            "loaded). Use another checkpoint, or train again."
        ) from error
    check_version(path, version if kind == FORMAT else None, FORMAT_VERSION)
    return migrated(plain_data.decode(content))


def _is_from_recbole(path: PathLike) -> bool:
    """Its Config is pickled first, near the start of an archive that is not compressed."""
    with Path(path).open("rb") as file:
        return b"recbole.config.configurator" in file.read(4096)
