"""Reading a log, and picking the way to fit it.

1. A replay, if the log has times and enough returning users, and no flag asks for a split.
2. Otherwise a split, which RecBole's pipeline runs on a converted dataset. A dataset has no repeated interactions, and
   a run knows of no shares or caps. With those, the split is made of one validation window and one test window instead.
3. If no interaction can be held out, an untested model with default weights.
"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.flags import warn_of_idle_flag
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.data import convert, histories, splits
from recbole_hetrofair.core.data.dislikes import DislikeRule
from recbole_hetrofair.core.data.given_splits import SplitFiles
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.log_reading import check_excluded_users
from recbole_hetrofair.production.backtest import windows
from recbole_hetrofair.production.backtest.snapshot import NoInteractionsLeft
from recbole_hetrofair.production.fitting.fit_config import follow_dataset, why_not_on_windows
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.production.fitting.records import Conversion, FitOutcome
from recbole_hetrofair.production.fitting.refresh_checks import check_replacement
from recbole_hetrofair.production.fitting.replay import fit_on_windows
from recbole_hetrofair.production.fitting.request import FitRequest
from recbole_hetrofair.production.fitting.split_fitting import fit_on_split
from recbole_hetrofair.production.serving.model_file import ModelFileData

logger = logging.getLogger(__name__)

# This file in the work folder names the dataset that the fit has written, and so may overwrite when it resumes.
_OWN_DATASET_MARKER = "own-dataset.txt"
_SETTINGS_IDLE_ON_WINDOWS = ("refit", "stopping_step", "eval_step", "valid_metric")


def _conversion(log: Log, order: np.ndarray, request: FitRequest) -> Conversion:
    """Count the lines that a fit on windows drops. A fit on a split replaces these counts with its dataset's."""
    min_rating = request.options.min_rating
    counted_rows = order[histories.counts_as_history(log, order, min_rating)]
    pair_keys = splits.pair_keys(log.users[counted_rows], log.items[counted_rows])
    n_pairs = np.count_nonzero(splits.first_occurrences(pair_keys))
    n_counted = len(counted_rows)

    dropped_lines = dict(log.passed_over)
    is_left = np.ones(len(order), bool)
    for reason, is_aside in log.set_aside.items():
        dropped_lines[f"filtered: {reason}"] = int(np.count_nonzero(is_left & is_aside))
        is_left &= ~is_aside
    if min_rating is not None or log.set_aside:
        reason = "not liked later" if min_rating is None else f"rating below {min_rating:g}"
        dropped_lines[f"filtered: {reason}"] = int(np.count_nonzero(is_left)) - n_counted
    dropped_lines["filtered: repeats"] = 0 if request.repeats else n_counted - int(n_pairs)
    return Conversion(
        lines_read=log.lines_read,
        lines=dropped_lines,
        columns=log.accounts[0].columns,
        has_times=log.times is not None,
        repeat_share=round(1 - n_pairs / n_counted, 4) if n_counted else 0.0,
    )


