"""A run's trainer: the training loop with RecBole's interface, and checkpoints from which it resumes exactly."""

import copy
import logging
import math
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from recbole.utils import EvaluatorType, ModelType, init_seed

from recbole_hetrofair.config.build import BESIDE_TRAINING_KEYS, reranking_keys, training_settings
from recbole_hetrofair.config.checks import result_keys
from recbole_hetrofair.core.common.errors import Diverged, HetroFairError
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.interfaces import Loader, Metrics, Model, RunConfig
from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.metrics import comparable, unrounded
from recbole_hetrofair.training import checkpoints, plain_data
from recbole_hetrofair.training.board import Board
from recbole_hetrofair.training.loaders import MatrixLoader
from recbole_hetrofair.training.loop import Epoch, Progress, TrainingLoop
from recbole_hetrofair.training.plateau import PopularityRanker
from recbole_hetrofair.training.protocols import check_fingerprint, selection

logger = logging.getLogger(__name__)

# A kill loses no more than this, or one epoch. On a GPU, writing a checkpoint takes longer than an epoch.
_SECONDS_BETWEEN_SAVES = 5.0


# The recent losses by which DiffRec draws its time steps, LINE's order of negatives, and NCL's clusters.
_ARRAYS = (
    "Lt_history",
    "Lt_count",
    "random_list",
    "user_centroids",
    "user_2cluster",
    "item_centroids",
    "item_2cluster",
)


