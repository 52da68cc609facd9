"""The function that Ray Tune runs for each trial. It never scores test data under `holdout`."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from recbole.config import Config

from recbole_hetrofair.config.build import ConfigFiles, build_config, given_settings
from recbole_hetrofair.config.keys import known_keys
from recbole_hetrofair.config.own_losses import (
    OwnLoss,
    own_losses_by_reference,
    own_losses_of,
    resolved_losses,
    with_each_loss,
)
from recbole_hetrofair.config.own_models import ModelChoice, own_model_of
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.data.locate import locate_dataset
from recbole_hetrofair.core.ray_runtime import PackedDataset
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.experiments.search.objective import Objective
from recbole_hetrofair.experiments.search.resources import PackedCode, job_device
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.runs.tracking import wandb_run
from recbole_hetrofair.runs.trained import check_testable
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.trainer import ResumableTrainer


def _run_trial(
    params: dict[str, Any],
    settings: dict[str, Any],
    dataset: PackedDataset,
    objective: Objective,
    trained: bytes | None,
    code: PackedCode,
) -> None:
    import ray
    from ray import tune

    reserved = tune.get_context().get_trial_resources().required_resources
    threads = max(1, int(reserved.get("CPU", 1)))
    with (
        tempfile.TemporaryDirectory(prefix="hetrofair-trial-") as scratch,
        dataset.data_path() as data_path,
        thread_limit(threads),
        job_device(reserved.get("GPU", 0)) as device_settings,
        ExitStack() as tracked,
    ):
        here = {"data_path": data_path, "checkpoint_dir": scratch, "threads": threads, "tensorboard": False}
        if trained is not None:
            here["resume"] = f"{scratch}/trained.pth"
            Path(scratch, "trained.pth").write_bytes(trained)
        config = build_config(
            settings={"model": code.unpack()} | settings | params | here | device_settings, one_of_several=True
        )
        tracked.enter_context(wandb_run(config))
        data = pipeline.load_data(config)
        check_testable(config, data)
        trainer = pipeline.build_trainer(config, pipeline.build_model(config, data))

        def report(metrics: Mapping[str, float], complete: bool) -> None:
            progress = getattr(trainer, "progress", None)
            merits = objective.merits(metrics)
            tune.report(
                {
                    **{key: float(value) for key, value in metrics.items()},
                    **{f"merit_{place}": value for place, value in enumerate(merits)},
                    "epoch": progress.epochs_run if progress else trainer.epochs,
                    "best_epoch": progress and progress.best_epoch,
                    "epochs_trained": 0 if trained else progress.epochs_run if progress else trainer.epochs,
                    "complete": complete,
                    "node": ray.get_runtime_context().get_node_id(),
                }
            )

        if isinstance(trainer, ResumableTrainer):
            trainer.on_validation = lambda epoch, result: report(
                trainer.rounded(trainer.progress.best_result or result), complete=False
            )
        _, best = trainer.fit(data.train, data.valid, verbose=False, saved=not isinstance(trainer, ResumableTrainer))
        if best is None:
            raise HetroFairError("The trial ended before its first validation. Raise --epochs.")
        report(best, complete=True)


def base_settings(
    model: ModelChoice | None, dataset: str | None, config_files: ConfigFiles, settings: Mapping[str, Any]
) -> tuple[Config, dict[str, Any]]:
    """The checked config, and the user's settings as one dict that needs no file."""
    config = build_config(model, dataset, config_files, settings, one_of_several=True)
    if config["accuracy_budget"] is not None:
        raise HetroFairError(
            f"--preset={config['preset']} has a search of its own. Tune without it or with --preset=fast, then run it."
        )
    if config["resume"]:
        raise HetroFairError("A search takes no --resume: repeat its command, and it goes on where it stopped.")
    known = known_keys(config)
    given = {
        key: value for key, value in given_settings(model, dataset, config_files, settings).items() if key in known
    }
    if issubclass(config.model_class, GraphRecommender):
        given |= resolved_losses(given)  # so that an edit of their files does not reach a running search
    model = own_model_of(config) or config["model"]
    return config, given | {"model": model, "dataset": config["dataset"], "protocol": config["protocol"]}


def seed_draws_test_set(config: RunConfig) -> bool:
    """If so, one seed's test data is another's validation data, and whatever follows a search must keep its split."""
    return not config["benchmark_filename"] and config["eval_args"]["order"] == "RO" and config["split_seed"] is None


def pack_dataset(config: RunConfig) -> PackedDataset:
    return PackedDataset.of(locate_dataset(Path(config["data_path"]), config["data_source"]))


def losses_to_send(config: RunConfig, points: Iterable[Mapping[str, Any]] = ()) -> dict[str, OwnLoss]:
    """Return the own losses of a config and of these points of a space, by each reference that names one."""
    losses = {loss.reference: loss for loss in own_losses_of(config)}
    if not issubclass(config.model_class, GraphRecommender):
        return losses
    own_model = own_model_of(config)
    for settings in (own_model.defaults(config["dataset"]) if own_model else {}, *points):
        losses |= own_losses_by_reference(settings)
    return losses


def bind_trial(
    settings: dict[str, Any],
    dataset: PackedDataset,
    objective: Objective,
    losses: Mapping[str, OwnLoss],
    trained: bytes | None = None,
) -> Callable[[dict[str, Any]], None]:
    """`losses` are all of the user's that a trial may name, by their references."""
    from ray import tune

    settings = with_each_loss(settings, str)
    code = PackedCode.of(settings.pop("model"), losses)
    return tune.with_parameters(
        _run_trial, settings=settings, dataset=dataset, objective=objective, trained=trained, code=code
    )


def trainable(
    model: ModelChoice | None = None, dataset: str | None = None, config_files: ConfigFiles = None, **settings: Any
) -> Callable[[dict[str, Any]], None]:
    """A function trainable for your own `tune.Tuner`.

    Args:
        model: As for `run`; HetroFair by default.
        dataset: ml-100k, another built-in one, or one that `convert` wrote.
        config_files: YAML files of settings.
        **settings: Any setting of a run. A trial's parameters override them.

    Returns:
        The function. After each validation it reports `epoch` and the metrics of the best epoch so far, such as
        `ndcg@20`. It carries the dataset with it, and computes on the CPUs and GPUs that the trial has.
    """
    config, given = base_settings(model, dataset, config_files, settings)
    return bind_trial(given, pack_dataset(config), Objective.of(config, [], {}), losses_to_send(config))
