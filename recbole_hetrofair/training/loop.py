"""The one loop over epochs: for a run, for each snapshot of a fit, and for a contender of `compare`."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from recbole.data.interaction import Interaction
from recbole.trainer import Trainer
from recbole.utils import ModelType, init_seed
from tqdm import tqdm

from recbole_hetrofair.config.parts import draws_own_batches
from recbole_hetrofair.core.common.errors import Diverged
from recbole_hetrofair.core.common.interfaces import Loader, Metrics, Model, RunConfig
from recbole_hetrofair.core.runtime import devices
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.sharing import sharing_cores
from recbole_hetrofair.evaluation.metrics import comparable, merit
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.training import checkpoints, plateau
from recbole_hetrofair.training.batches import Batches
from recbole_hetrofair.training.board import Board
from recbole_hetrofair.training.capturing import CapturedSteps, allows_capture, make_capturable, should_capture
from recbole_hetrofair.training.countdown import Countdown
from recbole_hetrofair.training.steps import EpochLoss, EpochSteps, training_epoch

logger = logging.getLogger(__name__)

# A loss this many times that of the first epoch has blown up, even though it is finite.
_DIVERGED_FACTOR = 10
_METRICS_IN_A_LINE = 5

TrainingBatches = Loader | Batches
# Measures the model as it is now. The result must have the loop's `valid_metric`.
Validation = Callable[[], Metrics]


@dataclass
class Progress:
    epochs_run: int = 0
    best_epoch: int | None = None
    best_result: Metrics | None = None
    checks_without_gain: int = 0
    train_seconds: float = 0.0
    valid_seconds: float = 0.0
    first_loss: float | None = None
    diverged_at_epoch: int | None = None
    history: list[dict[str, float]] = field(default_factory=list)  # each epoch's loss and validation metrics
    epoch_seconds: list[float] = field(default_factory=list)  # of training; a warm-up's epochs are left out


@dataclass(frozen=True)
class Epoch:
    """An epoch that has just ended."""

    number: int
    seconds: float  # with its validation
    valid_result: Metrics | None
    was_warm_up: bool


class TrainingLoop(Trainer):
    """Trains until the epochs or the patience run out, and keeps the best weights. It writes no checkpoint.

    The best epoch is chosen on the model's own scores, before any re-ranking. Re-ranking settings can
    therefore change without training again.
    """

    def __init__(self, config: RunConfig, model: Model, seed_offset: int = 0) -> None:
        Path(config["checkpoint_dir"]).mkdir(parents=True, exist_ok=True)
        super().__init__(config, model)
        if config["MODEL_TYPE"] == ModelType.TRADITIONAL:
            self.epochs = self.eval_step = 1
        self.progress = Progress()
        self.tensorboard = Board(None)
        self.captured_steps: CapturedSteps | None = None
        # The validation score of the most popular items. With it, the opening plateau gets more patience.
        self.popular_score: float | None = None
        self._seed_offset = seed_offset
        self._countdown = Countdown()
        self._mean_terms: dict[str, float] = {}  # of the latest epoch's loss, where it has several by name
        self._loss_has_blown_up = False  # in the latest epoch
        self._best_weights: dict[str, Any] | None = None

    def _build_optimizer(self, **kwargs: Any) -> torch.optim.Optimizer:
        optimizer: torch.optim.Optimizer
        if kwargs or self.learner.lower() != "adam" or not isinstance(self.model, GraphRecommender):
            optimizer = super()._build_optimizer(**kwargs)
        else:
            options = {"weight_decay": self.weight_decay, "fused": True} | self.model.adam_options
            optimizer = torch.optim.Adam(self.model.parameters(), self.learning_rate, **options)
        if devices.is_gpu(self.device) and allows_capture(self.model):
            make_capturable(optimizer)
        return optimizer

    def _check_nan(self, loss: torch.Tensor) -> None:
        if not torch.isfinite(loss).all():
            raise Diverged("The loss is not finite")

    @property
    def patience(self) -> int:
        """How many validations without a gain end the training."""
        patience, progress, key = max(self.stopping_step, 1), self.progress, self.valid_metric
        if progress.best_epoch is None or progress.best_result is None or self.popular_score is None:
            return patience
        if progress.diverged_at_epoch is not None:  # nothing is left to wait for
            return patience
        # A graph model may beat popularity at once, since even untrained vectors spread along its edges.
        peaked_at_once = progress.best_epoch < patience * self.eval_step
        if peaked_at_once or plateau.is_near_popularity(key, progress.best_result[key], self.popular_score):
            return patience * plateau.PATIENCE_FACTOR
        return patience

    @property
    def stopped_early(self) -> bool:
        return self.progress.checks_without_gain >= self.patience

    @property
    def finished(self) -> bool:
        return self.stopped_early or self.progress.epochs_run >= self.epochs

    @property
    def kept_epoch(self) -> int:
        """The best epoch, or the last if none was validated."""
        return self.progress.epochs_run - 1 if self.progress.best_epoch is None else self.progress.best_epoch

    def batches_of(self, loader: Loader) -> TrainingBatches:
        """Our own quicker batches where the settings allow them, and otherwise the loader's."""
        if isinstance(self.model, GraphRecommender) and draws_own_batches(self.config):
            return Batches(self.config, self.model, loader.dataset)
        if self.config["train_neg_sample_args"].get("dynamic"):
            loader.get_model(self.model)
        return loader

    def train(
        self,
        batches: TrainingBatches,
        validate: Validation | None = None,
        after_epoch: Callable[[Epoch], bool | None] | None = None,
        verbose: bool = True,
        show_progress: bool = False,
    ) -> None:
        """Run the epochs that are left. `after_epoch` ends the training by returning True."""
        if self.eval_step <= 0:
            validate = None
        with global_generators(), sharing_cores(), self._own_scores():
            while not self.finished:
                self._seed_epoch(self.progress.epochs_run, batches)
                try:
                    epoch = self._run_epoch(batches, validate, verbose, show_progress)
                except Diverged:
                    if self.progress.checks_without_gain < max(self.stopping_step, 1):
                        raise
                    # Only the plateau's longer patience has led here, so the best epoch stands.
                    self.progress.diverged_at_epoch = self.progress.epochs_run
                    return
                if after_epoch is not None and after_epoch(epoch):
                    return

    def train_epochs(self, batches: TrainingBatches, count: int) -> None:
        """Train for so many more epochs, with no validation. Epochs of a warm-up come on top."""

        def make_up_for_warm_up(epoch: Epoch) -> None:
            self.epochs += epoch.was_warm_up

        self.epochs = self.progress.epochs_run + count
        self.train(batches, after_epoch=make_up_for_warm_up)

    def rounded(self, result: Metrics) -> Metrics:
        """A validation result as it is reported."""
        return {key: float(np.round(value, self.config["metric_decimal_place"])) for key, value in result.items()}

    def load_best_weights(self) -> None:
        if self._best_weights is not None:
            checkpoints.load_weights(self.model, self._best_weights)

    def _own_scores(self) -> AbstractContextManager[None]:
        return self.model.reranker.suspended() if hasattr(self.model, "reranker") else nullcontext()

    def _seed_epoch(self, epoch: int, batches: TrainingBatches) -> None:
        """Each epoch has its own seed, so a checkpoint needs no generator state."""
        entropy = [self.config["seed"], self.config["local_rank"], self._seed_offset + epoch]
        seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        init_seed(seed, self.config["reproducibility"])
        if not isinstance(batches, Batches):
            batches.generator.manual_seed(seed)

    def _run_epoch(
        self, batches: TrainingBatches, validate: Validation | None, verbose: bool, show_progress: bool
    ) -> Epoch:
        progress = self.progress
        number = progress.epochs_run
        is_warm_up = getattr(self.model.train(), "warming_up", False)
        started = time.perf_counter()
        losses = self._train_epoch(batches, number, show_progress=show_progress)
        mean_loss = self._record_loss(number, losses, len(batches))
        trained = time.perf_counter()
        progress.epochs_run += 1
        progress.train_seconds += trained - started
        self._countdown.add_epoch(trained - started)

        result = None
        if validate is not None and (number + 1) % self.eval_step == 0 and not is_warm_up:
            result = validate()
            self._record_validation(number, result)
            valid_seconds = time.perf_counter() - trained
            progress.valid_seconds += valid_seconds
            self._countdown.add_validation(valid_seconds)

        progress.history.append({"epoch": number, "loss": mean_loss, **self.rounded(result or {})})
        if not is_warm_up:
            progress.epoch_seconds.append(trained - started)
        if verbose:
            places = self.config["loss_decimal_place"] or 4
            terms = ", ".join(f"{name} {term:.{places}f}" for name, term in self._mean_terms.items())
            loss = f"{mean_loss:.{places}f}" + (f" ({terms})" if terms else "")
            line = f"epoch {number:>3}  loss {loss}  {trained - started:.2f} s"
            # The outlook comes before the metrics, since a line of progress is cut at the terminal's width.
            logger.info(line + self._outlook(validates=validate is not None) + self._metrics_text(number, result))
        return Epoch(number, time.perf_counter() - started, result, is_warm_up)

    def _train_epoch(
        self, train_data: TrainingBatches, epoch_idx: int, loss_func: Any = None, show_progress: bool = False
    ) -> EpochLoss:
        if is_ours(type(self.model)) and self.config["MODEL_TYPE"] == ModelType.TRADITIONAL:  # it reads no batch
            self.model.solve()
            return 0.0
        if loss_func is not None or not self.config["single_spec"]:  # RecBole's step keeps several processes in line
            return super()._train_epoch(train_data, epoch_idx, loss_func, show_progress)
        batches: Iterable[Interaction] = train_data
        if show_progress:
            batches = tqdm(train_data, desc=f"Train {epoch_idx:>5}", ncols=100)
        self.model.train()
        steps = EpochSteps(self.config, self.model, self.optimizer)
        with training_epoch(self.model, self.optimizer):
            if should_capture(self.config, self.model, self.optimizer):
                self.captured_steps = self.captured_steps or CapturedSteps(self.device)
                self.captured_steps.step_through(batches, steps.step)
            else:
                steps.step_through(batches)
        self._mean_terms = {name: term / len(train_data) for name, term in steps.summed_terms().items()}
        return steps.summed_loss()

    def _record_loss(self, epoch: int, losses: EpochLoss, n_batches: int) -> float:
        """Return the mean loss of a batch."""
        self.train_loss_dict[epoch] = sum(losses) if isinstance(losses, tuple) else losses
        self._add_train_loss_to_tensorboard(epoch, losses)
        self.wandblogger.log_metrics({"epoch": epoch, "train_loss": losses, "train_step": epoch}, head="train")
        for name, term in self._mean_terms.items():
            self.tensorboard.add_scalar(f"Loss/{name}", term, epoch)
        progress = self.progress
        loss = self.train_loss_dict[epoch] / n_batches
        if progress.first_loss is None:
            progress.first_loss = loss
        self._loss_has_blown_up = loss > _DIVERGED_FACTOR * progress.first_loss > 0
        if self._loss_has_blown_up and progress.diverged_at_epoch is None:
            progress.diverged_at_epoch = epoch
            logger.warning(
                "Training diverged in epoch %d: the loss is %.3g, and was %.3g at first. Lower --learning_rate.",
                *(epoch, loss, progress.first_loss),
            )
        return loss

    def _record_validation(self, epoch: int, result: Metrics) -> None:
        progress, key = self.progress, self.valid_metric
        if progress.best_result is None or merit(key, result[key]) > merit(key, progress.best_result[key]):
            progress.best_epoch = epoch
            progress.best_result = result
            progress.checks_without_gain = 0
            self._best_weights = checkpoints.weights_of(self.model)
        else:
            progress.checks_without_gain += 1
        result = self.rounded(result)
        # RecBole's own spelling, so that both kinds of run share a chart.
        self.tensorboard.add_scalar("Vaild_score", comparable(key, result[key]), epoch)
        for name, value in result.items():
            self.tensorboard.add_scalar(f"Valid/{name}", value, epoch)
        self.wandblogger.log_metrics({**result, "valid_step": epoch}, head="valid")

    def _outlook(self, validates: bool) -> str:
        """The epochs since the best, out of the patience, and the time that is left if no later one is better."""
        progress = self.progress
        epochs_left = self.epochs - progress.epochs_run
        if not validates:
            return self._countdown.time_left(epochs_left)
        patience = self.patience * self.eval_step
        since_best = 0
        text = ""
        if progress.best_epoch is not None:
            since_best = progress.epochs_run - 1 - progress.best_epoch
            text = f"  {since_best}/{patience} since best"
        epochs_left = max(min(epochs_left, patience - since_best), 0)
        return text + self._countdown.time_left(epochs_left, validations=epochs_left // self.eval_step)

    def _metrics_text(self, epoch: int, result: Metrics | None) -> str:
        if result is None:
            return ""
        text = "  test" if self.config["protocol"] == "paper" else "  valid"
        text += "".join(f"  {key} {value:.4f}" for key, value in list(result.items())[:_METRICS_IN_A_LINE])
        return text + ("  *" if self.progress.best_epoch == epoch else "")
