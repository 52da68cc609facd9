"""Running a study: one result file for each cell, and finished cells are skipped."""

import hashlib
import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from recbole.config import Config

from recbole_hetrofair.config.build import ConfigFiles, build_config, given_settings, training_settings
from recbole_hetrofair.data.locate import dataset_digest, locate_dataset
from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.experiments import results
from recbole_hetrofair.experiments.run import execute
from recbole_hetrofair.experiments.study_plan import Cell, plan, study_path
from recbole_hetrofair.files import PathLike, check_writable, slug

logger = logging.getLogger(__name__)


@dataclass
class StudyOutcome:
    folder: Path
    ran: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:10]


@dataclass(frozen=True)
class Job:
    cell: Cell
    config: Config
    data_digest: str
    folder: Path

    @property
    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in results.computed_settings(self.config).items() if key != "data_fingerprint"}

    @property
    def _stem(self) -> str:
        swept = [f"{key}-{value}" for key, value in self.cell.sweep.items()]
        return "_".join([*map(slug, [self.cell.dataset, self.cell.label, *swept[:2]]), f"seed-{self.cell.seed}"])

    @property
    def path(self) -> Path:
        return self.folder / f"{self._stem}_{_digest([self.cell.label, self.identity, self.data_digest])}.json"

    def finished_file(self) -> Path | None:
        """A setting that a later release adds does not reopen a cell, unless the study sets it."""
        identity = self.identity
        for path in sorted(self.folder.glob(f"{self._stem}_*.json")):
            stored = results.read_result(path) or {}
            study, settings = stored.get("study", {}), stored.get("settings", {})
            compared = identity.keys() & (settings.keys() | self.cell.settings.keys())
            same_cell = (study.get("label"), study.get("data")) == (self.cell.label, self.data_digest)
            if same_cell and all(settings.get(key) == identity[key] for key in compared):
                return path
        return None

    def record(self, result: results.Result) -> Path:
        cell = self.cell
        study = {"name": cell.study, "label": cell.label, "sweep": cell.sweep, "data": self.data_digest}
        results.write_result(self.path, result | {"study": study})
        return self.path


def execute_resuming(config: Config, data_digest: str) -> results.Result:
    """The checkpoint is named after what decides the training. So a killed cell resumes, and cells that
    differ only in re-ranking train once."""
    name = f"{config['model']}-{slug(config['dataset'])}-{_digest([training_settings(config), data_digest])}.pth"
    checkpoint = check_writable(Path(config["checkpoint_dir"], name))
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(checkpoint.with_suffix(".lock")):
        if checkpoint.exists():
            config["resume"] = str(checkpoint)
        return execute(config, str(checkpoint))


def _jobs(cells: Sequence[Cell], folder: Path) -> list[Job]:
    """Every cell's settings are checked before the first one runs."""
    configs = [build_config(cell.model, cell.dataset, None, {**cell.settings, "seed": cell.seed}) for cell in cells]
    sources = {config["data_path"]: config["data_source"] for config in configs}
    digests = {path: dataset_digest(locate_dataset(Path(path), source)) for path, source in sources.items()}
    return [Job(cell, config, digests[config["data_path"]], folder) for cell, config in zip(cells, configs, strict=True)]


def _run_here(jobs: Sequence[Job]) -> Iterator[tuple[Job, results.Result | Exception]]:
    """Several processes can run one study together: each takes the cells that no other holds."""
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
                yield job, _attempt(job)
        finally:
            Path(lock.lock_file).unlink(missing_ok=True)
            lock.release()


def _attempt(job: Job) -> results.Result | Exception:
    try:
        return execute_resuming(job.config, job.data_digest)
    except Exception as error:  # one cell's failure must not cost the others
        logger.debug("%s failed", job.cell, exc_info=True)
        return error


def study(
    name_or_file: PathLike,
    output: PathLike | None = None,
    datasets: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    models: Sequence[str] | None = None,
    ray_address: str | None = None,
    config_files: ConfigFiles = None,
    **settings: Any,
) -> StudyOutcome:
    """Run a grid of models x datasets x settings x seeds, in this process or on Ray (`ray_address="local"`)."""
    path = study_path(name_or_file)
    cells = plan(path, given_settings(None, None, config_files, settings), datasets, seeds, models)
    if not cells:
        raise HetroFairError("The study has no cell for these models and datasets. Widen them.")
    outcome = StudyOutcome(Path(output or Path("results", path.stem)))
    check_writable(outcome.folder / "result.json")
    pending = []
    for job in _jobs(cells, outcome.folder):
        if finished := job.finished_file():
            outcome.skipped.append(finished)
        else:
            pending.append(job)
    outcome.folder.mkdir(parents=True, exist_ok=True)
    if ray_address and pending:
        from recbole_hetrofair.experiments.study_on_ray import run_on_ray

        finishing = run_on_ray(pending, ray_address)
    else:
        finishing = _run_here(pending)
    for job, result in finishing:
        if isinstance(result, Exception):
            outcome.failed[str(job.cell)] = str(result) or type(result).__name__
            logger.warning("%s failed: %s", job.cell, result)
        else:
            outcome.ran.append(job.record(result))
    return outcome
