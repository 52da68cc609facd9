"""From a config to data, a model and a trainer; and from a checkpoint back to the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from recbole.data import create_dataset, data_preparation
from recbole.evaluator.register import metrics_dict
from recbole.trainer import Trainer
from recbole.trainer import trainer as original
from recbole.utils import get_trainer, init_seed

from recbole_hetrofair.config.build import check_general, restore_config
from recbole_hetrofair.config.checks import result_keys
from recbole_hetrofair.config.devices import without_device
from recbole_hetrofair.config.names import name_of_recbole_base
from recbole_hetrofair.config.own_models import model_in, named_again, own_model_of
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.interfaces import Interactions, Loader, Model, RunConfig, Split
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.training import checkpoints
from recbole_hetrofair.training.loop import TrainingBatches
from recbole_hetrofair.training.model_repairs import repaired
from recbole_hetrofair.training.protocols import check_fingerprint
from recbole_hetrofair.training.steps import EpochLoss
from recbole_hetrofair.training.trainer import ResumableTrainer


class RecVAETrainer(original.RecVAETrainer, ResumableTrainer):
    """It trains the encoder and the decoder in turn, each with its own optimizer."""

    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {"optimizer": self.optimizer_decoder, "encoder_optimizer": self.optimizer_encoder}


class NCLTrainer(ResumableTrainer):
    """It clusters the embeddings again every `m_step` epochs."""

    def _train_epoch(
        self, train_data: TrainingBatches, epoch_idx: int, loss_func: Any = None, show_progress: bool = False
    ) -> EpochLoss:
        if epoch_idx % self.config["m_step"] == 0:
            self.model.e_step()
        return original.NCLTrainer._train_epoch(self, train_data, epoch_idx, loss_func, show_progress)


# By RecBole's trainer. RaCT's last stage is an ordinary training, and our commands refuse its others.
OUR_TRAINERS: dict[type, type[ResumableTrainer]] = {
    original.Trainer: ResumableTrainer,
    original.TraditionalTrainer: ResumableTrainer,
    original.RaCTTrainer: ResumableTrainer,
    original.RecVAETrainer: RecVAETrainer,
    original.NCLTrainer: NCLTrainer,
}


@dataclass(frozen=True)
class Data:
    """RecBole's dataset and its three loaders."""

    dataset: Split
    train: Loader
    valid: Loader
    test: Loader

    def ids(self) -> tuple[np.ndarray, np.ndarray]:
        """The original user and item ids by RecBole's numbers. Number 0 is padding."""
        tokens = self.dataset.field2id_token
        return tokens[self.dataset.uid_field], tokens[self.dataset.iid_field]

    def known_splits(self, config: RunConfig) -> list[Split]:
        """The data that lists leave out. Under the paper's protocol the validation loader holds the test's."""
        return [self.train._dataset] if config["protocol"] == "paper" else [self.train._dataset, self.valid._dataset]


@global_generators()
@thread_limit(None)  # in a forked child, this is where PyTorch gives up its threads
def load_data(config: RunConfig) -> Data:
    init_seed(config["seed"], config["reproducibility"])
    dataset = create_dataset(config)
    return Data(dataset, *data_preparation(config, dataset))


def build_model(config: RunConfig, data: Data) -> Model:
    return model_on(config, data.train._dataset)


@global_generators()
def model_on(config: RunConfig, rows: Interactions, with_repairs: bool = True) -> Any:
    init_seed(config["seed"] + config["local_rank"], config["reproducibility"])
    if config["device"].type == "cuda" and config["device"].index is not None:
        torch.cuda.set_device(config["device"])  # some of RecBole's models take the current GPU
    model_class = repaired(config.model_class) if with_repairs else config.model_class
    return model_class(config, rows).to(config["device"])


def recbole_trainer(config: RunConfig) -> type:
    """The class of trainer that the user or RecBole has for this model."""
    own_model = own_model_of(config)
    if own_model is not None and own_model.trainer is not None:
        return own_model.trainer
    if is_ours(config.model_class):
        return ResumableTrainer
    name = config["model"] if own_model is None else name_of_recbole_base(config.model_class)
    return get_trainer(config["MODEL_TYPE"], name)


class _OnlyEvaluating(ResumableTrainer):
    def _build_optimizer(self, **kwargs: Any) -> Any:
        """It has none. The first optimiser imports PyTorch's compiler, which takes longer than an evaluation."""


def build_trainer(config: RunConfig, model: Model, trains: bool = True) -> Trainer:
    """Ours, unless RecBole has a trainer for this model that ours cannot stand in for."""
    of_recbole = recbole_trainer(config)
    trainer_class = OUR_TRAINERS.get(of_recbole, of_recbole)
    if trainer_class is ResumableTrainer and not trains:
        return _OnlyEvaluating(config, model)
    return trainer_class(config, model)


def _without_unknown_metrics(settings: dict[str, Any]) -> dict[str, Any]:
    """A run may have had a metric of the user's own, which its model does not need."""
    metrics = settings["metrics"]
    if isinstance(metrics, str) or all(name.lower() in metrics_dict for name in metrics):
        return settings
    known = [name for name in metrics if name.lower() in metrics_dict] or ["NDCG"]
    return settings | {"metrics": known, "valid_metric": result_keys(known, settings["topk"])[0]}


def restore(checkpoint: PathLike, general_only: bool = False, **changes: Any) -> tuple[RunConfig, Data, Model]:
    """The config, the data and the best model of a checkpoint. Changes of None are ignored.

    A user's own model and losses must be named again, as the changes `model`, `loss_type` and `aux_loss`.
    """
    return restore_stored(checkpoints.read_checkpoint(checkpoint), general_only, changes)


def stored_config(stored: Mapping[str, Any], general_only: bool, changes: Mapping[str, Any]) -> RunConfig:
    changes = {key: value for key, value in changes.items() if value is not None}
    settings, changes = named_again(without_device(stored["config"]), changes)
    if "protocol" in settings and settings.get("backend") in ("fused", "triton"):  # each suits one kind of device
        settings["backend"] = "auto"
    if general_only:
        check_general(model_in(settings))
    return restore_config(_without_unknown_metrics(settings), **changes)


def stored_model(stored: Mapping[str, Any], config: RunConfig, data: Data, with_repairs: bool = True) -> Model:
    model = model_on(config, data.train._dataset, with_repairs)
    checkpoints.load_weights(model, stored)
    return model.eval()


@global_generators()
def restore_stored(
    stored: Mapping[str, Any], general_only: bool, changes: Mapping[str, Any], with_repairs: bool = True
) -> tuple[RunConfig, Data, Model]:
    config = stored_config(stored, general_only, changes)
    data = load_data(config)
    check_fingerprint(config, stored["config"].get("data_fingerprint"))
    return config, data, stored_model(stored, config, data, with_repairs)
