"""RecBole's caches of datasets and loaders, valid only for the files and settings that made them.

A cache is RecBole's pickle followed by a seal, which is compared before anything is unpickled.
"""

import logging
import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import torch
from recbole.data import dataset as dataset_classes
from recbole.utils import ModelType
from recbole.utils.argument_list import dataset_arguments

from recbole_hetrofair.config.build import OPERATIONAL_KEYS
from recbole_hetrofair.config.keys import CACHE_KEYS, keys_read_in
from recbole_hetrofair.core.common.files import digest, replacing
from recbole_hetrofair.core.common.interfaces import Loader, Original, RunConfig, Split
from recbole_hetrofair.core.data.locate import dataset_digest, dataset_limits, locate_dataset
from recbole_hetrofair.training.protocols import SPLIT_KEYS
from recbole_hetrofair.version import __version__

logger = logging.getLogger(__name__)

_MARK = b"hetrofair-cache:"
_SEAL_BYTES = len(_MARK) + len(digest(None))
_NOWHERE = os.path.join(os.devnull, "none")
_CLASS_NAMES = {ModelType.SEQUENTIAL: "SequentialDataset", ModelType.KNOWLEDGE: "KnowledgeBasedDataset"}


def _dataset_class(config: RunConfig) -> str:
    own = f"{config['model']}Dataset"
    return own if hasattr(dataset_classes, own) else _CLASS_NAMES.get(config["MODEL_TYPE"], "Dataset")


def dataset_path(config: RunConfig) -> Path:
    return Path(config["checkpoint_dir"], f"{config['dataset']}-{_dataset_class(config)}.pth")


def loaders_path(config: RunConfig) -> Path:
    return Path(config["checkpoint_dir"], f"{config['dataset']}-for-{config['model']}-dataloader.pth")


def _seal(config: RunConfig, keys: set[str]) -> bytes:
    keys = (keys | set(dataset_arguments)) - OPERATIONAL_KEYS - CACHE_KEYS - {"device"}
    files = dataset_digest(locate_dataset(Path(config["data_path"]), config["data_source"]))
    return _MARK + digest([__version__, files, _dataset_class(config), {key: config[key] for key in keys}]).encode()


def _loaders_seal(config: RunConfig) -> bytes:
    return _seal(
        config, {*keys_read_in("data"), *SPLIT_KEYS, "eval_type", "valid_neg_sample_args", "test_neg_sample_args"}
    )


def _stored_seal(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SEAL_BYTES))
        return file.read()


def _load(path: Path, seal: bytes) -> object:
    if _stored_seal(path) == seal:
        try:
            with path.open("rb") as file:
                content = pickle.load(file)
        except Exception:  # a damaged pickle can fail in any way
            logger.warning("The cache %s is damaged, and is not used.", path)
            return None
        logger.info("Using the cache %s", path)
        return content
    if path.exists():
        logger.warning("The cache %s comes from other files or settings, and is not used.", path)
    return None


def _save(config: RunConfig, path: Path, content: object, seal: bytes) -> None:
    with replacing(path, limits=dataset_limits(config["data_path"])) as partial, partial.open("wb") as file:
        pickle.dump(content, file)
        file.write(seal)


@contextmanager
def _with(config: RunConfig, **values: object) -> Iterator[None]:
    before = {key: config[key] for key in values}
    config.final_config_dict |= values
    try:
        yield
    finally:
        config.final_config_dict |= before


@contextmanager
def ours_hidden(config: RunConfig, key: str, default: Path) -> Iterator[None]:
    """A run that uses nothing of ours must not inherit a protocol through a cache."""
    is_ours = _stored_seal(Path(config[key] or default)).startswith(_MARK)
    with _with(config, **{key: _NOWHERE} if is_ours else {}):
        yield


def dataset(config: RunConfig, create: Original) -> Split:
    asked = config["save_dataset"] or config["dataset_save_path"]
    seal = _seal(config, {*keys_read_in("data/dataset"), "split_seed"}) if asked else b""
    found = _load(Path(config["dataset_save_path"] or dataset_path(config)), seal) if asked else None
    if isinstance(found, dataset_classes.Dataset):
        found.config, found.dataset_path = config, config["data_path"]
        return found
    with _with(config, dataset_save_path=_NOWHERE, save_dataset=False):
        created = create(config)
    if config["save_dataset"]:
        _save(config, dataset_path(config), created, seal)
    return created


def save_loaders(config: RunConfig, loaders: Sequence[Loader]) -> None:
    """In RecBole's form, but the loaders keep their generators."""
    with_states = [(loader, loader.generator.get_state()) for loader in loaders]
    _save(config, loaders_path(config), with_states, _loaders_seal(config))


def load_loaders(config: RunConfig) -> tuple[Loader, ...] | None:
    if not (config["save_dataloaders"] or config["dataloaders_save_path"]):
        return None
    found = _load(Path(config["dataloaders_save_path"] or loaders_path(config)), _loaders_seal(config))
    if not isinstance(found, list):
        return None
    for loader, state in found:
        config["data_fingerprint"] = loader.config["data_fingerprint"]
        vars(config)["training_fingerprint"] = vars(loader.config).get("training_fingerprint")
        loader.generator = loader.sampler.generator = torch.Generator().set_state(state)
        loader.dataset.config = config
        loader.update_config(config)
    return tuple(loader for loader, _ in found)
