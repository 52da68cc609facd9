"""From a log to a model that can be shipped: choose and test on rows held out, then learn from all of them."""

import logging
import uuid
from dataclasses import asdict, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.backtest import windows
from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.common.flags import warn_of_idle_flag, warn_of_idle_flags
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.common.outputs import check_outputs
from recbole_hetrofair.common.progress import stage
from recbole_hetrofair.config.build import ConfigFiles, given_settings, input_files
from recbole_hetrofair.data import atomic, convert, histories, splits
from recbole_hetrofair.data.catalog import CatalogAccount, read_catalog
from recbole_hetrofair.data.describing import describe
from recbole_hetrofair.data.item_texts import ItemTexts
from recbole_hetrofair.data.locate import locate_dataset
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.log_summary import LogSummary
from recbole_hetrofair.data.readers.reading import Table, files_of
from recbole_hetrofair.data.snapshot import EmptyRows
from recbole_hetrofair.fitting.outcome import FitOutcome
from recbole_hetrofair.fitting.packing import HowFitted, catalog_figures, pack
from recbole_hetrofair.fitting.replay import fit_on_windows
from recbole_hetrofair.fitting.request import FitRequest, follow_dataset, why_not_on_windows
from recbole_hetrofair.fitting.split_fitting import fit_on_split
from recbole_hetrofair.fitting.work_folder import work_folder
from recbole_hetrofair.runtime.processes import global_generators
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.serving import model_file
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.recommender import Recommender
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.records import Conversion

logger = logging.getLogger(__name__)

_NOT_IN_THE_FILE = ("per_user", "checkpoint")
# In the work folder: the dataset that this fit has written under --name, and may write again after a kill.
_OWN_DATASET = "own-dataset.txt"
_IDLE_IN_A_REPLAY = ("refit", "stopping_step", "eval_step", "valid_metric")


def _read_texts(request: FitRequest, logged_ids: list[str] | None = None) -> ItemTexts | None:
    if request.catalog is None:
        return None
    stage("Reading the catalogue")
    catalog = read_catalog(request.catalog, request.catalog_options)
    if logged_ids is not None:
        CatalogAccount.of(catalog, logged_ids)  # ids that do not match must fail before the training
    return ItemTexts.read(catalog, request.catalog_options)


def _conversion(log: Log, order: np.ndarray, request: FitRequest) -> Conversion:
    """For the rows as windows use them. A dataset's own account replaces its lines."""
    counted = order[histories.counts_as_history(log, order, request.options.min_rating)]
    pairs = np.count_nonzero(splits.first_occurrences(splits.pair_keys(log.users[counted], log.items[counted])))
    lines = dict(log.passed_over)
    if request.options.min_rating is not None:
        lines[f"filtered: rating below {request.options.min_rating:g}"] = len(order) - len(counted)
    lines["filtered: repeats"] = 0 if request.repeats else len(counted) - int(pairs)
    repeat_share = round(1 - pairs / len(counted), 4) if len(counted) else 0.0
    return Conversion(log.lines_read, lines, log.accounts[0].columns, log.times is not None, repeat_share)


