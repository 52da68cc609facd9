"""A study's cells as Ray tasks. Results come back to the driver, which writes the files."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.build import plain_settings, restore_config
from recbole_hetrofair.config.own_models import own_model_of
from recbole_hetrofair.core.ray_runtime import PackedDataset
from recbole_hetrofair.experiments.search.packed_code import PackedCode
from recbole_hetrofair.experiments.search.resources import gpus_for, job_device, ray_for_jobs, resources_for
from recbole_hetrofair.experiments.studies.jobs import Job, execute_resuming
from recbole_hetrofair.runs.results import Result


def _run_cell(settings: dict[str, Any], dataset: PackedDataset, code: PackedCode, afresh: bool, gpus: float) -> Result:
    code.unpack()
    with dataset.data_path() as data_path, job_device(gpus) as device_settings:
        config = restore_config(settings, data_path=data_path, **device_settings)
        return execute_resuming(config, dataset.digest, afresh)


def run_on_ray(
    jobs: Sequence[Job], address: str, gpus_per_cell: float | None = None
) -> Iterator[tuple[Job, Result | Exception]]:
    with ray_for_jobs(address, jobs[0].config):
        import ray

        folders = {job.config["data_path"] for job in jobs}
        datasets = {folder: ray.put(PackedDataset.of(Path(folder))) for folder in folders}
        cpu_task = ray.remote(_run_cell)
        # A worker that has used a GPU ends with its cell. That frees its memory, and Ray may give the next another GPU.
        gpu_task = ray.remote(max_calls=1)(_run_cell)
        running = {}
        for job in jobs:
            threads, checkpoint_dir = job.config["threads"] or 1, os.path.abspath(job.config["checkpoint_dir"])
            settings = plain_settings(job.config) | {"threads": threads, "checkpoint_dir": checkpoint_dir}
            gpus = gpus_for(job.config, gpus_per_cell)
            resources = resources_for(threads, gpus, "--gpus_per_cell")
            task = (gpu_task if gpus else cpu_task).options(num_cpus=resources["CPU"], num_gpus=gpus)
            code = PackedCode.of(own_model_of(job.config) or job.config["model"])
            running[task.remote(settings, datasets[job.config["data_path"]], code, job.rerun, gpus)] = job
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(done)
            except ray.exceptions.RayError as error:
                outcome = getattr(error, "cause", None) or error
            yield running.pop(done), outcome
