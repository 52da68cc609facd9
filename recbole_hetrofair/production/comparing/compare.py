"""`compare`: models, stored lists, trending and our default fit, judged on the same interactions."""

import json
import logging
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.config.build import ConfigFiles
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, write_text
from recbole_hetrofair.core.common.flags import split_side_options
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.common.settings import texts_of
from recbole_hetrofair.core.data import histories
from recbole_hetrofair.core.data.dislikes import DislikeRule
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.log_reading import check_events, check_excluded_users, read_log
from recbole_hetrofair.core.data.options import ConvertOptions, HistoryOptions
from recbole_hetrofair.core.data.readers.reading import Table, files_of
from recbole_hetrofair.core.data.readers.times import moment_among, parse_duration, parse_moment, time_text
from recbole_hetrofair.core.data.side_tables import SideTable
from recbole_hetrofair.core.reranking.terms.trends import MediumTrend
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.production.backtest.baselines import MOST_POPULAR, OWN_ITEMS, TRENDING, baselines, best_half_life
from recbole_hetrofair.production.backtest.contenders import Audience, Contender
from recbole_hetrofair.production.backtest.folds import Judging
from recbole_hetrofair.production.backtest.judging import backtest
from recbole_hetrofair.production.backtest.metrics import NEED_RANKS, RESAMPLED_METRICS, AudienceMetrics, Resampling
from recbole_hetrofair.production.backtest.snapshot import InteractionRules
from recbole_hetrofair.production.backtest.windows import Plan, Window, WindowEvents, plan_replay
from recbole_hetrofair.production.comparing.line_up import Configs, LineUp, Model, Timed, check_comparable
from recbole_hetrofair.production.comparing.stored_lists import ListsFile, ModelFile
from recbole_hetrofair.production.fitting.contender import ModelContender
from recbole_hetrofair.production.fitting.fit_config import check_reads_no_labels
from recbole_hetrofair.production.fitting.learner import Learner
from recbole_hetrofair.production.fitting.replay import choose_on_validation_windows
from recbole_hetrofair.production.pages.comparison_page import write_comparison_page
from recbole_hetrofair.runs.result_files import as_json

logger = logging.getLogger(__name__)

FORMAT = "hetrofair-comparison"
FORMAT_VERSION = 1
DEFAULT_FIT = "default fit"
_METRICS = ("NDCG", "Recall", "TailNDCG", "PopularityGap", "Gini", "ItemRecall")
_PERIODS_SINCE_A_DATE = 5
_LOG_FLAGS = {*HistoryOptions.model_fields, "k_core"}

Files = PathLike | Sequence[PathLike] | None


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _read_log(table: Table, options: ConvertOptions) -> Log:
    log = read_log(table, options, options.min_rating is not None, with_times=None, dislikes=DislikeRule())
    if log.times is None:
        raise HetroFairError("The log has no time column, which `compare` needs. Name it with --time_column.")
    check_events(log, options.events)
    check_excluded_users(log, options.exclude_users)
    return log


def _plan(log: Log, rules: InteractionRules, since: float | None, horizon: float | None) -> Plan:
    """With `since`, the rest of the log is one test window, and the last windows before it are for validation."""
    assert log.times is not None
    order = histories.time_order(log)
    if since is None:
        plan = plan_replay(log, order, rules, horizon)
        if plan is None:
            raise HetroFairError(
                "Too few users return in the log's last rows. Judge on more of them, with --since=DATE."
            )
        return plan
    start = int(np.searchsorted(log.times[order], since))
    window = Window(past=order[:start], interactions=order[start:])
    if not start or not len(window.interactions) or not WindowEvents.of(log, window, rules).returning.n_users:
        raise HetroFairError(
            f"No user has rows both before and after --since. The log runs from {time_text(log.times.min())} to "
            f"{time_text(log.times.max())}."
        )
    earlier = plan_replay(log, window.past, rules, horizon)
    return Plan(log, rules, method="date", validation=earlier.test if earlier else (), test=[window])


def _add(contenders: dict[str, Any], name: str, contender: Any) -> None:
    if name in contenders or name in (DEFAULT_FIT, TRENDING, MOST_POPULAR, OWN_ITEMS):
        raise HetroFairError(f"Two contenders are named {name!r}. Rename a file, or name a model only once.")
    contenders[name] = contender