class TrainingState:
    """The arrays above, and every number of the model that training changes, such as a count of annealing steps."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._numbers_at_start = self._numbers()

    def _numbers(self) -> dict[str, float]:
        return {name: value for name, value in vars(self._model).items() if type(value) in (int, float)}

    def copy(self) -> dict[str, Any]:
        changed = {name: value for name, value in self._numbers().items() if value != self._numbers_at_start.get(name)}
        attributes = vars(self._model)
        return changed | {name: plain_data.snapshot(attributes[name]) for name in _ARRAYS if name in attributes}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, value in state.items():
            setattr(self._model, name, value.to(self._model.device) if torch.is_tensor(value) else value)


class ResumableTrainer(TrainingLoop):
    """After `fit` the model holds its best weights."""

    def __init__(self, config: RunConfig, model: Model) -> None:
        super().__init__(config, model)
        self.notes: dict[str, Any] = {}  # stored in the checkpoint
        # Called with each validation result; returning True ends the training.
        self.on_validation: Callable[[int, Metrics], bool | None] | None = None
        self._saved_at = -math.inf
        self._file_is_current = False
        # The checkpoint of a best epoch that was not due to be written.
        self._unsaved: dict[str, Any] | None = None
        self._training_state = TrainingState(model)

    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        """By their keys in a checkpoint."""
        return {"optimizer": self.optimizer}

    def _checkpoint(self, latest: dict[str, Any] | None, finished: bool) -> dict[str, Any]:
        """`latest` are the last epoch's weights. They may be None if that is the best epoch."""
        is_best = self.kept_epoch == self.progress.epochs_run - 1
        weights = self._best_weights or latest
        assert weights is not None
        return {
            **weights,
            "epoch": self.kept_epoch,
            **{key: optimizer.state_dict() for key, optimizer in self._optimizers().items()},
            "training_state": self._training_state.copy(),
            "latest": None if is_best else latest,
            "progress": asdict(self.progress),
            "finished": finished,
            "notes": self.notes,
        }

    def _write(self, checkpoint: dict[str, Any]) -> None:
        self._unsaved = None
        checkpoints.write_checkpoint(self.saved_model_file, self.config, checkpoint)
        self._saved_at = time.monotonic()

    def _save_by_the_clock(self, epoch: Epoch) -> None:
        """Write a checkpoint if the next epoch would end too long after the last one. Otherwise hold the best."""
        is_due = time.monotonic() + epoch.seconds - self._saved_at > _SECONDS_BETWEEN_SAVES and not self.finished
        if not is_due and self.kept_epoch != epoch.number:
            return
        latest = None if self.progress.best_epoch == epoch.number else checkpoints.weights_of(self.model)
        checkpoint = self._checkpoint(latest, finished=False)
        if is_due:
            self._write(checkpoint)
        else:
            self._unsaved = checkpoint | {key: copy.deepcopy(checkpoint[key]) for key in self._optimizers()}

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
            raise HetroFairError(
                f"{resume_file} was written by RecBole's own trainer. Resume it with that trainer, or train again."
            )
        self._check_same_training(stored["config"], resume_file)
        checkpoints.load_weights(self.model, stored["latest"] or stored)
        for key, optimizer in self._optimizers().items():
            optimizer.load_state_dict(stored[key])
        self._training_state.restore(stored["training_state"])
        self.progress = Progress(**stored["progress"])
        if self.progress.best_result is not None:
            self._best_weights = {key: stored[key] for key in ("state_dict", "other_parameter")}
        # An unfinished run goes on in its own file. A finished one's is never written again, since results refer to
        # it: more epochs or another re-ranking go to a new file.
        before = self.config.internal_config_dict | stored["config"]
        same_ranking = all(before.get(key) == self.config[key] for key in reranking_keys(self.config))
        if not stored["finished"] or (self.finished and same_ranking):
            self.saved_model_file, self._file_is_current = str(resume_file), stored["finished"]
        logger.info("Resuming %s after %d epochs", resume_file, self.progress.epochs_run)

    def _measure(self, valid_data: Loader) -> Metrics:
        with nullcontext() if self.config["protocol"] == "paper" else unrounded(self.evaluator):
            return {name: float(value) for name, value in self.evaluate(valid_data, load_best_model=False).items()}

    def _measure_popular(self, train_data: Loader, valid_data: Loader | None) -> float | None:
        """The validation score of the most popular items, where patience depends on it."""
        config = self.config
        chooses_an_epoch = valid_data and self.eval_step > 0 and config["MODEL_TYPE"] != ModelType.TRADITIONAL
        if not chooses_an_epoch or config["protocol"] == "paper" or config["eval_type"] != EvaluatorType.RANKING:
            return None
        assert valid_data is not None
        model: Any = self.model
        self.model: Any = PopularityRanker(train_data._dataset, self.device)
        self.wandblogger.log_wandb = False  # RecBole would log these figures as the model's
        try:
            with global_generators(), thread_limit(config["threads"]):
                init_seed(config["seed"], config["reproducibility"])  # for sampled evaluation
                return self._measure(valid_data)[self.valid_metric]
        finally:
            self.model = model
            self.wandblogger.log_wandb = config["log_wandb"]

    def _refuse_untrained(self) -> None:
        warm_up_epochs = getattr(self.model, "warm_up_epochs", 0)
        if warm_up_epochs and max(self.epochs, self.progress.epochs_run) <= warm_up_epochs:
            raise HetroFairError(
                f"epochs={self.epochs} leaves the ranking untrained, since the first {warm_up_epochs} epochs of "
                f"{self.config['model']} only warm up. Raise --epochs."
            )

    def _validate(self, valid_data: Loader) -> Metrics:
        result = self._measure(valid_data)
        if math.isnan(result[self.valid_metric]):
            split = chosen_on(self.config["protocol"])
            raise HetroFairError(f"valid_metric={self.valid_metric} is undefined on the {split} data. Choose another.")
        return result

    def fit(
        self,
        train_data: Loader,
        valid_data: Loader | None = None,
        verbose: bool = True,
        saved: bool = True,
        show_progress: bool = False,
        callback_fn: Callable[[int, float], None] | None = None,
    ) -> tuple[float, Metrics | None]:
        if isinstance(valid_data, MatrixLoader) and self.config["valid_users"]:
            valid_data = valid_data.sample(self.config["valid_users"], self.config["seed"])
        self.eval_collector.data_collect(train_data)
        self.popular_score = self._measure_popular(train_data, valid_data)
        if self.config["resume"] and not self.progress.epochs_run:
            self.resume_checkpoint(self.config["resume"])
        if self._file_is_current and not self.finished:  # results refer to a finished run's file
            self.saved_model_file = checkpoints.new_path(self.config)
        self._refuse_untrained()
        logs = self.config["tensorboard"] is not False and not self.finished
        self.tensorboard = Board(Path("log_tensorboard", Path(self.saved_model_file).stem) if logs else None)
        if verbose and saved:
            logger.info("Checkpoint: %s", self.saved_model_file)

        def after_epoch(epoch: Epoch) -> bool | None:
            self._file_is_current = False
            if saved:
                self._save_by_the_clock(epoch)
            if epoch.valid_result is None:
                return False
            result = self.rounded(epoch.valid_result)
            if callback_fn:
                callback_fn(epoch.number, comparable(self.valid_metric, result[self.valid_metric]))
            return self.on_validation is not None and self.on_validation(epoch.number, result)

        validate = (lambda: self._validate(valid_data)) if valid_data else None
        with thread_limit(self.config["threads"]):
            try:
                self.train(self.batches_of(train_data), validate, after_epoch, verbose, show_progress)
                if self._loss_has_blown_up and self.progress.best_epoch is None:
                    raise Diverged("The loss has blown up, and no earlier epoch was validated")
                self._keep_best(saved and not (self._file_is_current and Path(self.saved_model_file).exists()))
            except Diverged as error:
                kept = saved and self.progress.best_epoch is not None and Path(self.saved_model_file).exists()
                note = f" The best checkpoint so far is intact: {self.saved_model_file}" if kept else ""
                raise Diverged(f"{error}: training diverged. Lower --learning_rate.{note}") from None
            finally:
                if self._unsaved is not None:
                    self._write(self._unsaved)
            return self._conclude(valid_data, verbose)

    def _keep_best(self, save: bool) -> None:
        """Give the model its best weights, and the re-ranking's weights and prices, which are stored with them."""
        latest = checkpoints.weights_of(self.model)
        self.load_best_weights()
        if hasattr(self.model, "reranker"):
            self.model.eval().reranker.prepare(self.model.own_scores)
            # Without validation, the last epoch's weights are the ones that are kept.
            kept = self._best_weights or latest
            kept["other_parameter"] = checkpoints.other_parameters(self.model)
        if save:
            self._write(self._checkpoint(latest, self.finished))
            self._file_is_current = True

    def evaluate(
        self,
        eval_data: Loader | None,
        load_best_model: bool = True,
        model_file: PathLike | None = None,
        show_progress: bool = False,
    ) -> Any:
        collector = self.eval_collector
        ranking = None
        may_be_quick = collector.has_training_data and collector.needs_only_rankings and not load_best_model
        if may_be_quick and isinstance(eval_data, MatrixLoader) and len(eval_data):
            ranking = eval_data.quick_ranking(self.model, max(self.config["topk"]))
        if ranking is None:
            return super().evaluate(eval_data, load_best_model, model_file, show_progress)
        collector.collect_ranking(ranking)
        return self.evaluator.evaluate(collector.get_data_struct())

    def _conclude(self, valid_data: Loader | None, verbose: bool) -> tuple[float, Metrics | None]:
        result = self.progress.best_result
        if result is not None:
            result = self.rounded(result)
            reranked = hasattr(self.model, "reranker") and self.model.reranker.active
            if reranked or list(result) != result_keys(self.config["metrics"], self.config["topk"]):
                result = self.evaluate(valid_data, load_best_model=False)
            self.best_valid_result = result
            self.best_valid_score = comparable(self.valid_metric, result[self.valid_metric])
            self._add_hparam_to_tensorboard(self.best_valid_score)
            if verbose:
                logger.info("Best epoch: %d (%s)", self.progress.best_epoch, selection(self.config, True))
        return self.best_valid_score, self.best_valid_result
