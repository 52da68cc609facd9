"""From a user's log to a dataset of atomic files, and an account of that in words."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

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
from recbole_hetrofair.core.data.filtering import Filtered, GivenParts
from recbole_hetrofair.core.data.given_splits import (
    NamedTests,
    SplitFiles,
    categories_of_dataset,
    checked_named_tests,
    refuse_joined_parts,
    split_files,
)
from recbole_hetrofair.core.data.holding_out import origin_of, part_masks
from recbole_hetrofair.core.data.log import Log, joined
from recbole_hetrofair.core.data.log_reading import check_events, check_excluded_users, read_log
from recbole_hetrofair.core.data.odd_rows import warn_of_shared_id
from recbole_hetrofair.core.data.options import ConvertOptions
from recbole_hetrofair.core.data.paper import default_data_path, paper_datasets
from recbole_hetrofair.core.data.readers import cells
from recbole_hetrofair.core.data.readers.reading import Table, files_of, options_for_further_part, read_tables
from recbole_hetrofair.core.data.readers.source import Origin, Records
from recbole_hetrofair.core.data.readers.times import moment_among, parse_moment
from recbole_hetrofair.core.data.resplitting import recipe_of
from recbole_hetrofair.core.data.side_tables import SideTable

logger = logging.getLogger(__name__)

_FILES_SHOWN = 5


class _Dataset(NamedTuple):
    user_ids: list[str]
    item_ids: list[str]
    parts: dict[str, tuple[np.ndarray, ...]]  # users and items as places among the ids, and perhaps times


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
        if settings.split in ("random", "balanced"):
            raise HetroFairError(f"--split_at splits by time, and --split={settings.split} does not. Drop one of them.")
    return settings


def _read_further_part(table: Table, training: Log, settings: ConvertOptions) -> Log:
    """A split's files share one layout."""
    options = settings.model_copy(update={"encoding": settings.test_encoding or settings.encoding})
    options = options_for_further_part(options, training.accounts[0])
    with naming_own_flags("test", ["encoding"]):
        return read_log(
            table, options, settings.min_rating is not None, with_times=None, dislikes=training.dislike_rule
        )


def read_logs(
    files: SplitFiles, settings: ConvertOptions, dislikes: DislikeRule | None = None
) -> tuple[Log, GivenParts | None]:
    """All interactions but those of named tests, and their parts if files or a date give them."""
    with_ratings = settings.min_rating is not None
    log = read_log(files.train, settings, with_ratings, with_times=settings.by_time or None, dislikes=dislikes)
    given = None
    if files.test is not None:
        tables = {part: table for part, table in (("valid", files.valid), ("test", files.test)) if table is not None}
        logs = [log, *(_read_further_part(table, log, settings) for table in tables.values())]
        places = np.repeat(np.arange(len(logs), dtype=np.int8), [len(each.users) for each in logs])
        given = GivenParts(("train", *tables), places)
        log = joined(logs).with_undated_rows_counting()
        if any(each.times is None for each in logs):  # the split is given, so it does without
            log = replace(log, times=None)
    elif settings.split_at is not None and log.times is not None:
        given = GivenParts.of_test(log.times >= moment_among(log.times, settings.split_at, "--split_at", settings))
    check_events(log, settings.events)
    warn_of_shared_id(log)
    return log, given


def _places_in(ids: list[str], further_ids: list[str]) -> np.ndarray:
    """Return the place of each further id in `ids`, which gains those that it lacks."""
    known = set(ids)
    ids += [text for text in further_ids if text not in known]
    return pd.Index(ids).get_indexer(further_ids)


def _add_named_test(dataset: _Dataset, name: str, log: Log, settings: ConvertOptions) -> dict[str, int]:
    """Return how many of its interactions were read and kept. They change nothing in the other parts."""
    if atomic.NAMED_TEST + name.lower() in map(str.lower, dataset.parts):
        raise HetroFairError(f"A balanced split has a test named {name} of its own. Give yours another name.")
    own_users, own_items = Filtered(
        log, None, settings.model_copy(update={"k_core": 0, "split": None, "split_at": None})
    ).pairs()
    users = _places_in(dataset.user_ids, log.user_ids)[own_users]
    items = _places_in(dataset.item_ids, log.item_ids)[own_items]
    known = [splits.pair_keys(*dataset.parts[part][:2]) for part in ("train", "valid") if part in dataset.parts]
    is_kept = ~splits.is_among(splits.pair_keys(users, items), np.concatenate(known))
    if settings.k_core > 1:
        is_kept &= np.isin(users, dataset.parts["train"][0]) & np.isin(items, dataset.parts["train"][1])
    if not np.isin(items[is_kept], dataset.parts["train"][1]).any():
        raise HetroFairError(
            f"The test {name} has no new pair with an item of the training data. Check that the files spell ids alike."
        )
    dataset.parts[atomic.NAMED_TEST + name] = users[is_kept], items[is_kept]
    return {"read": len(log.users), "kept": int(is_kept.sum())}


