"""Tuning a study's models: one search for the cells that differ only in their seed.

Each split has its own, since one split's test data is another's training and validation data.
"""

import json
import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from filelock import FileLock

from recbole_hetrofair.config.build import OPERATIONAL_KEYS, QUESTION_KEYS
from recbole_hetrofair.config.own_losses import OwnLoss, with_each_loss
from recbole_hetrofair.config.own_models import OwnModel
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import check_writable, digest, slug, write_text
from recbole_hetrofair.experiments.search.trial import base_settings
from recbole_hetrofair.experiments.search.tune import checked_space, config_file_text, default_space, tune
from recbole_hetrofair.experiments.studies.jobs import Job
from recbole_hetrofair.experiments.studies.plan import Cell
from recbole_hetrofair.experiments.studies.study_file import Tuning
from recbole_hetrofair.runs.result_files import Result

logger = logging.getLogger(__name__)

# These do not bear on the choice, or belong to one machine.
_NOT_IN_FILE = OPERATIONAL_KEYS | {"seed", "metrics"}
_REMEDY = "Remove it to search again, or choose another --output."


def _chosen_path(job: Job) -> Path:
    cell = job.cell
    parts = [slug(cell.dataset), slug(cell.label)]
    if cell.sweep:
        parts += [*(slug(f"{key}-{value}") for key, value in list(cell.sweep.items())[:2]), digest(cell.sweep)]
    parts += cell.split_in_file_names
    return job.folder / "chosen" / f"{'_'.join(parts)}.yaml"