class _LogFit:
    """A log that has been read, and the ways to fit it."""

    def __init__(self, request: FitRequest, config: RunConfig, work: Path, earlier: ModelFileData | None) -> None:
        assert request.source is not None
        self._request = request
        self._config = config
        self._earlier = None if request.catalog is None else earlier  # its new items hand over as in a refresh
        self._dataset_folder = Path(config["data_path"])
        self._marker = work / _OWN_DATASET_MARKER
        is_own_dataset = self._wrote_dataset_before()
        self._may_overwrite = request.options.overwrite or request.name is None or is_own_dataset
        convert.refuse_existing(self._dataset_folder, self._may_overwrite)

        stage("Reading the log")
        files = SplitFiles(request.source, test=request.test)
        self._log, self._given = convert.read_logs(files, request.options, DislikeRule())
        self._is_test = None if self._given is None else self._given.places > 0
        check_excluded_users(self._log, request.exclusions.given)
        check_replacement(earlier, self._log, request.options, force=request.force)
        self._order = histories.time_order(self._log)
        self._conversion = _conversion(self._log, self._order, request)
        self._catalog = request.read_catalog(config, self._log.item_ids)

    def run(self) -> FitOutcome:
        outcome = self._replay_or_split()
        outcome.record.conversion = self._conversion
        return outcome._replace(log_summary=LogSummary.of(self._log, self._order))

    def _replay_or_split(self) -> FitOutcome:
        if self._log.times is None:
            return self._on_split("the log has no times")
        if reason := self._request.why_split(self._config):
            return self._on_split(reason)
        if self._log.times.min() == self._log.times.max():
            return self._on_split("all of its times are equal")
        plan = windows.plan_replay(self._log, self._order, self._request.rules, self._request.horizon)
        if plan is None:
            return self._on_split("too few users return in the log's last rows")
        try:
            return self._on_windows(plan, why_not_replayed=None)
        except NoInteractionsLeft:
            return self._on_split("the filters leave no rows before the first window")

    def _on_windows(self, plan: windows.Plan, why_not_replayed: str | None) -> FitOutcome:
        if plan.test:
            if self._request.name is not None:
                self._write_dataset()
            for key in _SETTINGS_IDLE_ON_WINDOWS:
                if key in self._config.external_config_dict:
                    warn_of_idle_flag(key, "on windows, where replay_epochs and replay_further_epochs set the training")
        elif self._request.name is not None:
            warn_of_idle_flag("name", "since the log has too few rows to split")
        outcome = fit_on_windows(
            self._config,
            plan,
            self._order,
            catalog=self._catalog,
            why_not_replayed=why_not_replayed,
            earlier=self._earlier,
        )
        if self._request.rules.k_core > 1:
            self._count_outside_k_core(n_edges=len(outcome.components.snapshot.edges.users))
        return outcome

    def _on_split(self, why_not_replayed: str) -> FitOutcome:
        request = self._request
        config = self._config
        if request.horizon is not None:
            warn_of_idle_flag("horizon", f"without a replay: {why_not_replayed}")
        has_guarantees = self._catalog is not None and self._catalog.options.needed_filters
        if request.repeats or (has_guarantees and not why_not_on_windows(config)):
            return self._on_split_as_windows(why_not_replayed)
        try:
            dropped_lines = self._write_dataset()
            follow_dataset(config, self._dataset_folder)
            outcome = fit_on_split(
                config,
                self._dataset_folder,
                log=self._log,
                rules=request.rules,
                catalog=self._catalog,
                why_not_replayed=why_not_replayed,
                earlier=self._earlier,
            )
        except splits.TooFewRows:
            if why_not_on_windows(config):
                raise
            untested_plan = windows.Plan(self._log, request.rules)
            return self._on_windows(untested_plan, why_not_replayed)
        self._conversion = replace(self._conversion, lines=dropped_lines)
        return outcome

    def _on_split_as_windows(self, why_not_replayed: str) -> FitOutcome:
        if obstacle := why_not_on_windows(self._config):
            raise HetroFairError(f"Lists with repeats are fitted on windows, and {obstacle}. Drop that setting.")
        plan = windows.plan_split(
            self._log,
            self._order,
            is_test=self._is_test,
            rules=self._request.rules,
            options=self._request.options,
            valid_ratio=self._config["valid_ratio"],
        )
        return self._on_windows(plan, why_not_replayed)

    def _wrote_dataset_before(self) -> bool:
        if not self._marker.exists():
            return False
        return self._marker.read_text(encoding="utf-8") == str(self._dataset_folder.absolute())

    def _write_dataset(self) -> dict[str, int]:
        """Convert the log to a dataset. Return how many lines were dropped, by reason."""
        options = self._request.options
        changes: dict[str, Any] = {"overwrite": self._may_overwrite}
        method = options.method(given_test=self._is_test is not None, has_times=self._log.times is not None)
        if method == "latest":
            changes["split"] = "temporal"
        options = options.model_copy(update=changes)
        self._marker.write_text(str(self._dataset_folder.absolute()), encoding="utf-8")
        steps = convert.write_converted(
            self._dataset_folder,
            self._log,
            given=self._given,
            meta=self._request.meta,
            settings=options,
            limits=self._request.limits,
        )
        self._may_overwrite = True  # where the replay fails, the split writes it again
        logger.info("%s", convert.describe(steps))
        return steps.attrs["lines"]

    def _count_outside_k_core(self, n_edges: int) -> None:
        """Count the interactions that passed the other filters and are no edges of the model's graph."""
        rules = self._request.rules
        dropped_lines = self._conversion.lines
        n_filtered = sum(count for reason, count in dropped_lines.items() if reason.startswith("filtered"))
        n_outside = len(self._log.users) - n_filtered - n_edges
        dropped_lines[f"filtered: {rules.k_core}-core"] = 0 if rules.repeats else n_outside


def fit_on_log(request: FitRequest, config: RunConfig, work: Path, earlier: ModelFileData | None) -> FitOutcome:
    """Read the request's log, and fit it in the best way that its interactions and the flags allow."""
    return _LogFit(request, config, work, earlier).run()