def _stored_contenders(
    lists: Any, model_file: Files, since: float | None, options: ConvertOptions, lists_flags: Mapping[str, Any]
) -> dict[str, Contender]:
    contenders: dict[str, Contender] = {}
    for source in _listed(lists):
        name = "lists" if isinstance(source, pd.DataFrame) else Path(source).name.partition(".")[0]
        _add(contenders, name, ListsFile(SideTable.of("lists", source, options, lists_flags), options.decimal))
    for path in _listed(model_file):
        assert since is not None
        _add(contenders, Path(path).stem, ModelFile(path, since))
    return contenders


def _default_fit(config: RunConfig, plan: Plan) -> Timed:
    started = time.process_time()
    learner = Learner(config, catalog=None, follows_time=True)
    selection, _ = choose_on_validation_windows(learner, plan)
    return Timed(ModelContender(learner, selection.recipe), seconds=time.process_time() - started)


def _resampling(plan: Plan, measured: AudienceMetrics, seed: int) -> Resampling:
    """Each window is a period. The time since a date is cut into several, and a user is in one that they came in."""
    users = [user for truth in measured.truths for user in truth.user_ids]
    periods = np.repeat(np.arange(len(measured.truths)), [len(truth.user_ids) for truth in measured.truths])
    if plan.method == "date":
        rows = plan.test[0].interactions
        places = np.random.default_rng(seed).permutation(len(rows))
        period_by_user = np.zeros(len(plan.log.user_ids), int)
        period_by_user[plan.log.users[rows[places]]] = places * _PERIODS_SINCE_A_DATE // len(rows)
        periods = period_by_user[pd.Index(plan.log.user_ids).get_indexer(users)]
    return Resampling(users, periods, seed)


def _table(
    config: RunConfig,
    plan: Plan,
    measured: AudienceMetrics,
    contenders: Mapping[str, Timed],
    rival: str,
    metric_names: list[str],
) -> pd.DataFrame:
    k = max(config["topk"])
    weights = _resampling(plan, measured, config["seed"])
    draws = {name: measured.resampled(name, weights) for name in contenders}
    metrics = {name: measured.metrics(name, metric_names) for name in contenders}
    rows = {}
    for name, contender in contenders.items():
        row: dict[str, Any] = dict(metrics[name])
        for place, metric in enumerate(RESAMPLED_METRICS):
            key = f"{metric}@{k}"
            difference = metrics[name].get(key, np.nan) - metrics[rival].get(key, np.nan)
            low, high = weights.interval(difference, draws[name][:, place] - draws[rival][:, place])
            row |= {f"{metric}_difference": round(difference, 4), f"{metric}_low": low, f"{metric}_high": high}
        has_a_list = [
            (each.top_items > 0).any(axis=1) | each.unnumbered_places.any(axis=1) for each in measured.rankings(name)
        ]
        row["users_without_list"] = int(np.count_nonzero(~np.concatenate(has_a_list)))
        row["cpu_seconds"] = round(contender.seconds, 1)
        rows[name] = row
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("contender")
    table.attrs = {"k": k, "rival": rival, "users_judged": measured.users_judged, "windows": len(measured.windows)}
    return table


def _judge(
    plan: Plan,
    default: RunConfig,
    models: Mapping[str, RunConfig],
    stored: Mapping[str, Contender],
    with_default: bool,
    metric_names: list[str],
) -> pd.DataFrame:
    judging = Judging(k=max(default["topk"]), seed=default["seed"])
    line_up = LineUp(plan, judging)
    contenders = {name: Timed(line_up.model_alone(config)) for name, config in models.items()}
    contenders |= {name: Timed(contender) for name, contender in stored.items()}
    if with_default and plan.validation:
        contenders[DEFAULT_FIT] = _default_fit(default, plan)
    elif with_default:
        logger.warning("Too few users return before --since to choose our default fit, so it is left out.")
    half_life = best_half_life(default, line_up.validation_folds, judging) if plan.validation else MediumTrend.half_life
    contenders |= {name: Timed(baseline) for name, baseline in baselines(plan, judging, half_life).items()}
    stage(f"Judging {len(contenders)} contenders")
    judging = replace(judging, audiences={name: [Audience.RETURNING_USERS] for name in contenders})
    measured = AudienceMetrics(default, backtest(contenders, plan, judging), Audience.RETURNING_USERS)
    rival = OWN_ITEMS if plan.rules.repeats else TRENDING
    return _table(default, plan, measured, contenders, rival, metric_names)


