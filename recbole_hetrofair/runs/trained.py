"""From a config to a trained model."""

import glob
import logging
import os
import shlex
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from filelock import FileLock

from recbole_hetrofair.config.build import training_settings
from recbole_hetrofair.config.own_losses import own_losses_of
from recbole_hetrofair.config.own_models import own_model_of
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import check_writable, digest, replacing, slug
from recbole_hetrofair.core.common.interfaces import Loader, Metrics, Model, RunConfig
from recbole_hetrofair.core.common.permissions import read_limits
from recbole_hetrofair.core.data.splits import count_unseen_ids
from recbole_hetrofair.core.graph.text_neighbours import TextVectors
from recbole_hetrofair.core.reranking.terms import TrainedModel
from recbole_hetrofair.core.runtime.devices import describe_device
from recbole_hetrofair.evaluation.collector import RankCollector, pairs_of
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.models.reranking.mixin import RerankedModel
from recbole_hetrofair.training import checkpoints, pipeline
from recbole_hetrofair.training.trainer import ResumableTrainer

logger = logging.getLogger(__name__)

_AGAIN = "-again-"


class TextSource(Protocol):
    """A catalogue's texts."""

    def of(self, item_ids: Sequence[str]) -> TextVectors: ...


class AnyTrainer(Protocol):
    """Ours, or one of RecBole's special ones."""

    model: RerankedModel
    saved_model_file: str
    best_valid_score: float
    best_valid_result: Metrics | None
    eval_collector: RankCollector

    def evaluate(self, data: Loader, load_best_model: bool, /) -> Metrics: ...


@dataclass(frozen=True)
class Trained:
    """The trainer's model holds its best weights."""

    config: RunConfig
    data: pipeline.Data
    trainer: AnyTrainer

    def test(self) -> dict[str, float]:
        return {key: float(value) for key, value in self.trainer.evaluate(self.data.test, False).items()}


def backend(model: Model) -> str:
    if not isinstance(model, GraphRecommender):
        return "fused" if is_ours(type(model)) else "RecBole"
    return model.implementation


def users_without_training(data: pipeline.Data) -> int:
    return count_unseen_ids(pairs_of(data.test.dataset)[0], pairs_of(data.train.dataset)[0])


def test_rows_on_untrained_items(data: pipeline.Data) -> int:
    return int(np.isin(pairs_of(data.test.dataset)[1], pairs_of(data.train.dataset)[1], invert=True).sum())


def check_testable(config: RunConfig, data: pipeline.Data) -> None:
    if 0 < len(data.test.dataset) == test_rows_on_untrained_items(data):
        raise HetroFairError(
            f"No test item of {config['dataset']} occurs in its training data, so no model can learn to list one. "
            "Check that both files spell the items' ids alike, or split the data again."
        )


def _flags_of_own_code(config: RunConfig) -> list[str]:
    model = own_model_of(config)
    flags = [f"--model={model}"] if model else []
    references = {loss.name: loss.reference for loss in own_losses_of(config)}
    for key, names in (("loss_type", [config["loss_type"]]), ("aux_loss", config["aux_loss"] or [])):
        if references.keys() & names:
            flags.append(f"--{key}={','.join(references.get(name, name) for name in names)}")
    return flags


