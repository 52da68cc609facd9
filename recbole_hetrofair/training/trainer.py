"""RecBole's trainer with a loop that can be killed and resumed without changing its result."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from recbole.trainer import Trainer
from recbole.utils import ModelType, init_seed

from recbole_hetrofair.common.errors import Diverged, HetroFairError
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.common.interfaces import Loader, Model, Rows, RunConfig
from recbole_hetrofair.common.protocol_labels import chosen_on
from recbole_hetrofair.config.build import BESIDE_TRAINING_KEYS, reranking_keys, training_settings
from recbole_hetrofair.config.checks import result_keys
from recbole_hetrofair.config.effects import draws_own_batches
from recbole_hetrofair.evaluation.metrics import comparable, merit
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.runtime.processes import global_generators
from recbole_hetrofair.runtime.sharing import sharing_cores
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.training import batches, checkpoints
from recbole_hetrofair.training.board import Board
from recbole_hetrofair.training.countdown import Countdown
from recbole_hetrofair.training.loaders import MatrixLoader
from recbole_hetrofair.training.protocols import check_fingerprint, selection

logger = logging.getLogger(__name__)

# An epoch without a gain is saved only if this long has passed: repeating it after a kill costs less.
_SECONDS_BETWEEN_SAVES = 5.0
# A loss this many times that of the first epoch has blown up, even though it is finite.
_DIVERGED_FACTOR = 10


@dataclass
class Progress:
    epochs_run: int = 0
    best_epoch: int | None = None
    best_result: dict[str, float] | None = None
    checks_without_gain: int = 0
    train_seconds: float = 0.0
    valid_seconds: float = 0.0
    first_loss: float | None = None
    diverged_at_epoch: int | None = None


class ResumableTrainer(Trainer):
    """After `fit` the model holds its best weights.

    The epoch is chosen on the model's own scores, before any re-ranking. Re-ranking settings can
    therefore change without training again.
    """

    def __init__(self, config: RunConfig, model: Model) -> None:
        Path(config["checkpoint_dir"]).mkdir(parents=True, exist_ok=True)
        super().__init__(config, model)
        if config["MODEL_TYPE"] == ModelType.TRADITIONAL:
            self.epochs = self.eval_step = 1
        self.progress = Progress()
        self.notes: dict[str, Any] = {}  # stored in the checkpoint
        # Called with each validation result; returning True ends the training.
        self.on_validation: Callable[[int, dict[str, float]], bool | None] | None = None
        self._countdown = Countdown()
        self._best_weights: dict[str, Any] | None = None
        self._saved_at, self._file_is_current = time.monotonic(), False

    def _build_optimizer(self, **kwargs: Any) -> torch.optim.Optimizer:
        if kwargs or self.learner.lower() != "adam" or not isinstance(self.model, GraphRecommender):
            return super()._build_optimizer(**kwargs)
        return torch.optim.Adam(self.model.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=True)

    def _check_nan(self, loss: torch.Tensor) -> None:
        if not torch.isfinite(loss).all():
            raise Diverged("The loss is not finite")

    @property
    def stopped_early(self) -> bool:
        return self.progress.checks_without_gain >= max(self.stopping_step, 1)

    @property
    def finished(self) -> bool:
        return self.stopped_early or self.progress.epochs_run >= self.epochs

    def _save(self, latest: dict[str, Any]) -> None:
        progress = self.progress
        is_best = self._best_weights is None or progress.best_epoch == progress.epochs_run - 1
        content = {
            **(self._best_weights or latest),
            "epoch": progress.epochs_run - 1 if progress.best_epoch is None else progress.best_epoch,
            "optimizer": self.optimizer.state_dict(),
            "latest": None if is_best else latest,
            "progress": asdict(progress),
            "finished": self.finished,
            "notes": self.notes,
        }
        checkpoints.write_checkpoint(self.saved_model_file, self.config, content)
        self._saved_at, self._file_is_current = time.monotonic(), True

    def _check_same_training(self, stored: dict[str, Any], path: PathLike) -> None:
        for key, value in training_settings(self.config).items():
            if key not in BESIDE_TRAINING_KEYS and stored.get(key, value) != value:
                raise HetroFairError(
                    f"{path} was trained with {key}={stored[key]!r}, not {value!r}. Drop that setting, or --resume."
                )
        check_fingerprint(self.config, stored.get("data_fingerprint"))

    def resume_checkpoint(self, resume_file: PathLike) -> None:
        stored = checkpoints.read_checkpoint(resume_file)
        if "progress" not in stored:
            raise HetroFairError(f"{resume_file} was written by RecBole's own trainer. Resume it with that trainer.")
        self._check_same_training(stored["config"], resume_file)
        checkpoints.load_weights(self.model, stored["latest"] or stored)
        self.optimizer.load_state_dict(stored["optimizer"])
        self.progress = Progress(**stored["progress"])
        if self.progress.best_result is not None:
            self._best_weights = {key: stored[key] for key in ("state_dict", "other_parameter")}
        # A finished run's file is never written again, since results refer to it.
        before = self.config.internal_config_dict | stored["config"]
        same_ranking = all(before.get(key) == self.config[key] for key in reranking_keys(self.config))
        if not stored["finished"] or (self.finished and same_ranking):
            self.saved_model_file, self._file_is_current = str(resume_file), stored["finished"]
        logger.info("Resuming %s after %d epochs", resume_file, self.progress.epochs_run)

    def _epoch_seed(self, epoch: int) -> int:
        """Each epoch has its own, so a checkpoint needs no generator state."""
        entropy = [self.config["seed"], self.config["local_rank"], epoch]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def _seed_epoch(self, epoch: int, train_data: Loader) -> None:
        seed = self._epoch_seed(epoch)
        init_seed(seed, self.config["reproducibility"])
        train_data.generator.manual_seed(seed)

    def _validate(self, epoch: int, valid_data: Loader) -> dict[str, float]:
        progress, key = self.progress, self.valid_metric
        result = {name: float(value) for name, value in self.evaluate(valid_data, load_best_model=False).items()}
        if math.isnan(result[key]):
            rows = chosen_on(self.config["protocol"])
            raise HetroFairError(f"valid_metric={key} is undefined on the {rows} data. Choose another.")
        if progress.best_result is None or merit(key, result[key]) > merit(key, progress.best_result[key]):
            progress.best_epoch, progress.best_result, progress.checks_without_gain = epoch, result, 0
            self._best_weights = checkpoints.weights_of(self.model)
        else:
            progress.checks_without_gain += 1
        # RecBole's own spelling, so that both kinds of run share a chart.
        self.tensorboard.add_scalar("Vaild_score", comparable(key, result[key]), epoch)
        for name, value in result.items():
            self.tensorboard.add_scalar(f"Valid/{name}", value, epoch)
        self.wandblogger.log_metrics({**result, "valid_step": epoch}, head="valid")
        return result

    def _note_divergence(self, epoch: int, loss: float) -> None:
        progress = self.progress
        if progress.first_loss is None:
            progress.first_loss = loss
        elif progress.diverged_at_epoch is None and loss > _DIVERGED_FACTOR * progress.first_loss > 0:
            progress.diverged_at_epoch = epoch
            logger.warning(
                "Training diverged in epoch %d: the loss is %.3g, and was %.3g at first. Lower --learning_rate.",
                *(epoch, loss, progress.first_loss),
            )

    def _outlook(self, validates: bool) -> str:
        """The epochs since the best, out of the patience, and the time that is left if no later one is better."""
        progress = self.progress
        epochs_left = self.epochs - progress.epochs_run
        if not validates:
            return self._countdown.time_left(epochs_left)
        patience = max(self.stopping_step, 1) * self.eval_step
        since_best = 0
        text = ""
        if progress.best_epoch is not None:
            since_best = progress.epochs_run - 1 - progress.best_epoch
            text = f"  {since_best}/{patience} since best"
        epochs_left = max(min(epochs_left, patience - since_best), 0)
        return text + self._countdown.time_left(epochs_left, validations=epochs_left // self.eval_step)

    def _run_epoch(
        self, loader: Loader | batches.Batches, valid_data: Loader | None, verbose: bool, show_progress: bool
    ) -> dict[str, float] | None:
        progress, epoch = self.progress, self.progress.epochs_run
        warming_up, started = getattr(self.model, "warming_up", False), time.perf_counter()
        losses = self._train_epoch(loader, epoch, show_progress=show_progress)
        loss = self.train_loss_dict[epoch] = sum(losses) if isinstance(losses, tuple) else losses
        self._note_divergence(epoch, loss / len(loader))
        self._add_train_loss_to_tensorboard(epoch, losses)
        self.wandblogger.log_metrics({"epoch": epoch, "train_loss": losses, "train_step": epoch}, head="train")
        trained = time.perf_counter()
        progress.epochs_run += 1
        self._file_is_current = False
        progress.train_seconds += trained - started
        places = self.config["loss_decimal_place"] or 4
        self._countdown.add_epoch(trained - started)
        result = None
        if valid_data and self.eval_step > 0 and (epoch + 1) % self.eval_step == 0 and not warming_up:
            result = self._validate(epoch, valid_data)
            valid_seconds = time.perf_counter() - trained
            progress.valid_seconds += valid_seconds
            self._countdown.add_validation(valid_seconds)
        line = f"epoch {epoch:>3}  loss {loss / len(loader):.{places}f}  {trained - started:.2f} s"
        # Before the metrics, since a line of progress is cut at the terminal's width.
        line += self._outlook(validates=bool(valid_data) and self.eval_step > 0)
        if result is not None:
            line += "  test" if self.config["protocol"] == "paper" else "  valid"
            line += "".join(f"  {key} {value:.4f}" for key, value in list(result.items())[:5])
            line += "  *" if progress.best_epoch == epoch else ""
        if verbose:
            logger.info(line)
        return result

    def _own_scores(self) -> AbstractContextManager[None]:
        return self.model.reranker.suspended() if hasattr(self.model, "reranker") else nullcontext()

    def _train(
        self,
        train_data: Loader,
        valid_data: Loader | None,
        verbose: bool,
        saved: bool,
        show_progress: bool,
        callback_fn: Callable[[int, float], None] | None,
    ) -> None:
        loader: Loader | batches.Batches = train_data
        if isinstance(self.model, GraphRecommender) and draws_own_batches(self.config):
            loader = batches.Batches(self.config, self.model, train_data.dataset)
        elif self.config["train_neg_sample_args"].get("dynamic"):
            train_data.get_model(self.model)
        while not self.finished:
            epoch = self.progress.epochs_run
            self._seed_epoch(epoch, train_data)
            result = self._run_epoch(loader, valid_data, verbose, show_progress)
            due = time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES
            if saved and not self.finished and (due or self.progress.best_epoch in (None, epoch)):
                self._save(checkpoints.weights_of(self.model))
            if result is not None and callback_fn:
                callback_fn(epoch, comparable(self.valid_metric, result[self.valid_metric]))
            if result is not None and self.on_validation and self.on_validation(epoch, result):
                return

    def train_epochs(self, rows: Rows, epochs: int, seed_offset: int) -> None:
        """Train on these rows, with no validation and no checkpoint. Epochs of a warm-up come on top."""
        loader, epoch = batches.Batches(self.config, self.model, rows), 0
        with global_generators(), sharing_cores(), self._own_scores():
            while epochs > 0:
                epochs -= not self.model.warming_up
                init_seed(self._epoch_seed(seed_offset + epoch), self.config["reproducibility"])
                started = time.perf_counter()
                loss = self._train_epoch(loader, epoch)
                self._countdown.add_epoch(time.perf_counter() - started)
                logger.info("epoch %3d  loss %.4f%s", epoch, loss / len(loader), self._countdown.time_left(epochs))
                epoch += 1

    def fit(
        self,
        train_data: Loader,
        valid_data: Loader | None = None,
        verbose: bool = True,
        saved: bool = True,
        show_progress: bool = False,
        callback_fn: Callable[[int, float], None] | None = None,
    ) -> tuple[float, dict[str, float] | None]:
        if self.config["resume"] and not self.progress.epochs_run:
            self.resume_checkpoint(self.config["resume"])
        if isinstance(valid_data, MatrixLoader) and self.config["valid_users"]:
            valid_data = valid_data.sample(self.config["valid_users"], self.config["seed"])
        self.eval_collector.data_collect(train_data)
        logs = self.config["tensorboard"] is not False and not self.finished
        self.tensorboard = Board(Path("log_tensorboard", Path(self.saved_model_file).stem) if logs else None)
        if verbose and saved:
            logger.info("Checkpoint: %s", self.saved_model_file)
        try:
            with global_generators(), thread_limit(self.config["threads"]), sharing_cores(), self._own_scores():
                self._train(train_data, valid_data, verbose, saved, show_progress, callback_fn)
        except Diverged as error:
            kept = saved and Path(self.saved_model_file).exists()
            note = f" The best checkpoint so far is intact: {self.saved_model_file}" if kept else ""
            raise Diverged(f"{error}: training diverged. Lower --learning_rate.{note}") from None
        with thread_limit(self.config["threads"]):
            self._keep_best(saved and not (self._file_is_current and Path(self.saved_model_file).exists()))
            return self._conclude(valid_data, verbose)

    def _keep_best(self, save: bool) -> None:
        """Give the model its best weights, and the re-ranking's weights and prices, which are stored with them."""
        latest = checkpoints.weights_of(self.model)
        if self._best_weights is not None:
            checkpoints.load_weights(self.model, self._best_weights)
        if hasattr(self.model, "reranker"):
            self.model.eval().reranker.prepare(self.model.own_scores)
            kept = {**(self._best_weights or latest), "other_parameter": checkpoints.other_parameters(self.model)}
            latest, self._best_weights = (latest, kept) if self._best_weights else (kept, None)
        if save:
            self._save(latest)

    def evaluate(
        self,
        eval_data: Loader | None,
        load_best_model: bool = True,
        model_file: PathLike | None = None,
        show_progress: bool = False,
    ) -> Any:
        collector, ranking = self.eval_collector, None
        if eval_data and isinstance(eval_data, MatrixLoader) and collector.has_training_data and not load_best_model:
            ranking = collector.needs_only_rankings and eval_data.sparse_ranking(self.model, max(self.config["topk"]))
        if not ranking:
            return super().evaluate(eval_data, load_best_model, model_file, show_progress)
        collector.collect_ranking(ranking)
        return self.evaluator.evaluate(collector.get_data_struct())

    def _train_epoch(self, train_data: Loader | batches.Batches, *args: Any, **kwargs: Any) -> Any:
        if isinstance(self.model, LocalRidge):  # it reads no batch
            self.model.solve()
            return 0.0
        return super()._train_epoch(train_data, *args, **kwargs)

    def _conclude(self, valid_data: Loader | None, verbose: bool) -> tuple[float, dict[str, float] | None]:
        untrained = (
            getattr(self.model, "warming_up", False) or self.progress.epochs_run == self.config["shortcut_epochs"]
        )
        if self._best_weights is None and untrained:
            logger.warning("Training ended within the shortcut stage, so the ranking is untrained. Raise --epochs.")
        result = self.progress.best_result
        if result is not None:
            reranked = hasattr(self.model, "reranker") and self.model.reranker.active
            if reranked or list(result) != result_keys(self.config["metrics"], self.config["topk"]):
                result = self.evaluate(valid_data, load_best_model=False)
            self.best_valid_result = result
            self.best_valid_score = comparable(self.valid_metric, result[self.valid_metric])
            self._add_hparam_to_tensorboard(self.best_valid_score)
            if verbose:
                logger.info("Best epoch: %d (%s)", self.progress.best_epoch, selection(self.config, True))
        return self.best_valid_score, self.best_valid_result