class _LogFit:
    """Reads a log, and fits it in the best way that its rows and the flags allow."""

    def __init__(self, request: FitRequest, config: RunConfig, work: Path) -> None:
        assert request.source is not None
        self._request = request
        self._config = config
        self._folder = Path(config["data_path"])
        self._marker = work / _OWN_DATASET
        is_ours = self._marker.exists() and self._marker.read_text(encoding="utf-8") == str(self._folder.absolute())
        self._may_overwrite = request.options.overwrite or request.name is None or is_ours
        convert.refuse_existing(self._folder, self._may_overwrite)
        stage("Reading the log")
        self._log, self._is_test = convert.read_logs(request.source, request.test, request.options)
        self._order = histories.time_order(self._log)
        self._conversion = _conversion(self._log, self._order, request)
        self._texts = _read_texts(request, self._log.item_ids)

    def _write_dataset(self) -> dict[str, int]:
        """Returns the account of its lines."""
        changes: dict[str, Any] = {"overwrite": self._may_overwrite}
        if self._request.options.method(self._is_test is not None, self._log.times is not None) == "latest":
            changes["split"] = "temporal"
        options = self._request.options.model_copy(update=changes)
        self._marker.write_text(str(self._folder.absolute()), encoding="utf-8")
        steps = convert.write_converted(self._folder, self._log, self._is_test, self._request.meta, options)
        logger.info("%s", describe(steps))
        return steps.attrs["lines"]

    def _on_windows(self, plan: windows.Plan, why_not_replayed: str | None) -> FitOutcome:
        if self._request.name is not None and plan.test:
            self._write_dataset()
        for key in _IDLE_IN_A_REPLAY:
            if key in self._config.external_config_dict and plan.test:
                warn_of_idle_flag(key, "on windows, where replay_epochs and replay_further_epochs set the training")
        rules = self._request.rules
        outcome = fit_on_windows(self._config, plan, self._order, self._texts, why_not_replayed)
        if rules.k_core > 1:
            outside = (
                len(self._log.users) - sum(self._filtered().values()) - len(outcome.components.snapshot.edge_users)
            )
            self._conversion.lines[f"filtered: {rules.k_core}-core"] = 0 if rules.repeats else outside
        return outcome

    def _filtered(self) -> dict[str, int]:
        return {reason: count for reason, count in self._conversion.lines.items() if reason.startswith("filtered")}

    def _on_split(self, reason: str) -> FitOutcome:
        request, config = self._request, self._config
        if request.horizon is not None:
            warn_of_idle_flag("horizon", f"without a replay: {reason}")
        if request.repeats:
            if obstacle := why_not_on_windows(config):
                raise HetroFairError(f"Lists with repeats are fitted on windows, and {obstacle}. Drop that setting.")
            plan = windows.plan_split(
                self._log, self._order, self._is_test, request.rules, request.options, config["valid_ratio"]
            )
            return self._on_windows(plan, reason)
        try:
            lines = self._write_dataset()
            follow_dataset(config, self._folder)
            fitted = fit_on_split(config, self._folder, self._log, request.rules, self._texts, reason)
        except splits.TooFewRows:
            if why_not_on_windows(config):
                raise
            return self._on_windows(windows.Plan(self._log, request.rules), reason)
        self._conversion = replace(self._conversion, lines=lines)
        return fitted

    def _by_the_best_method(self) -> FitOutcome:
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
            return self._on_windows(plan, None)
        except EmptyRows:
            return self._on_split("the filters leave no rows before the first window")

    def run(self) -> FitOutcome:
        outcome = self._by_the_best_method()
        outcome.figures.conversion = self._conversion
        return outcome._replace(log_summary=LogSummary.of(self._log, self._order))


def _fit_dataset(request: FitRequest, config: RunConfig) -> FitOutcome:
    folder = locate_dataset(Path(config["data_path"]), config["data_source"])
    follow_dataset(config, folder)
    return fit_on_split(config, folder, None, request.rules, _read_texts(request), "a dataset keeps its own split")


def _how_fitted(request: FitRequest, config: RunConfig, outcome: FitOutcome) -> HowFitted:
    reading = request.reading
    rules = request.rules._asdict()
    if request.source is None:
        origin = (atomic.read_manifest(Path(config["data_path"])) or {}).get("origin", {})
        rules |= {key: origin[key] for key in ("min_rating", "k_core") if key in origin}
        reading = {} if rules["min_rating"] is None else {"min_rating": rules["min_rating"]}
    how = HowFitted(
        reading,
        rules,
        has_timeline=outcome.components.follows_time,
        log=None if outcome.log_summary is None else asdict(outcome.log_summary),
        fit_id=uuid.uuid4().hex,
    )
    texts = outcome.components.catalog
    if texts is None:
        return how
    options = texts.catalog.settled(request.catalog_options).model_dump()
    return replace(how, catalog_options=options, catalog_reading=request.catalog_reading)


