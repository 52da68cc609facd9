"""Getting a cell's result: from a checkpoint where it was trained before, and otherwise by training."""

from pathlib import Path

from recbole.evaluator.register import metrics_dict

from recbole_hetrofair.config.build import BREAKDOWN_KEYS, plain_settings, restore_config, training_settings
from recbole_hetrofair.config.keys import CACHE_KEYS
from recbole_hetrofair.core.common.errors import some
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.experiments.studies.jobs import CheckpointGone, Job
from recbole_hetrofair.runs.measuring import measure_again
from recbole_hetrofair.runs.result_files import Result
from recbole_hetrofair.runs.run import execute
from recbole_hetrofair.runs.tracking import wandb_run
from recbole_hetrofair.runs.trained import resuming


def train_cell(config: RunConfig, data_digest: str, afresh: bool, name: str, study: str) -> Result:
    with resuming(config, data_digest, afresh) as checkpoint, wandb_run(config, name, study):
        return execute(config, checkpoint)


def _checkpoint_of(earlier: Result, config: RunConfig) -> Path | None:
    """It is where the run left it, or under its name in today's `checkpoint_dir`."""
    stored = Path(earlier.get("checkpoint") or "")
    return next((path for path in (stored, Path(config["checkpoint_dir"], stored.name)) if path.is_file()), None)


def _with_earlier_questions(config: RunConfig, earlier: Result) -> RunConfig:
    """The new result must hold all that the earlier one did, and say which metric chose its epoch."""
    settings = earlier["settings"]
    metrics = {
        name.lower(): name for name in (*settings["metrics"], *config["metrics"]) if name.lower() in metrics_dict
    }
    changes = {"metrics": list(metrics.values()), "topk": sorted({*settings["topk"], *config["topk"]})}
    for key in BREAKDOWN_KEYS:
        if key in settings and config.external_config_dict.get(key) is None:
            changes[key] = settings[key]
    caches = {key: config[key] for key in CACHE_KEYS}
    return restore_config(plain_settings(config), **caches | changes, valid_metric=settings["valid_metric"])


def config_to_train(job: Job) -> RunConfig:
    """A further seed, or a cell that is run again, is chosen and measured as the others of its row were."""
    earlier = job.result_of_any_seed()
    return job.config if earlier is None else _with_earlier_questions(job.config, earlier)


def _measured_again(job: Job, earlier: Result, checkpoint: Path) -> Result:
    config = _with_earlier_questions(job.config, earlier)
    with wandb_run(config, str(job.cell), job.cell.study) as log_test:
        result = measure_again(config, earlier, checkpoint)
        log_test(result["test_result"])
    return result


def result_of(job: Job, trained_now: dict[str, Result]) -> Result:
    """`trained_now` gains each training of this command, so that `--rerun` too trains a sweep's model only once."""
    training = digest([training_settings(job.config), job.data_digest])
    trained_before = job.results_of_same_training()
    if job.rerun and training in trained_now and job.config["accuracy_budget"] is None:
        trained_before = [trained_now[training]]
    if not trained_before:
        config = config_to_train(job)
        trained_now[training] = train_cell(config, job.data_digest, job.rerun, str(job.cell), job.cell.study)
        return trained_now[training]
    own = job.own_result()
    for earlier in trained_before:
        if checkpoint := _checkpoint_of(earlier, job.config):
            result = _measured_again(job, earlier, checkpoint)
            if own:  # with any metric of the user's own that this process does not know
                result["test_result"] = earlier["test_result"] | result["test_result"]
            return result
    raise CheckpointGone(some(job.unanswered(own[1])) if own else "its metrics")
