"""A cell of a study: what identifies it, where its result goes, and how it resumes."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recbole_hetrofair.common.files import digest, slug
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.config.own_models import SOURCE_KEY
from recbole_hetrofair.studies.plan import Cell
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.run import execute
from recbole_hetrofair.workflows.trained import resuming

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    cell: Cell
    config: RunConfig
    data_digest: str
    folder: Path
    rerun: bool = False

    @property
    def identity(self) -> dict[str, Any]:
        return {
            key: value for key, value in results.computed_settings(self.config).items() if key != "data_fingerprint"
        }

    @property
    def _stem(self) -> str:
        swept = [f"{key}-{value}" for key, value in self.cell.sweep.items()]
        return "_".join([*map(slug, [self.cell.dataset, self.cell.label, *swept[:2]]), f"seed-{self.cell.seed}"])

    @property
    def path(self) -> Path:
        return self.folder / f"{self._stem}_{digest([self.cell.label, self.identity, self.data_digest])}.json"

    def _stored_results(self) -> Iterator[tuple[Path, str | None]]:
        """The files of this cell, each with the digest of the source that a user's own model had then.

        A setting that a later release adds does not reopen a cell, unless the study sets it.
        """
        identity = self.identity
        for path in sorted(self.folder.glob(f"{self._stem}_*.json")):
            stored = results.read_result(path) or {}
            study, settings = stored.get("study", {}), stored.get("settings", {})
            compared = identity.keys() & (settings.keys() | self.config.external_config_dict.keys())
            same_cell = (study.get("label"), study.get("data")) == (self.cell.label, self.data_digest)
            source = settings.get(SOURCE_KEY)
            if source not in (None, identity.get(SOURCE_KEY)) and SOURCE_KEY in identity:
                # The model's defaults may have changed with it, so only what the study sets tells its cells apart.
                compared &= self.config.external_config_dict.keys() - {SOURCE_KEY}
            elif source != identity.get(SOURCE_KEY):
                continue
            if same_cell and all(settings.get(key) == identity[key] for key in compared):
                yield path, source

    def finished_file(self) -> Path | None:
        if self.rerun:
            return None
        return next((path for path, source in self._stored_results() if source == self.config[SOURCE_KEY]), None)

    def record(self, result: results.Result) -> Path:
        cell = self.cell
        study = {"name": cell.study, "label": cell.label, "sweep": cell.sweep, "data": self.data_digest}
        results.write_result(self.path, result | {"study": study})
        for path, _ in list(self._stored_results()):
            if path != self.path:  # a report must not show the cell twice
                logger.info("%s is out of date, and is kept as %s.old", path, path.name)
                path.replace(f"{path}.old")
        return self.path


def execute_resuming(config: RunConfig, data_digest: str, afresh: bool = False) -> results.Result:
    with resuming(config, data_digest, afresh) as checkpoint:
        return execute(config, checkpoint)
