"""Running a study: one result file for each cell, and finished cells are skipped."""

import itertools
import logging
import operator
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from recbole_hetrofair.config.build import ConfigFiles, build_config, plain_settings, restore_config
from recbole_hetrofair.config.devices import usable_gpus
from recbole_hetrofair.config.method_settings import refuse_unused_settings
from recbole_hetrofair.config.own_losses import LossChoice, own_losses_of
from recbole_hetrofair.config.own_models import ModelChoice, own_model_of
from recbole_hetrofair.config.values import parse_values
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_writable
from recbole_hetrofair.core.common.flags import warn_of_idle_flag
from recbole_hetrofair.core.data.locate import dataset_digest, locate_dataset, named_tests_digest
from recbole_hetrofair.core.ray_runtime import PackedDataset
from recbole_hetrofair.core.runtime.devices import release_gpu_memory
from recbole_hetrofair.experiments.search.resources import PackedCode, gpus_for, job_device, ray_for_jobs, resources_for
from recbole_hetrofair.experiments.search.trial import seed_draws_test_set
from recbole_hetrofair.experiments.studies.executing import config_to_train, result_of, train_cell
from recbole_hetrofair.experiments.studies.jobs import CheckpointGone, Job
from recbole_hetrofair.experiments.studies.newcomers import Newcomers
from recbole_hetrofair.experiments.studies.plan import Cell, plan
from recbole_hetrofair.experiments.studies.study_file import study_path
from recbole_hetrofair.experiments.studies.tuning import tune_cells, with_searched_keys
from recbole_hetrofair.runs.result_files import Result

logger = logging.getLogger(__name__)

CellOutcome = Result | Exception


@dataclass
class StudyOutcome:
    folder: Path
    ran: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    measured: list[Path] = field(default_factory=list)  # from a checkpoint, with no training
    not_run: dict[str, str] = field(default_factory=dict)  # by cell: what it lacks, since its checkpoint is gone
    cells: dict[int, str] = field(default_factory=dict)  # by number


def _jobs(cells: Sequence[Cell], folder: Path) -> list[Job]:
    """Every cell's settings are checked before the first one runs."""
    configs = [
        build_config(
            cell.model, cell.dataset, cell.config_files, {**cell.settings, "seed": cell.seed}, one_of_several=True
        )
        for cell in cells
    ]
    sources = {config["data_path"]: config["data_source"] for config in configs}
    digests = {path: dataset_digest(locate_dataset(Path(path), source)) for path, source in sources.items()}
    named = {path: named_tests_digest(Path(path)) for path in sources}
    return [
        Job(cell, config, digests[config["data_path"]], folder, named[config["data_path"]])
        for cell, config in zip(cells, configs, strict=True)
    ]


def _on_searched_splits(jobs: Sequence[Job]) -> list[Job]:
    """Where the seed would draw the test set, all cells keep the split on which any of them was or will be tuned.

    A cell that has a split seed keeps it, and a dataset that comes split gets none: that would split it anew.
    """
    split_seeds = {}
    for job in jobs:
        if job.config["split_seed"] is not None:
            split_seeds[job.cell.dataset] = job.config["split_seed"]
        elif job.cell.search_seed is not None:
            split_seeds.setdefault(job.cell.dataset, job.cell.search_seed)
    kept = []
    for job in jobs:
        if job.cell.dataset in split_seeds and seed_draws_test_set(job.config):
            split_seed = job.config["split_seed"] = split_seeds[job.cell.dataset]
            job.config.external_config_dict["split_seed"] = split_seed
            job = replace(job, cell=replace(job.cell, settings=job.cell.settings | {"split_seed": split_seed}))
        kept.append(job)
    return kept


