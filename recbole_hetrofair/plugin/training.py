"""Safe checkpoints for RecBole's own trainers, and its quick-start functions."""

import secrets
import sys
from collections.abc import Callable, Mapping
from logging import Logger
from types import ModuleType, SimpleNamespace
from typing import Any

from recbole import utils
from recbole.model.abstract_recommender import AbstractRecommender
from recbole.trainer import Trainer
from recbole.trainer.trainer import PretrainTrainer

from recbole_hetrofair.config.own_models import classes_defined_for, resolve_model
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.import_hooks import when_imported
from recbole_hetrofair.core.common.interfaces import Loader, Model, Original, RunConfig
from recbole_hetrofair.plugin.patching import wraps_function, wraps_method
from recbole_hetrofair.training import checkpoints, pipeline, plain_data
from recbole_hetrofair.training.steps import training_epoch


class _LazyWriter:
    """The original trainer opens a TensorBoard folder as it is built, even if it never logs."""

    def __init__(self, open_writer: Callable[[], object]) -> None:
        self._open = open_writer
        self._writer: object = None

    def __getattr__(self, name: str) -> Any:
        self._writer = self._writer or self._open()
        return getattr(self._writer, name)


def _save_checkpoint(self: Trainer, epoch: int, verbose: bool = True, **kwargs: Any) -> None:
    if not self.config["single_spec"] and self.config["local_rank"] != 0:
        return
    path = kwargs.get("saved_model_file", self.saved_model_file)
    state = {"epoch": epoch, "cur_step": self.cur_step, "best_valid_score": self.best_valid_score}
    content = {
        **checkpoints.weights_of(self.model, with_cached_outputs=True),
        **state,
        "optimizer": self.optimizer.state_dict(),
    }
    checkpoints.write_checkpoint(path, self.config, content)
    if verbose:
        self.logger.info("Saving current: %s", path)


def _save_pretrained_model(self: PretrainTrainer, epoch: int, saved_model_file: str) -> None:
    _save_checkpoint(self, epoch, False, saved_model_file=saved_model_file)
    self.saved_model_file = saved_model_file


def _resume_checkpoint(self: Trainer, resume_file: PathLike) -> None:
    stored = checkpoints.read_checkpoint(resume_file, any_tensors=True)
    checkpoints.load_weights(self.model, stored)
    self.optimizer.load_state_dict(stored["optimizer"])
    self.start_epoch, self.cur_step = stored["epoch"] + 1, stored.get("cur_step", 0)
    self.best_valid_score = stored.get("best_valid_score", self.best_valid_score)
    # With no epoch left, RecBole's `fit` saves at once: that copy keeps its own name.
    if self.start_epoch < self.epochs and not stored.get("finished"):
        self.saved_model_file = str(resume_file)


def _patch_quick_start(module: ModuleType) -> None:
    @wraps_function(module.load_data_and_model)
    def load_data_and_model(original: Original, model_file: PathLike) -> tuple[Any, ...]:
        stored = checkpoints.read_checkpoint(model_file)
        is_our_run = "progress" in stored
        code = classes_defined_for(stored["config"])
        config, data, model = pipeline.restore_stored(stored, general_only=False, changes=code, with_repairs=is_our_run)
        return config, model, data.dataset, data.train, data.valid, data.test

    # The original function finds the model again by its name, which fails for a user's class.
    @wraps_function(module.run_recbole)
    def run_recbole(original: Original, model: Any = None, *args: Any, **kwargs: Any) -> Any:
        return original(resolve_model(model) if isinstance(model, type) else model, *args, **kwargs)

    # The original function calls tune.report in a form that is gone, and hands the search test metrics.
    @wraps_function(module.objective_function)
    def objective_function(
        original: Original, config_dict: Any = None, config_file_list: Any = None, saved: bool = True
    ) -> Any:
        tune, module.tune = module.tune, SimpleNamespace(report=lambda **test_result: None)  # type: ignore[attr-defined]
        try:
            result = original(config_dict, config_file_list, saved)
        finally:
            module.tune = tune  # type: ignore[attr-defined]
        if sys.modules["ray"].is_initialized() and tune.get_context().get_trial_id():
            tune.report(dict(result["best_valid_result"]))
        return result


def install() -> None:
    # RecBole's checkpoints pickle the Config, which torch.load refuses, and are not written atomically.
    Trainer._save_checkpoint = _save_checkpoint
    PretrainTrainer.save_pretrained_model = _save_pretrained_model
    Trainer.resume_checkpoint = _resume_checkpoint

    @wraps_function(utils.get_tensorboard)
    def get_tensorboard(original: Original, logger: Logger) -> _LazyWriter:
        return _LazyWriter(lambda: original(logger))

    # RecBole's names have a resolution of one second, so parallel runs share a file.
    @wraps_method(Trainer, "__init__")
    def name_checkpoint(original: Original, self: Trainer, config: RunConfig, model: Model) -> None:
        original(self, config, model)
        own_name = f"{self.saved_model_file.removesuffix('.pth')}-{secrets.token_hex(3)}.pth"
        self.saved_model_file = checkpoints.new_path(config) if config["protocol"] else own_name

    # Our losses may act at the start and the end of an epoch, under any trainer.
    @wraps_method(Trainer, "_train_epoch")
    def tell_losses(original: Original, self: Trainer, *args: Any, **kwargs: Any) -> Any:
        with training_epoch(self.model, self.optimizer):
            return original(self, *args, **kwargs)

    @wraps_method(Trainer, "evaluate")
    def evaluate(
        original: Original,
        self: Trainer,
        eval_data: Loader,
        load_best_model: bool = True,
        model_file: PathLike | None = None,
        show_progress: bool = False,
    ) -> Any:
        if not eval_data:
            return None
        if load_best_model:
            stored = checkpoints.read_checkpoint(model_file or self.saved_model_file, any_tensors=True)
            checkpoints.load_weights(self.model, stored)
        # Only `fit` tells the collector about the training data.
        training_split = getattr(eval_data.dataset, "training_split", None)
        if training_split is not None and not getattr(self.eval_collector, "has_training_data", True):
            self.eval_collector.data_collect(SimpleNamespace(dataset=training_split))
        return original(self, eval_data, False, None, show_progress)

    # Cached output embeddings would outlive the weights that they came from.
    @wraps_method(AbstractRecommender, "load_state_dict")
    def drop_cached_outputs(
        original: Original, self: AbstractRecommender, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any
    ) -> object:
        for name in vars(self).keys() & checkpoints.CACHED_OUTPUTS:
            setattr(self, name, None)
        return original(self, plain_data.decode(state_dict), *args, **kwargs)

    # Scripts and RecBole's pre-trained models pass this what `torch.load` gave them, in its plain form.
    @wraps_method(AbstractRecommender, "load_other_parameter")
    def load_plain_form(original: Original, self: AbstractRecommender, para: dict[str, Any] | None) -> None:
        stored = plain_data.decode(para or {}).items()
        original(self, {key: plain_data.loaded_into(getattr(self, key, None), value) for key, value in stored})

    # Importing it here would import Ray, which must be configured first.
    when_imported("recbole.quick_start.quick_start", _patch_quick_start)