@dataclass(frozen=True)
class Search:
    job: Job  # any one of its cells
    tuning: Tuning
    space: dict[str, Any]
    settings: dict[str, Any]  # of every trial

    @classmethod
    def of(cls, job: Job, tuning: Tuning) -> Self:
        cell = job.cell
        config, settings = base_settings(
            cell.model, cell.dataset, cell.config_files, cell.settings | {"seed": tuning.seed}
        )
        if config["protocol"] == "paper":
            raise HetroFairError("Under the protocol paper, `tune` would choose on test data. Use holdout.")
        space = tuning.space
        if not space:
            space = {key: entry for key, entry in default_space(settings).items() if key not in settings}
        if not space:
            raise HetroFairError(f"{cell.label} has no settings to search. Give its entry a `space`, or `tune: false`.")
        settings.pop("result_file", None)
        return cls(job, tuning, space, settings | {"model": cell.model})

    @property
    def path(self) -> Path:
        return _chosen_path(self.job)

    @property
    def _fixed(self) -> dict[str, Any]:
        left_out = _NOT_IN_FILE | self.space.keys()
        return {key: value for key, value in self.settings.items() if key not in left_out}

    def _stamp(self, left_out: Collection[str] = QUESTION_KEYS) -> str:
        """The line of the file that tells this search from any other."""
        fixed = {key: value for key, value in self._fixed.items() if key not in left_out}
        fixed = with_each_loss(fixed, lambda loss: loss.digest if isinstance(loss, OwnLoss) else loss)
        # The search's own seed splits in the same way, unless the dataset comes split.
        if fixed.get("split_seed") == self.tuning.seed and not self.job.config["benchmark_filename"]:
            del fixed["split_seed"]
        if isinstance(fixed["model"], OwnModel):  # it counts by its source, wherever its file lies
            fixed["model"] = fixed["model"].digest
        identity = [fixed, self.space, self.tuning.model_dump(exclude={"space"}), self.job.data_digest]
        return f"# Digest of the search: {digest(identity)}"

    def chosen(self) -> dict[str, Any]:
        """Return the values of the searched settings, provided that this very search wrote the file."""
        path = self.path
        settings = properties.read_yaml(path)
        stamps = self._stamp(), self._stamp(left_out=())  # that of an earlier release has the cut-offs too
        if not {stamp.encode() for stamp in stamps} & set(path.read_bytes().splitlines()):
            raise HetroFairError(
                f"{path} comes from a search with other settings or other data, or your model has changed. {_REMEDY}"
            )
        if missing := [key for key in self.space if key not in settings]:
            raise HetroFairError(f"{path} lacks {some(missing)}. {_REMEDY}")
        return {key: settings[key] for key in self.space}

    def write_chosen(self, result: Result) -> None:
        """Write a config file whose comments say how it was chosen. The search's test metrics stay out of it."""
        metric = result["objective"]["keys"][0]
        trials = result["trials"]
        lines = [
            f"# Chosen by {metric} on validation data, from {len(trials)} trials with seed {result['seed']}.",
            self._stamp(),
            config_file_text(self._fixed | result["best_params"]),
            f"# The trials, with their validation {metric}:",
        ]
        for trial in trials:
            score = trial.get("valid_result", {}).get(metric)
            shown = "none" if score is None else f"{score:.4f}"
            lines.append(f"# {shown} {trial['status']} {json.dumps(trial['params'])}")
        write_text(self.path, "\n".join(lines) + "\n")

    def check(self) -> None:
        if self.path.exists():
            self.chosen()
        else:
            checked_space(self.space, self.job.config["model"], self.settings)
            check_writable(self.path)

    def run(self, ray_address: str | None, gpus: float | None) -> None:
        """Of the processes that run this search's cells, one searches, and the others wait for it."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path.parent.with_name(f".{self.path.stem}.search.lock")):
            if not self.path.exists():
                self._search(ray_address, gpus)

    def _search(self, ray_address: str | None, gpus: float | None) -> None:
        logger.info("Tuning %s on %s, over %s", self.job.cell.label, self.job.cell.data_name, ", ".join(self.space))
        result = tune(
            params_file=self.space,
            num_samples=self.tuning.num_samples,
            searcher=self.tuning.searcher,
            scheduler=self.tuning.scheduler,
            ray_address=ray_address,
            gpus_per_trial=gpus,
            # Spelt as the cells spell it, so that the one with the search's seed shares the winner's training.
            **self.settings | {"valid_metric": self.job.config["valid_metric"]},
        )
        self.write_chosen(result)
        logger.info("Wrote %s", self.path)


def _checked_searches(jobs: Sequence[Job]) -> dict[Path, Search]:
    """Return the searches, checked, by the file that each writes."""
    searches: dict[Path, Search] = {}
    for job in jobs:
        if job.cell.tuning is None:
            continue
        path = _chosen_path(job)
        if path not in searches:
            searches[path] = Search.of(job, job.cell.tuning)
            searches[path].check()
        other = searches[path].job.cell
        if (other.label, other.dataset) != (job.cell.label, job.cell.dataset):
            raise HetroFairError(f"{other} and {job.cell} would share {path}. Make their names differ in a letter.")
    return searches


def with_searched_keys(job: Job, untuned: Job) -> Job:
    """Note what the search decided: the keys of its space, and the settings that follow from those."""
    if job.cell.tuning is None:
        return job
    before = untuned.identity
    after = job.identity
    changed = {key for key in before | after if before.get(key) != after.get(key)}
    return replace(job, searched=tuple(sorted(changed | set(job.cell.searched))))


def tune_cells(jobs: Sequence[Job], ray_address: str | None, gpus: float | None) -> tuple[list[Cell], dict[str, str]]:
    """Run the searches that have no file yet, once all are checked.

    Returns the cells with their chosen settings, and the reason for each cell that a failed search leaves out.
    """
    searches = _checked_searches(jobs)
    errors = {}
    for path, search in searches.items():
        if path.exists():
            continue
        try:
            search.run(ray_address, gpus)
        except Exception as error:  # one search's failure must not cost the others
            errors[path] = str(error) or type(error).__name__
            logger.warning("The search for %s failed: %s", path.stem, errors[path])
            logger.debug("Its traceback:", exc_info=True)
    cells = []
    failed = {}
    for job in jobs:
        cell = job.cell
        path = _chosen_path(job)
        if cell.tuning is None:
            cells.append(cell)
        elif path in errors:
            failed[str(cell)] = errors[path]
        else:
            chosen = searches[path].chosen()
            cells.append(replace(cell, settings=cell.settings | chosen, searched=tuple(chosen)))
    return cells, failed