def write_converted(
    folder: Path,
    log: Log,
    given: GivenParts | None,
    meta: SideTable | None,
    settings: ConvertOptions,
    limits: ReadLimits,
    named_tests: Mapping[str, Log] | None = None,
) -> pd.DataFrame:
    kept = Filtered(log, given, settings)
    masks = part_masks(kept, given, settings)
    removed, history = kept.beside_the_dataset()

    def columns_of(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(column[rows] for column in (log.users, log.items, log.times) if column is not None)

    parts = {part: columns_of(kept.rows[mask]) for part, mask in masks.items()}
    dataset = _Dataset(list(log.user_ids), list(log.item_ids), parts)
    named = {name: _add_named_test(dataset, name, each, settings) for name, each in (named_tests or {}).items()}
    beside = {atomic.REMOVED: columns_of(removed)[:2], atomic.HISTORY: columns_of(history)}
    categories = {} if meta is None else _categories(meta, kept)
    untrained = splits.count_unseen_ids(parts["test"][0], parts["train"][0])
    if untrained:
        logger.warning("%d users have test rows and no training row. Their lists will be the popular items.", untrained)
    origin = origin_of(kept, masks, is_given=given is not None, options=settings) | remembered(log.dislike_rule)
    with atomic.locked(folder):
        refuse_existing(folder, settings.overwrite)
        counts = atomic.write_dataset(folder, *dataset, categories, origin, beside, limits)
    report = pd.DataFrame(kept.steps)
    report.attrs = {
        "folder": str(folder),
        **counts,
        "kept": len(kept.rows),
        "named_tests": named,
        "is_balanced": recipe_of(origin) == "items",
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
    valid: Table | None = None,
    named_test: NamedTests = None,
    **options: Any,
) -> pd.DataFrame:
    """Write a dataset of atomic files from an interaction log.

    Args:
        source: The log: a file, folder or archive, a list of them, or a DataFrame. Files that are named as a split's
            parts, such as train.txt and test.txt, are kept as that split unless `split` is given.
        name: The dataset's name, which `run` and `fit` then take as `dataset`.
        test: Test rows, in any form that `source` may have. Without them, rows of the log are held out.
        meta: A table of item categories, for `stats`.
        data_path: The folder that holds the datasets' folders; by default `datasets`.
        valid: Validation interactions, beside a given test. Without them, each run sets some aside.
        named_test: Further tests, as a dict by name or as texts NAME=FILE.
        **options: The flags of `hetrofair convert`, such as `min_rating`, `k_core`, `split` and `user_column`.

    Returns:
        A row for each step, with the rows that it removed and the rows, users and items left. Its `attrs` account for
        every line: lines_read + further_rows = kept + the sum of `lines`.
    """
    flags = {**options, "meta": meta}
    meta_options = split_side_options("meta", options)
    settings = checked_options(options, given_test=test is not None or valid is not None)
    atomic.check_name(name)
    folder = Path(data_path or default_data_path()) / name
    refuse_existing(folder, settings.overwrite)
    check_writable(folder.with_name(f".{name}.lock"))
    named_files = checked_named_tests(named_test)
    tables = [source, valid, test, *named_files.values()]
    log_files = [file for table in tables for file in files_of(table, settings.member)]
    check_outputs({"name": [folder / file for file in atomic.own_files(folder)]}, [*log_files, *files_of(meta)])

    splits_anew = settings.split is not None or settings.by_time
    files = split_files(SplitFiles(source, valid, test, named_files), settings.member, splits_anew=splits_anew)
    if files.valid is not None and files.test is None:
        raise HetroFairError("--valid belongs to a given split. Add --test=FILE, or drop it.")
    warn_of_idle_flags("convert", flags | {"test": files.test, "named_test": files.named_tests or None})
    if files.train is not source:  # --member has chosen the files already
        settings = settings.model_copy(update={"member": None})
    log, given = read_logs(files, settings)
    if given is None and not splits_anew:
        refuse_joined_parts([account.name for account in log.accounts])
    check_excluded_users(log, settings.exclude_users)
    named_tests = {
        name: _read_further_part(table, log, settings).with_undated_rows_counting()
        for name, table in files.named_tests.items()
    }
    if not settings.by_time:
        log = log.with_undated_rows_counting()
    categories = meta_table(categories_of_dataset(source) if meta is None else meta, settings, meta_options)
    return write_converted(folder, log, given, categories, settings, read_limits(log_files), named_tests)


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
    counts["= rows kept"] = facts["kept"]
    account = table([{"": name, "count": count} for name, count in counts.items()]).partition("\n")[2]
    notes = [
        f"The test {name} keeps {counts['kept']} of its {counts['read']} interactions."
        for name, counts in facts["named_tests"].items()
    ]
    if facts["is_balanced"]:
        notes.append("The test is balanced: its items have equally many interactions.")
    return "\n".join([*lines, "", account, "", table(steps.to_dict("records")), *notes])