@contextmanager
def telling_how_to_resume(config: RunConfig, trainer: AnyTrainer) -> Iterator[None]:
    """An interrupt gets a note with the command that goes on."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if Path(trainer.saved_model_file).exists():
            flags = [f"--resume={trainer.saved_model_file}", *_flags_of_own_code(config)]
            interrupt.add_note(f"To go on: hetrofair run {shlex.join(flags)}")
        raise


def train(
    config: RunConfig,
    checkpoint: str | None = None,
    notes: dict[str, Any] | None = None,
    texts: TextSource | None = None,
) -> Trained:
    """`checkpoint` fixes the name of a new run's file, and `notes` go into it. `texts` are a catalogue's."""
    data = pipeline.load_data(config)
    if texts is None:  # a catalogue's model file can list new items
        check_testable(config, data)
    if config["popularity_sweep"] and not data.valid:
        raise HetroFairError("popularity_sweep chooses on validation data, and this run has none. Check eval_args.")
    trainer = pipeline.build_trainer(config, pipeline.build_model(config, data))
    if config["tten_power"]:
        trainer.model.eval().item_factors()  # a model without vectors is refused now, and not after its training
    trainer.saved_model_file = checkpoint or trainer.saved_model_file
    trainer.notes = notes or {}
    if texts is not None:
        reranker = trainer.model.reranker
        # The dataset may know an item only from held-out data, and then its text must not list it.
        item_ids = np.where(reranker.graph.item_degree > 0, data.ids()[1], "")
        reranker.terms.change(texts=texts.of(item_ids.tolist()))
    logger.info(
        "%s on %s: %d users, %d items, %d training interactions; protocol %s; %s, %s back end, %d threads",
        config["model"],
        config["dataset"],
        data.dataset.user_num - 1,
        data.dataset.item_num - 1,
        len(data.train.dataset),
        config["protocol"],
        describe_device(config["device"]),
        backend(trainer.model),
        torch.get_num_threads(),
    )
    if untrained := users_without_training(data):
        logger.warning(
            "%d users have test interactions and no training interaction. They are judged on the popular items.",
            untrained,
        )
    if n_rows := test_rows_on_untrained_items(data):
        logger.info(
            "%d of %d test interactions are on items with no training interaction.", n_rows, len(data.test.dataset)
        )
    own_loop = isinstance(trainer, ResumableTrainer)
    if config["valid_users"] and config["accuracy_budget"] is None and not own_loop:
        logger.warning("This has no effect, since %s has a trainer of its own: valid_users.", config["model"])
    if config["resume"] and not own_loop:
        trainer.resume_checkpoint(config["resume"])
    with telling_how_to_resume(config, trainer):
        trainer.fit(data.train, data.valid, show_progress=bool(config["show_progress"]) and sys.stderr.isatty())
    if not own_loop:
        checkpoints.load_weights(trainer.model, checkpoints.read_checkpoint(trainer.saved_model_file))
    return Trained(config, data, trainer)


def _go_on_from(training: str, config: RunConfig) -> str:
    """Return this run's checkpoint, and have it resume from there. Another re-ranking's is copied, if need be."""
    checkpoint = checkpoints.path_of_reranking(training, config)
    others = list(checkpoint.parent.glob(f"{glob.escape(training)}{checkpoints.RANKED}*.pth"))
    if others and not checkpoint.exists():
        with replacing(checkpoint, limits=read_limits(others)) as partial:
            shutil.copyfile(max(others, key=os.path.getmtime), partial)
    if checkpoint.exists():
        config["resume"] = str(checkpoint)
    return str(checkpoint)


@contextmanager
def resuming(config: RunConfig, data_digest: str, afresh: bool = False) -> Iterator[str]:
    """A checkpoint named after what decides the training.

    So a killed run resumes, and runs that differ only in re-ranking train once. `afresh` discards what is saved.
    """
    training = f"{config['model']}-{slug(config['dataset'])}-{digest([training_settings(config), data_digest])}"
    checkpoint = check_writable(checkpoints.path_of_reranking(training, config))
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(checkpoint.with_name(f"{training}.lock")):
        if not afresh:
            yield _go_on_from(training, config)
            return
        for saved in (checkpoint, *checkpoint.parent.glob(f"{glob.escape(training)}{_AGAIN}*.pth")):
            saved.unlink(missing_ok=True)
        yield str(checkpoint)


def train_again(
    config: RunConfig, after: str | None, notes: dict[str, Any] | None = None, texts: TextSource | None = None
) -> Trained:
    """A further training of a run. If that run's checkpoint has a fixed name, so has this one's, and it resumes."""
    if after is None:
        return train(config, None, notes, texts)
    config["resume"] = None
    training = f"{checkpoints.name_of_training(after)}{_AGAIN}{digest(training_settings(config))}"
    return train(config, _go_on_from(training, config), notes, texts)


@torch.no_grad()
def model_term(model: GraphRecommender) -> TrainedModel:
    """A graph model's vectors, and what it needs to score a new history."""
    users, items, offsets, user_factors = model.eval().ranked_outputs()
    factors = model.item_factors()
    tensors = {"user_vectors": users, "item_vectors": items if factors is None else items * factors[:, None]}
    if offsets is not None:
        tensors["item_offsets"] = offsets if factors is None else offsets * factors
    if user_factors is not None:
        tensors["user_factors"] = torch.cat([user_factors.new_ones(1), user_factors[1:]])
    rule = None
    if fold_in := model.valid_fold_in():
        constants, states = fold_in
        rule = constants | {"cosine": model.settings.similarity == "cosine", "n_layers": model.settings.n_layers}
        tensors |= states
    arrays = {name: tensor.detach().float().cpu().numpy().copy() for name, tensor in tensors.items()}
    arrays["user_vectors"][model.graph.user_degree == 0] = 0  # zeros mark a user whom no training saw
    arrays["popularity"] = model.graph.item_degree.astype(np.int32)
    return TrainedModel(arrays, {"fold_in": rule})
