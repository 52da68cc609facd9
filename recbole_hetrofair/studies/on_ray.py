"""A study's cells as Ray tasks. Results come back to the driver, which writes the files."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.build import plain_settings, restore_config
from recbole_hetrofair.config.own_models import own_model_of
from recbole_hetrofair.search.packed_code import PackedCode
from recbole_hetrofair.search.ray_runtime import PackedDataset, device_settings, ray_session, resources_for
from recbole_hetrofair.studies.jobs import Job, execute_resuming
from recbole_hetrofair.workflows.results import Result


def _run_cell(settings: dict[str, Any], dataset: PackedDataset, code: PackedCode, afresh: bool) -> Result:
    code.unpack()
    with dataset.data_path() as data_path:
        config = restore_config(settings, data_path=data_path, **device_settings())
        return execute_resuming(config, dataset.digest, afresh)


def run_on_ray(jobs: Sequence[Job], address: str, gpus: float = 0) -> Iterator[tuple[Job, Result | Exception]]:
    with ray_session(address):
        import ray

        folders = {job.config["data_path"] for job in jobs}
        datasets = {folder: ray.put(PackedDataset.of(Path(folder))) for folder in folders}
        task, running = ray.remote(_run_cell), {}
        for job in jobs:
            threads, checkpoint_dir = job.config["threads"] or 1, os.path.abspath(job.config["checkpoint_dir"])
            settings = plain_settings(job.config) | {"threads": threads, "checkpoint_dir": checkpoint_dir}
            resources = resources_for(threads, gpus, "--gpus_per_cell")
            sized = task.options(num_cpus=resources["CPU"], num_gpus=gpus)
            code = PackedCode.of(own_model_of(job.config) or job.config["model"])
            running[sized.remote(settings, datasets[job.config["data_path"]], code, job.rerun)] = job
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(done)
            except ray.exceptions.RayError as error:
                outcome = getattr(error, "cause", None) or error
            yield running.pop(done), outcome
