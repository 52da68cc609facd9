"""From a user's log to a dataset of atomic files, and an account of that in words."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import PathLike, check_writable
from recbole_hetrofair.core.common.flags import naming_own_flags, split_side_options, warn_of_idle_flags
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.permissions import ReadLimits, read_limits
from recbole_hetrofair.core.common.text_tables import table
from recbole_hetrofair.core.data import atomic, splits
from recbole_hetrofair.core.data.dislikes import DislikeRule, remembered
from recbole_hetrofair.core.data.filtering import Filtered
from recbole_hetrofair.core.data.log import Log, joined
from recbole_hetrofair.core.data.log_reading import check_events, check_excluded_users, read_log
from recbole_hetrofair.core.data.odd_rows import warn_of_shared_id
from recbole_hetrofair.core.data.options import ConvertOptions
from recbole_hetrofair.core.data.paper import default_data_path, paper_datasets
from recbole_hetrofair.core.data.readers import cells
from recbole_hetrofair.core.data.readers.reading import Table, files_of, read_tables
from recbole_hetrofair.core.data.readers.source import Origin, Records
from recbole_hetrofair.core.data.readers.times import are_dates, moment_among, parse_moment, time_text
from recbole_hetrofair.core.data.side_tables import SideTable

logger = logging.getLogger(__name__)

_TIES_WORTH_A_WORD = 0.1
_FILES_SHOWN = 5


def _warn_of_tied_times(users: np.ndarray, times: np.ndarray, held: np.ndarray) -> None:
    last_kept, first_held = np.full(users.max() + 1, -np.inf), np.full(users.max() + 1, np.inf)
    np.maximum.at(last_kept, users[~held], times[~held])
    np.minimum.at(first_held, users[held], times[held])
    tied, judged = np.count_nonzero(last_kept == first_held), np.count_nonzero(np.isfinite(first_held))
    if tied > _TIES_WORTH_A_WORD * judged:
        logger.warning(
            "For %d of %d users, the times tie across the split, so the order of the file decides it. "
            "Use finer times, or --split=random.",
            *(tied, judged),
        )


def _hold_out_for_each_user(kept: Filtered, options: ConvertOptions) -> np.ndarray:
    users, times = kept.pairs()[0], kept.times()
    order = np.arange(len(users)) if options.by_time else np.random.default_rng(options.seed).permutation(len(users))
    held = splits.hold_out_last(users, order, options.test_ratio)
    if not held.any():
        most = np.bincount(users).max()
        remedy = f"Users have too few rows: raise --test_ratio to {math.ceil(50 / most + 1e-9) / 100} or more."
        if most == 1:
            remedy = "No user has two different items, so nothing can be held out. Check the columns, or add data."
        raise splits.TooFewRows(f"The split leaves no test rows. {remedy}")
    if times is not None and options.by_time:
        _warn_of_tied_times(users, times, held)
    return held


def _test_mask(kept: Filtered, is_test: np.ndarray | None, options: ConvertOptions) -> np.ndarray:
    if is_test is None:
        return _hold_out_for_each_user(kept, options)
    held, times = is_test[kept.rows], kept.times()
    if held.any() and not held.all():
        return held
    remedy = "Check that the log and --test hold different rows that pass the filters."
    if times is not None and options.split_at is not None:
        remedy = f"Choose a --split_at between {time_text(times[0])} and {time_text(times[-1])}."
        if not are_dates(times):
            remedy += " The log's times were read as plain numbers. If they are dates, give their --time_format."
    raise HetroFairError(f"The split leaves no {'training' if held.any() else 'test'} rows. {remedy}")


def refuse_existing(folder: Path, overwrite: bool) -> None:
    if folder.name in (*paper_datasets(), "ml-100k"):
        raise HetroFairError(f"{folder.name} is the name of a built-in dataset. Choose another --name.")
    if not folder.exists() and not folder.is_symlink():
        return
    names = {path.name for path in folder.iterdir()} if folder.is_dir() and not folder.is_symlink() else set()
    if "hetrofair.json" not in names or names - atomic.own_files(folder):
        raise HetroFairError(
            f"{folder} already exists, holds more than `convert` wrote, and is left as it is. "
            "Choose another --name, or remove it."
        )
    if not overwrite:
        raise HetroFairError(
            f"{folder} already exists, and is left as it is. Choose another --name, or add --overwrite."
        )


def _category(value: Any) -> Any:
    """The last element of the first path."""
    sequences = (list, tuple, np.ndarray)
    path = value[0] if isinstance(value, sequences) and len(value) and isinstance(value[0], sequences) else value
    return (path[-1] if len(path) else None) if isinstance(path, sequences) else path


def _collect_categories(origin: Origin, records: Records, roles: Sequence[str], item_ids: set[str]) -> dict[str, str]:
    """Return the category of each of these items that has one. An item's first row counts."""
    categories: dict[str, str] = {}
    for line, (item, value) in records:
        try:
            item = cells.id_text(item, "item", origin)
            category = _category(value)
            if item in item_ids and item not in categories and not cells.is_empty(category):
                categories[item] = cells.id_text(category, "category", origin).strip()
        except cells.BadCell as problem:
            origin.broken(line, *problem.args)
    return categories