def _run_here(jobs: Sequence[Job]) -> Iterator[tuple[Job, CellOutcome]]:
    """Several processes can run one study together: each takes the cells that no other holds."""
    trained_now: dict[str, Result] = {}
    for job in jobs:
        lock = FileLock(job.folder / f".{job.path.stem}.lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            logger.info("Another process is running %s", job.cell)
            continue
        try:
            if job.finished_file() is None:
                logger.info("Running %s", job.cell)
                yield job, _attempt(job, trained_now)
        finally:
            lock.release()
            with suppress(OSError):  # another process has removed it, or holds it on Windows
                Path(lock.lock_file).unlink()


def _attempt(job: Job, trained_now: dict[str, Result]) -> CellOutcome:
    try:
        return result_of(job, trained_now)
    except Exception as error:  # one cell's failure must not cost the others
        logger.debug("%s failed", job.cell, exc_info=True)
        return error
    finally:
        release_gpu_memory()


def _run_cell(
    settings: dict[str, Any], dataset: PackedDataset, code: PackedCode, afresh: bool, gpus: float, name: str, study: str
) -> Result:
    code.unpack()
    with dataset.data_path() as data_path, job_device(gpus) as device_settings:
        config = restore_config(settings, data_path=data_path, **device_settings)
        return train_cell(config, dataset.digest, afresh, name, study)


def _run_on_ray(jobs: Sequence[Job], address: str, gpus_per_cell: float | None) -> Iterator[tuple[Job, CellOutcome]]:
    """Each cell is a Ray task. Results come back to this process, which writes the files."""
    with ray_for_jobs(address, jobs[0].config):
        import ray

        folders = {job.config["data_path"] for job in jobs}
        datasets = {folder: ray.put(PackedDataset.of(Path(folder))) for folder in folders}
        cpu_task = ray.remote(_run_cell)
        # A worker that has used a GPU ends with its cell. That frees its memory, and Ray may give the next another GPU.
        gpu_task = ray.remote(max_calls=1)(_run_cell)
        running = {}
        for job in jobs:
            threads = job.config["threads"] or 1
            checkpoint_dir = os.path.abspath(job.config["checkpoint_dir"])
            settings = plain_settings(config_to_train(job)) | {"threads": threads, "checkpoint_dir": checkpoint_dir}
            gpus = gpus_for(job.config, gpus_per_cell)
            resources = resources_for(threads, gpus, "--gpus_per_cell")
            task = (gpu_task if gpus else cpu_task).options(num_cpus=resources["CPU"], num_gpus=gpus)
            losses = {loss.reference: loss for loss in own_losses_of(job.config)}
            code = PackedCode.of(own_model_of(job.config) or job.config["model"], losses)
            arguments = settings, datasets[job.config["data_path"]], code, job.rerun, gpus
            running[task.remote(*arguments, str(job.cell), job.cell.study)] = job
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(done)
            except ray.exceptions.RayError as error:
                outcome = getattr(error, "cause", None) or error
            yield running.pop(done), outcome


def _numbered_jobs(cells: Sequence[Cell], number: int | None, folder: Path) -> list[Job]:
    """All jobs, or that of one cell. Its split may follow from another model's search, so those are built too."""
    if number is None:
        return _on_searched_splits(_jobs(cells, folder))
    if not 1 <= number <= len(cells):
        raise HetroFairError(f"The study has the cells 1 to {len(cells)}, and no cell {number}. --list shows them.")
    cell = cells[number - 1]
    place = operator.attrgetter("dataset", "seed", "split_seed")
    alongside = [other for other in cells if place(other) == place(cell)]
    return _on_searched_splits(_jobs(alongside, folder))


def _record(outcome: StudyOutcome, job: Job, result: CellOutcome) -> None:
    if isinstance(result, CheckpointGone):
        outcome.not_run[str(job.cell)] = str(result)
        if own := job.own_result():
            outcome.skipped.append(own[0])
        job.record_failure(result)
    elif isinstance(result, Exception):
        outcome.failed[str(job.cell)] = str(result) or type(result).__name__
        logger.warning("%s failed: %s", job.cell, result)
        job.record_failure(result)
    else:
        was_trained_before = bool(job.results_of_same_training())
        path = job.record(result)
        outcome.ran.append(path)
        if was_trained_before:
            outcome.measured.append(path)


def study(
    name_or_file: PathLike,
    output: PathLike | None = None,
    datasets: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    models: Sequence[str] | None = None,
    ray_address: str | None = None,
    config_files: ConfigFiles = None,
    gpus_per_cell: float | None = None,
    rerun: bool = False,
    model: ModelChoice | None = None,
    split_seeds: Sequence[int] | None = None,
    cell: int | None = None,
    list_only: bool = False,
    add_loss: LossChoice | None = None,
    add_aux_loss: LossChoice | None = None,
    backbone: str | None = None,
    **settings: Any,
) -> StudyOutcome:
    """Run a grid of models x datasets x settings x seeds. A finished cell is skipped, and a killed one resumes.

    A finished cell that lacks a metric, a cut-off or a named test is measured again from its checkpoint, and so is
    another re-ranking of it.

    A study with a `tune` entry first searches each model's settings, unless chosen/ in its folder holds them.

    Args:
        name_or_file: A built-in study, such as "main", or a YAML file.
        output: The folder for the result files; by default results/NAME.
        datasets: In place of the study's own.
        seeds: In place of the study's own.
        models: Only these of the study's models, by their labels.
        ray_address: Run the cells on Ray: "local", or a cluster's address. By default they run in this process,
            or on a local Ray where there are several GPUs.
        config_files: YAML files with settings for every cell.
        gpus_per_cell: How many GPUs Ray reserves for each cell. By default one, if Ray has any.
        rerun: Train the chosen cells again from the start, even if they are finished.
        model: A model of your own to run beside the study's, named as for `run`.
        split_seeds: In place of the study's own. Each splits the datasets anew, and every cell runs on each split.
        cell: Run only the cell of this number, from 1.
        list_only: Run nothing, and only number the `cells`.
        add_loss: A loss to run beside the study's models, named as for `loss_type`.
        add_aux_loss: The same for an auxiliary loss. Given together, both make one method.
        backbone: The model that those go on. It keeps its entry in the study, if it has one.
        **settings: Settings for every cell.

    Returns:
        The `folder`, the result files that `ran` and that were `skipped`, and the cells that `failed`, with why.
        Of those that ran, some were only `measured` again. `not_run` has what a cell lacks whose checkpoint is gone.
    """
    if gpus_per_cell is not None and not gpus_per_cell >= 0:
        raise HetroFairError(f"gpus_per_cell={gpus_per_cell} is refused: it must be at least 0.")
    path = study_path(name_or_file)
    newcomers = Newcomers(model, add_loss, add_aux_loss, backbone)
    cells = plan(path, parse_values(settings), datasets, seeds, models, config_files, newcomers, split_seeds)
    if not cells:
        raise HetroFairError("The study has no cell for these models and datasets. Widen them.")
    outcome = StudyOutcome(Path(output or Path("results", path.stem)))
    outcome.cells = {number: str(each) for number, each in enumerate(cells, start=1)}
    if list_only:
        return outcome
    check_writable(outcome.folder / "result.json")
    jobs = _numbered_jobs(cells, cell, outcome.folder)
    refuse_unused_settings(settings, [job.config for job in jobs])
    if cell is not None:
        jobs = [job for job in jobs if str(job.cell) == outcome.cells[cell]][:1]
    if any(job.cell.tuning for job in jobs):
        untuned = {str(job.cell): job for job in jobs}
        cells, outcome.failed = tune_cells(jobs, ray_address, gpus_per_cell)
        # These cells have the chosen values among their settings, and the split that was searched on.
        jobs = [with_searched_keys(job, untuned[str(job.cell)]) for job in _jobs(cells, outcome.folder)]
    pending = []
    for job in (replace(job, rerun=rerun) for job in jobs):
        if finished := job.finished_file():
            outcome.skipped.append(finished)
        else:
            pending.append(job)
    outcome.folder.mkdir(parents=True, exist_ok=True)
    untrained = [job for job in pending if not job.results_of_same_training()]
    if ray_address is None and len(untrained) > 1 and len(usable_gpus(untrained[0].config)) > 1:
        ray_address = "local"
    if ray_address is None and gpus_per_cell is not None and not any(job.cell.tuning for job in jobs):
        warn_of_idle_flag("gpus_per_cell", "without --ray_address")
    finishing = _run_here(pending)
    if ray_address and untrained:  # the others only read checkpoints, which lie here
        to_measure = [job for job in pending if job not in untrained]
        finishing = itertools.chain(_run_here(to_measure), _run_on_ray(untrained, ray_address, gpus_per_cell))
    for job, result in finishing:
        _record(outcome, job, result)
    return outcome