def _metric_names(asked_for: Sequence[str]) -> list[str]:
    """The usual metrics, and then the others that were asked for."""
    for name in asked_for:
        if name.lower() in NEED_RANKS:
            raise HetroFairError(f"`compare` judges top-k lists, and {name} needs more. Leave it out of --metrics.")
    return list({name.lower(): name for name in (*_METRICS, *asked_for)}.values())


def _write_result(path: PathLike, table: pd.DataFrame) -> None:
    facts = {key: value for key, value in table.attrs.items() if key != "set_aside" or value}
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, **facts, "contenders": table.to_dict("index")}
    write_text(path, json.dumps(as_json(content), indent=1) + "\n")


def compare(
    log: Table,
    models: Model | Sequence[Model] | None = None,
    lists: Files | pd.DataFrame = None,
    model_file: Files = None,
    since: str | float | date | None = None,
    page: PathLike | None = None,
    result_file: PathLike | None = None,
    horizon: str | timedelta | None = None,
    repeats: bool = False,
    default_fit: bool = True,
    config_files: ConfigFiles = None,
    **settings: Any,
) -> pd.DataFrame:
    """Judge models and stored lists on users' later interactions, beside trending and our default fit.

    Args:
        log: The log, in any form that `fit` takes. It needs times.
        models: Ours, RecBole's general and sequential ones, or your own. Each is judged alone, with no blend.
        lists: Files of lists that were made before `since`, with the columns that `recommend` writes.
        model_file: Model files that were fitted before `since`.
        since: Judge on all interactions from this date on, in place of the replay's test windows.
        page: An HTML page to write.
        result_file: A JSON file to write.
        horizon: The length of the replay's windows, such as "1d".
        repeats: Let lists hold what a user has had.
        default_fit: False leaves our default fit out, which saves its time.
        config_files: YAML files of settings. One that names a `model`, as `tune` writes it, is for that model alone.
        **settings: The flags of `fit` that describe the log; those of the lists' files, such as `lists_encoding`; and
            settings, of which each model takes those that it knows.

    Returns:
        A row for each contender, named after its model or its file's stem. The columns are metrics such as `ndcg@20`;
        for four of them the difference from the rival with its 95% interval, as in `ndcg_difference`, `ndcg_low` and
        `ndcg_high`, which are NaN after a single window; `users_without_list`; and `cpu_seconds`. `attrs` names the
        rival and counts the users.
    """
    if since is None and (lists is not None or model_file is not None):
        raise HetroFairError("--lists and --model_file need the date before which they were made. Add --since=DATE.")
    lists_flags = split_side_options("lists", settings)
    options = ConvertOptions.read({key: settings.pop(key) for key in settings.keys() & _LOG_FLAGS})
    inputs = [*files_of(log, options.member), *_listed(lists), *_listed(model_file)]
    check_outputs({"page": page, "result_file": result_file}, inputs)
    if since is not None:
        parse_moment(since, "--since", options)  # a mistake must show before the log is read

    with tempfile.TemporaryDirectory(prefix="hetrofair-compare-") as work, global_generators(), one_warning_each():
        configs = Configs(settings, config_files, Path(work))
        model_configs: dict[str, RunConfig] = {}
        for model in texts_of(models) if isinstance(models, str) else _listed(models):
            config = configs.of(model)
            check_comparable(config)
            _add(model_configs, config["model"], config)
        # After the users' models, whose files may register the metrics that the settings name.
        default = configs.of("HetroFair", with_tuned_files=False)
        check_reads_no_labels(default)
        configs.refuse_unknown_settings(unjudged=() if default_fit else [default])
        metric_names = _metric_names(default["metrics"] if "metrics" in settings else [])

        stage("Reading the log")
        interactions = _read_log(log, options)
        assert interactions.times is not None
        since_time = None if since is None else moment_among(interactions.times, since, "--since", options)
        stored = _stored_contenders(lists, model_file, since_time, options, lists_flags)
        for name in model_configs:
            _add(dict(stored), name, None)
        rules = InteractionRules(options.min_rating, options.k_core, repeats)
        plan = _plan(interactions, rules, since_time, None if horizon is None else parse_duration(horizon, "--horizon"))
        with thread_limit(default["threads"]):
            table = _judge(plan, default, model_configs, stored, with_default=default_fit, metric_names=metric_names)
    table.attrs["set_aside"] = interactions.rows_set_aside
    if result_file is not None:
        _write_result(result_file, table)
    if page is not None:
        write_comparison_page(table, page)
    return table
