"""A cell of a study: what identifies it, where its result goes, and how it resumes."""

import functools
import logging
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from recbole_hetrofair.config.build import BREAKDOWN_KEYS, QUESTION_KEYS, measuring_keys, reranking_keys
from recbole_hetrofair.config.checks import result_keys
from recbole_hetrofair.config.own_models import SOURCE_KEYS
from recbole_hetrofair.core.common.errors import Diverged, HetroFairError
from recbole_hetrofair.core.common.files import digest, slug
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.experiments.studies.plan import Cell
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.result_files import FAILURE_SUFFIX, Result, as_json, read_result, write_result
from recbole_hetrofair.training.protocols import selection

logger = logging.getLogger(__name__)


class CheckpointGone(HetroFairError):
    """The cell was trained before, and only `--rerun` trains it again."""


_FAILURES = {Diverged: "diverged", CheckpointGone: "not run"}


@dataclass(frozen=True, eq=False)
class Job:
    cell: Cell
    config: RunConfig
    data_digest: str
    folder: Path
    named_tests_digest: str | None = None
    rerun: bool = False
    searched: tuple[str, ...] = ()  # the settings that its search decided, which may differ between splits

    @functools.cached_property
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

    def _stored_results(self, suffix: str = ".json", stem: str | None = None) -> Iterator[tuple[Path, Result]]:
        """Yield the stored results with this cell's label, seed and data, whatever their settings."""
        for path in sorted(self.folder.glob(f"{stem or self._stem}_*{suffix}")):
            stored = read_result(path) or {}
            study = stored.get("study", {})
            if (study.get("label"), study.get("data")) == (self.cell.label, self.data_digest):
                yield path, stored

    def _has_same_settings(self, stored: Result, apart_from: Collection[str] = ()) -> bool:
        """Other metrics make no other cell. Nor does a setting that a later release adds, unless the study sets it."""
        identity = self.identity
        settings = stored["settings"]
        given = self.config.external_config_dict.keys()
        compared = (identity.keys() & (settings.keys() | given)) | set(SOURCE_KEYS)
        compared -= {*QUESTION_KEYS, "valid_metric", *apart_from}
        # Where neither run was given it, it only follows their metrics.
        is_given = "valid_metric" in given or stored["study"].get("has_valid_metric")
        if is_given and settings["valid_metric"].lower() != identity["valid_metric"].lower():
            return False
        return all(settings.get(key) == identity.get(key) for key in compared)

    def _has_earlier_source(self, stored: Result) -> bool:
        """Whether this cell gave that result before the user changed their own model or loss."""
        sources = [(stored["settings"].get(key), self.config[key]) for key in SOURCE_KEYS]
        same_point = stored["study"].get("sweep") == as_json(self.cell.sweep)
        return same_point and any(before and now and before != now for before, now in sources)

    def _has_earlier_search(self, stored: Result) -> bool:
        """Whether this cell gave that result before its search was run again, and chose other values."""
        searched_before = stored["study"].get("searched", ())
        if not searched_before or not self.searched or stored["study"].get("sweep") != as_json(self.cell.sweep):
            return False
        return self._has_same_settings(stored, apart_from=[*searched_before, *self.searched])

    def own_result(self) -> tuple[Path, Result] | None:
        """Return what this cell has given before, with whichever metrics."""
        found = [each for each in self._stored_results() if self._has_same_settings(each[1])]
        return None if self.rerun else min(found, key=lambda each: len(self.unanswered(each[1])), default=None)

    def unanswered(self, stored: Result) -> list[str]:
        """Return what the study asks for, and this result of the cell lacks."""
        keys = result_keys(self.config["metrics"], self.config["topk"])
        lacking = [key for key in keys if key not in stored["test_result"]]
        asked = [key for key in BREAKDOWN_KEYS if self.config.external_config_dict.get(key) is not None]
        lacking += [f"this {key}" for key in asked if stored["settings"].get(key) != self.config[key]]
        if self.named_tests_digest not in (None, stored.get("named_tests_digest")):
            lacking.append("the named tests")
        return lacking

    def finished_file(self) -> Path | None:
        found = self.own_result()
        return found[0] if found and not self.unanswered(found[1]) else None

    def results_of_same_training(self) -> list[Result]:
        """Return the cell's own result, or else those that differ only in their re-ranking or their measuring."""
        if found := self.own_result():
            return [found[1]]
        after_training = measuring_keys(self.config)
        if self.config["accuracy_budget"] is None:  # a search must run again for another re-ranking
            after_training |= reranking_keys(self.config)
        of_label = self._stored_results(
            stem=f"{slug(self.cell.dataset)}_{slug(self.cell.label)}*_seed-{self.cell.seed}"
        )
        return [stored for _, stored in of_label if not self.rerun and self._has_same_settings(stored, after_training)]

    def result_of_any_seed(self) -> Result | None:
        of_row = self._stored_results(stem=self._stem.rpartition("-")[0] + "-*")
        return next((stored for _, stored in of_row if self._has_same_settings(stored, ["seed"])), None)

    def _is_out_of_date(self, stored: Result) -> bool:
        """Whether a new result of this cell replaces that one. A result with other settings stays, as another row."""
        settings = stored["settings"]
        # A split that the seed drew gives way to that of a search. One that the dataset came with never does.
        seed_drew_split = settings.get("split_seed") is None and not settings.get("benchmark_filename")
        if not seed_drew_split and settings.get("split_seed") != self.config["split_seed"]:
            return False
        is_same_cell = self._has_same_settings(stored, apart_from=["split_seed"])
        return is_same_cell or self._has_earlier_source(stored) or self._has_earlier_search(stored)

    def _write(self, path: Path, result: Result) -> None:
        cell = self.cell
        study: dict[str, Any] = {"name": cell.study, "label": cell.label, "sweep": cell.sweep, "data": self.data_digest}
        if "valid_metric" in self.config.external_config_dict:
            study["has_valid_metric"] = True
        if self.searched:
            study["searched"] = self.searched
        write_result(path, result | {"study": study})

    def _forget_failures(self) -> None:
        for path, stored in self._stored_results(FAILURE_SUFFIX):
            if self._is_out_of_date(stored):
                path.unlink()

    def record(self, result: Result) -> Path:
        """A result that was measured again takes the place of the earlier one, whose figures it holds too."""
        own_path, _ = self.own_result() or (self.path, None)
        self._write(own_path, result)
        self._forget_failures()
        # A report must not show the cell twice.
        for path, stored in self._stored_results():
            if path != own_path and self._is_out_of_date(stored):
                logger.info("%s is out of date, and is kept as %s.old", path, path.name)
                path.replace(f"{path}.old")
        return own_path

    def record_failure(self, error: Exception) -> None:
        """Write a file for the failure, so that a report does not show the other seeds as if they were all."""
        if self.own_result():  # its figures stand
            return
        header = results.header("run", self.config, selection(self.config, validated=True))
        failure: Result = {
            "test_result": {},
            "failure": next((kind for cause, kind in _FAILURES.items() if isinstance(error, cause)), "failed"),
        }
        self._forget_failures()
        self._write(self.path.with_suffix(FAILURE_SUFFIX), asdict(header) | failure | {"error": str(error)})