def meta_table(meta: Table | None, options: ConvertOptions, own_options: Mapping[str, Any]) -> SideTable | None:
    if meta is None:
        return None
    named = {"item_column": options.meta_item_column, "category_column": options.category_column}
    return SideTable.of("meta", meta, options, {**named, **own_options})


def _categories(meta: SideTable, kept: Filtered) -> dict[str, str]:
    item_ids = {kept.log.item_ids[item] for item in np.unique(kept.pairs()[1])}
    categories: dict[str, str] = {}
    collect = functools.partial(_collect_categories, item_ids=item_ids)
    with naming_own_flags(meta.side):
        for of_one_file in read_tables(meta.table, ["item", "category"], meta.options, collect):
            categories = of_one_file | categories
    if not categories:
        raise HetroFairError("--meta gives a category to none of the items. Check its ids and --category_column.")
    logger.info("%d of %d items have a category.", len(categories), len(item_ids))
    return categories


def checked_options(options: Mapping[str, Any], given_test: bool) -> ConvertOptions:
    for key in options.keys() - ConvertOptions.model_fields.keys():
        raise unknown("option", key, ConvertOptions.model_fields)
    settings = ConvertOptions.read(options)
    if given_test and (settings.split or settings.by_time):
        raise HetroFairError("--test gives the split, so --split and --split_at have no use. Drop one of them.")
    if settings.split_at is not None:
        parse_moment(settings.split_at, "--split_at", settings)
        if settings.split == "random":
            raise HetroFairError("--split_at splits by time, and --split=random does not. Drop one of them.")
    return settings


def read_logs(
    source: Table, test: Table | None, settings: ConvertOptions, dislikes: DislikeRule | None = None
) -> tuple[Log, np.ndarray | None]:
    """All rows, and a mask of the test rows if `test` or a date gives them."""
    with_ratings = settings.min_rating is not None
    log = read_log(source, settings, with_ratings, with_times=settings.by_time or None, dislikes=dislikes)
    is_test = None
    if test is not None:
        test_settings = settings.model_copy(update={"encoding": settings.test_encoding or settings.encoding})
        with naming_own_flags("test", ["encoding"]):
            logs = [log, read_log(test, test_settings, with_ratings, with_times=None, dislikes=log.dislike_rule)]
        is_test = np.repeat([False, True], [len(each.users) for each in logs])
        log = joined(logs).with_undated_rows_counting()
        if any(each.times is None for each in logs):  # the split is given, so it does without
            log = replace(log, times=None)
    elif settings.split_at is not None and log.times is not None:
        is_test = log.times >= moment_among(log.times, settings.split_at, "--split_at", settings)
    check_events(log, settings.events)
    warn_of_shared_id(log)
    return log, is_test


def _origin(settings: ConvertOptions, is_test: np.ndarray | None) -> dict[str, Any]:
    """How the data was made, for its manifest."""
    origin = settings.model_dump(mode="json", include={"min_rating", "k_core", "test_ratio", "seed", "split_at"})
    if settings.split_at is not None:
        return origin | {"split": "date"}
    if is_test is not None:
        return origin | {"split": "given"}
    return origin | {"split": settings.split or "random"}


