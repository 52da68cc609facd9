"""Which sampler and loaders a run gets, and when it may use RecBole's caches."""

import numpy as np
import torch
from recbole.data import utils
from recbole.data.dataloader import FullSortEvalDataLoader
from recbole.sampler import Sampler
from recbole.utils import ModelType

from recbole_hetrofair.core.common.interfaces import Loader, Original, RunConfig, Split
from recbole_hetrofair.plugin.patching import wraps_function, wraps_method
from recbole_hetrofair.training import caches
from recbole_hetrofair.training.loaders import LazySampler, MatrixLoader


def _is_lean(config: RunConfig) -> bool:
    return bool(config["protocol"]) and not config["repeatable"] and config["MODEL_TYPE"] != ModelType.SEQUENTIAL


def _install_loaders() -> None:
    # The original sampler and loader take gigabytes on a large log, and refuse a user who has every item.
    @wraps_function(utils.create_samplers)
    def create_samplers(original: Original, config: RunConfig, dataset: Split, built_datasets: list[Split]) -> object:
        if not _is_lean(config):
            # RecBole's repeatable sampler counts popularity in the dataset that it is given.
            return original(config, built_datasets[0] if config["protocol"] else dataset, built_datasets)
        phases, alpha, samplers = ["train", "valid", "test"], config["train_neg_sample_args"]["alpha"], []
        for phase in phases:
            distribution = config[f"{phase}_neg_sample_args"]["distribution"]
            sampler = LazySampler(phases, built_datasets, distribution, 1.0 if alpha == "none" else alpha)
            samplers.append(None if distribution == "none" else sampler.set_phase(phase))
        return tuple(samplers)

    @wraps_function(utils.get_dataloader)
    def get_dataloader(original: Original, config: RunConfig, phase: str) -> type:
        loader_class = original(config, phase)
        return MatrixLoader if loader_class is FullSortEvalDataLoader and _is_lean(config) else loader_class

    # full_sort_topk fails for a user who is absent from the test set.
    @wraps_method(FullSortEvalDataLoader, "__init__")
    def know_every_history(
        original: Original,
        self: FullSortEvalDataLoader,
        config: RunConfig,
        dataset: Split,
        sampler: Sampler,
        shuffle: bool = False,
    ) -> None:
        original(self, config, dataset, sampler, shuffle)
        if not self.is_sequential and len(dataset):
            for user in np.flatnonzero(self.uid2items_num == 0):
                self.uid2history_item[user] = torch.tensor(list(sampler.used_ids[user]), dtype=torch.int64)


def _install_caches() -> None:
    """RecBole unpickles any cache that it finds, and compares only some settings and no file."""

    @wraps_function(utils.create_dataset)
    def create_dataset(original: Original, config: RunConfig) -> Split:
        if config["protocol"]:
            return caches.dataset(config, original)
        with caches.ours_hidden(config, "dataset_save_path", caches.dataset_path(config)):
            return original(config)

    @wraps_function(utils.load_split_dataloaders)
    def load_split_dataloaders(original: Original, config: RunConfig) -> object:
        if config["protocol"]:
            return caches.load_loaders(config)
        with caches.ours_hidden(config, "dataloaders_save_path", caches.loaders_path(config)):
            return original(config)

    @wraps_function(utils.save_split_dataloaders)
    def save_split_dataloaders(original: Original, config: RunConfig, dataloaders: tuple[Loader, ...]) -> None:
        (caches.save_loaders if config["protocol"] else original)(config, dataloaders)


def install() -> None:
    _install_loaders()
    _install_caches()
