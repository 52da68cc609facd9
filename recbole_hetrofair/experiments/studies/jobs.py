"""A cell of a study: what identifies it, where its result goes, and how it resumes."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.own_models import SOURCE_KEYS
from recbole_hetrofair.core.common.errors import Diverged
from recbole_hetrofair.core.common.files import digest, slug
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.experiments.studies.plan import Cell
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.run import execute
from recbole_hetrofair.runs.trained import resuming
from recbole_hetrofair.training.protocols import selection

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    cell: Cell
    config: RunConfig
    data_digest: str
    folder: Path
    rerun: bool = False
    searched: tuple[str, ...] = ()  # the settings that its search decided, which may differ between splits

    @property
    def identity(self) -> dict[str, Any]:
        return {
            key: value for key, value in results.computed_settings(self.config).items() if key != "data_fingerprint"
        }

    @property
    def _stem(self) -> str:
        swept = [f"{key}-{value}" for key, value in self.cell.sweep.items()]
        names = map(slug, [self.cell.dataset, self.cell.label, *swept[:2]])
        return "_".join([*names, *self.cell.split_in_file_names, f"seed-{self.cell.seed}"])

    @property
    def path(self) -> Path:
        return self.folder / f"{self._stem}_{digest([self.cell.label, self.identity, self.data_digest])}.json"

    def _stored_results(self, suffix: str = ".json") -> Iterator[tuple[Path, results.Result]]:
        """Yield the stored results with this cell's label, seed and data, whatever their settings."""
        for path in sorted(self.folder.glob(f"{self._stem}_*{suffix}")):
            stored = results.read_result(path) or {}
            study = stored.get("study", {})
            if (study.get("label"), study.get("data")) == (self.cell.label, self.data_digest):
                yield path, stored

    def _has_same_settings(self, stored: results.Result, apart_from: str = "") -> bool:
        """A setting that a later release adds does not reopen a cell, unless the study sets it."""
        identity = self.identity
        settings = stored["settings"]
        compared = identity.keys() & (settings.keys() | self.config.external_config_dict.keys())
        return all(settings.get(key) == identity.get(key) for key in (compared | set(SOURCE_KEYS)) - {apart_from})

    def _has_earlier_source(self, stored: results.Result) -> bool:
        """Whether this cell gave that result before the user changed their own model or loss."""
        sources = [(stored["settings"].get(key), self.config[key]) for key in SOURCE_KEYS]
        same_point = stored["study"].get("sweep") == results.as_json(self.cell.sweep)
        return same_point and any(before and now and before != now for before, now in sources)

    def finished_file(self) -> Path | None:
        if self.rerun:
            return None
        return next((path for path, stored in self._stored_results() if self._has_same_settings(stored)), None)

    def _is_out_of_date(self, stored: results.Result) -> bool:
        settings = stored["settings"]
        # A split that the seed drew gives way to that of a search. One that the dataset came with never does.
        seed_drew_split = settings.get("split_seed") is None and not settings.get("benchmark_filename")
        if not seed_drew_split and settings.get("split_seed") != self.config["split_seed"]:
            return False
        return self._has_same_settings(stored, apart_from="split_seed") or self._has_earlier_source(stored)

    def _write(self, path: Path, result: results.Result) -> None:
        cell = self.cell
        study: dict[str, Any] = {"name": cell.study, "label": cell.label, "sweep": cell.sweep, "data": self.data_digest}
        if self.searched:
            study["searched"] = self.searched
        results.write_result(path, result | {"study": study})

    def _forget_failures(self) -> None:
        for path, stored in self._stored_results(results.FAILURE_SUFFIX):
            if self._is_out_of_date(stored):
                path.unlink()

    def record(self, result: results.Result) -> Path:
        self._write(self.path, result)
        self._forget_failures()
        # A report must not show the cell twice.
        for path, stored in self._stored_results():
            if path != self.path and self._is_out_of_date(stored):
                logger.info("%s is out of date, and is kept as %s.old", path, path.name)
                path.replace(f"{path}.old")
        return self.path

    def record_failure(self, error: Exception) -> None:
        """Write a file for the failure, so that a report does not show the other seeds as if they were all."""
        header = results.header("run", self.config, selection(self.config, validated=True))
        failure: results.Result = {
            "test_result": {},
            "failure": "diverged" if isinstance(error, Diverged) else "failed",
        }
        self._forget_failures()
        self._write(self.path.with_suffix(results.FAILURE_SUFFIX), asdict(header) | failure | {"error": str(error)})


def execute_resuming(config: RunConfig, data_digest: str, afresh: bool = False) -> results.Result:
    with resuming(config, data_digest, afresh) as checkpoint:
        return execute(config, checkpoint)