def write_converted(
    folder: Path,
    log: Log,
    is_test: np.ndarray | None,
    meta: SideTable | None,
    settings: ConvertOptions,
    limits: ReadLimits,
) -> pd.DataFrame:
    kept = Filtered(log, is_test, settings)
    held = _test_mask(kept, is_test, settings)
    removed, history = kept.beside_the_dataset()

    def columns_of(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(column[rows] for column in (log.users, log.items, log.times) if column is not None)

    parts = {"train": columns_of(kept.rows[~held]), "test": columns_of(kept.rows[held])}
    beside = {atomic.REMOVED: columns_of(removed)[:2], atomic.HISTORY: columns_of(history)}
    categories = {} if meta is None else _categories(meta, kept)
    untrained = splits.count_unseen_ids(parts["test"][0], parts["train"][0])
    if untrained:
        logger.warning("%d users have test rows and no training row. Their lists will be the popular items.", untrained)
    with atomic.locked(folder):
        refuse_existing(folder, settings.overwrite)
        origin = _origin(settings, is_test) | remembered(log.dislike_rule)
        counts = atomic.write_dataset(folder, log.user_ids, log.item_ids, parts, categories, origin, beside, limits)
    report = pd.DataFrame(kept.steps)
    report.attrs = {
        "folder": str(folder),
        **counts,
        "users_without_training": untrained,
        "files": [vars(account) | {"passed_over": dict(account.passed_over)} for account in log.accounts],
        "lines_read": log.lines_read,
        "further_rows": sum(account.further_rows for account in log.accounts),
        "lines": kept.lines(),
    }
    return report


def convert(
    source: Table,
    name: str,
    test: Table | None = None,
    meta: Table | None = None,
    data_path: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Write a dataset of atomic files from an interaction log.

    Args:
        source: The log: a file, folder or archive, a list of them, or a DataFrame.
        name: The dataset's name, which `run` and `fit` then take as `dataset`.
        test: Test rows, in any form that `source` may have. Without them, rows of the log are held out.
        meta: A table of item categories, for `stats`.
        data_path: The folder that holds the datasets' folders; by default `datasets`.
        **options: The flags of `hetrofair convert`, such as `min_rating`, `k_core`, `split` and `user_column`.

    Returns:
        A row for each step, with the rows that it removed and the rows, users and items left. Its `attrs` account for
        every line: lines_read + further_rows = train + test + the sum of `lines`.
    """
    warn_of_idle_flags("convert", {**options, "test": test, "meta": meta})
    meta_options = split_side_options("meta", options)
    settings = checked_options(options, test is not None)
    atomic.check_name(name)
    folder = Path(data_path or default_data_path()) / name
    refuse_existing(folder, settings.overwrite)
    check_writable(folder.with_name(f".{name}.lock"))
    log_files = [*files_of(source, settings.member), *files_of(test, settings.member)]
    check_outputs({"name": [folder / file for file in atomic.own_files(folder)]}, [*log_files, *files_of(meta)])
    limits = read_limits(log_files)
    log, is_test = read_logs(source, test, settings)
    check_excluded_users(log, settings.exclude_users)
    if not settings.by_time:
        log = log.with_undated_rows_counting()
    categories = meta_table(meta, settings, meta_options)
    return write_converted(folder, log, is_test, categories, settings, limits)


def _describe_file(account: Mapping[str, Any]) -> list[str]:
    columns = ", ".join(f"{role} = {column}" for role, column in account["columns"].items())
    first = ", ".join(f"{role} {cell!r}" for role, cell in account["first_row"].items())
    broken = [f"  {kind}; first at {line}" for kind, line in account["first_broken"].items()]
    return [f"{account['name']}: {columns}", f"  first row: {first or 'none'}", *broken]


def describe(steps: pd.DataFrame) -> str:
    """What was taken from each file, where every line went, and the steps."""
    facts = steps.attrs
    files = [account for place, account in enumerate(facts["files"]) if place < _FILES_SHOWN or account["first_broken"]]
    lines = [line for account in files for line in _describe_file(account)]
    lines += [f"and {len(facts['files']) - len(files)} more files"] * (len(files) < len(facts["files"]))
    counts = {"lines read": facts["lines_read"]}
    counts |= {"+ further items on those lines": facts["further_rows"]} if facts["further_rows"] else {}
    counts |= {f"- {reason}": count for reason, count in facts["lines"].items() if count}
    counts["= rows kept"] = facts["train"] + facts["test"]
    account = table([{"": name, "count": count} for name, count in counts.items()]).partition("\n")[2]
    return "\n".join([*lines, "", account, "", table(steps.to_dict("records"))])