def _packed(request: FitRequest, config: RunConfig, outcome: FitOutcome) -> Content:
    """Also writes the result file, if one is asked for."""
    of_catalog = catalog_figures(outcome.model, outcome.components)
    result = results.as_json(outcome.figures.as_dict() | of_catalog | {"checkpoint": None})
    if config["result_file"]:
        results.write_result(config["result_file"], result)
    kept = {key: value for key, value in result.items() if key not in _NOT_IN_THE_FILE}
    return pack(outcome.model, outcome.components, _how_fitted(request, config, outcome), kept, outcome.log_summary)


def fit(
    source: Table | None = None,
    model: str | None = None,
    dataset: str | None = None,
    output: PathLike | None = None,
    test: Table | None = None,
    meta: Table | None = None,
    name: str | None = None,
    config_files: ConfigFiles = None,
    catalog: Table | None = None,
    horizon: str | timedelta | None = None,
    repeats: bool = False,
    **settings: Any,
) -> Recommender:
    """Learn a recommender from an interaction log.

        model = fit("orders.csv", output="shop.model")
        model.recommend(["ann"], k=10)

    A log with times is replayed: its last rows are cut into windows, each is predicted from the rows before it, and the
    first windows choose the weights while the others test them beside the trending items. Any other log is split. Then
    the model learns from all rows.

    Args:
        source: The log: a file, folder or archive, a list of them, or a DataFrame. It needs a user column and an item
            column, and may have times, ratings and kinds of event. Usual column names are found.
        model: HetroFair by default. LocalRidge is much quicker, and the one to take for millions of rows.
        dataset: In place of a log: ml-100k, one of the paper's six, or one that `convert` wrote.
        output: A file to save the model in. With it, the same call resumes after a kill.
        test: Test rows, in place of the replay or a split.
        meta: A table of item categories, for the dataset that `name` keeps.
        name: Also keep the converted dataset, under this name.
        config_files: YAML files of settings.
        catalog: A table of items. Its text becomes a term, its items with no row are listed, and its columns can
            filter lists.
        horizon: How long a model is in use, such as "1d" or "12h". It is the length of the replay's windows.
        repeats: Let lists hold what a user has had, for goods that are bought again.
        **settings: Any flag of `hetrofair fit`, and any setting of a run. The most used are:
            `accuracy_budget`, the share of accuracy that may go for more even exposure (0.03);
            `min_rating`, `events` and `exclude_users`, which say what rows count, and `k_core`;
            `user_column`, `item_column` and `time_column`, where their names are unusual;
            `split`, `split_at` and `test_ratio`, for a split in place of the replay;
            `text_columns`, `filter_columns`, `text_model`, `new_item_share` and `only_catalog`, for the catalogue,
            and `split_columns` and `title_column`;
            `result_file`, `seed` and `threads`.

    Returns:
        The model. Its `figures` come from rows that it had not yet learned from.
    """
    in_files = given_settings(model, dataset, config_files, {})
    if (source is None and "dataset" not in in_files) or (source is not None and dataset is not None):
        raise HetroFairError("Give either a log, or --dataset=NAME.")
    warn_of_idle_flags("fit", {**settings, "test": test, "meta": meta, "name": name, "catalog": catalog})
    request = FitRequest.of(source, test, meta, name, catalog, horizon, repeats, settings)
    member = request.options.member
    inputs: list[PathLike] = [*files_of(source, member), *files_of(test, member), *files_of(meta), *files_of(catalog)]
    check_outputs({"output": output}, inputs)
    with work_folder(output) as work, global_generators():
        config = request.build_config(model, dataset, config_files, in_files, work)
        folder = Path(config["data_path"])
        written = [folder / file for file in atomic.own_files(folder)] if name else []
        inputs += [path for path in input_files(config, config_files) if path not in written]
        check_outputs({"output": output, "result_file": config["result_file"], "name": written}, inputs)
        with thread_limit(config["threads"]):
            outcome = _fit_dataset(request, config) if source is None else _LogFit(request, config, work).run()
            content = _packed(request, config, outcome)
        if output is not None:
            model_file.write(output, content)
            content = content._replace(path=Path(output).resolve())
    return Recommender(content)
