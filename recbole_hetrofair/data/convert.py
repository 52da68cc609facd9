"""From a user's log to a dataset of atomic files."""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.common.errors import HetroFairError, unknown
from recbole_hetrofair.common.files import PathLike, check_writable
from recbole_hetrofair.data import atomic, splits
from recbole_hetrofair.data.categories import read_categories
from recbole_hetrofair.data.k_core import k_core
from recbole_hetrofair.data.log import Log, joined, read_log
from recbole_hetrofair.data.options import ConvertOptions
from recbole_hetrofair.data.paper import default_data_path, paper_datasets
from recbole_hetrofair.data.readers import cells
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.reading import Table
from recbole_hetrofair.data.readers.source import Origin

logger = logging.getLogger(__name__)

_TIES_WORTH_A_WORD = 0.1


class _Filter:
    """The rows still in play, and a line of the report for each step."""

    def __init__(self, log: Log) -> None:
        self.log, self.rows = log, np.arange(len(log.users), dtype=np.int32)
        self.steps: list[dict[str, Any]] = []
        self._note("read", log.skipped)

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return self.log.users[self.rows], self.log.items[self.rows]

    def times(self) -> np.ndarray | None:
        return None if self.log.times is None else self.log.times[self.rows]

    def removed_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of which no row is left, each once."""
        gone = np.ones(len(self.log.users), bool)
        gone[self.rows] = False
        keys = splits.pair_keys(self.log.users[gone], self.log.items[gone])
        keys.sort()
        keys = keys[(np.diff(keys, prepend=-1) > 0) & ~splits.is_among(keys, splits.pair_keys(*self.pairs()))]
        return (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)

    def lines(self) -> dict[str, int]:
        """Every line that gave no row of the dataset, by reason."""
        passed = sum((account.passed_over for account in self.log.accounts), Counter[str]())
        return {**passed, **{f"filtered: {step['step']}": step["removed"] for step in self.steps[1:]}}

    def _note(self, step: str, removed: int) -> None:
        users, items = (np.count_nonzero(np.bincount(codes)) for codes in self.pairs())
        self.steps.append({"step": step, "removed": removed, "rows": len(self.rows), "users": users, "items": items})

    def keep(self, step: str, mask: np.ndarray, remedy: str = "") -> None:
        if not mask.any():
            raise HetroFairError(f"No rows are left after the step '{step}' ({len(mask)} before it). {remedy}")
        self.rows = self.rows[mask]
        self._note(step, int((~mask).sum()))


def _filter(log: Log, is_test: np.ndarray | None, options: ConvertOptions) -> _Filter:
    kept = _Filter(log)
    if log.ratings is not None:
        kept.keep(f"rating below {options.min_rating:g}", log.ratings >= options.min_rating, "Lower --min_rating.")
    if log.times is not None and options.by_time:  # so that the earliest of a repeated pair stays
        kept.rows = kept.rows[np.argsort(log.times[kept.rows], kind="stable")]
    keys = splits.pair_keys(*kept.pairs())
    if is_test is not None:
        in_test = is_test[kept.rows]
        kept.keep("training rows that are in test", in_test | ~splits.is_among(keys, keys[in_test]))
        keys = splits.pair_keys(*kept.pairs())
    kept.keep("repeats", splits.first_occurrences(keys))
    if options.k_core > 1:
        kept.keep(f"{options.k_core}-core", k_core(*kept.pairs(), options.k_core), "Lower --k_core.")
    return kept


def _moment(value: object, options: ConvertOptions) -> float:
    times = cells.Times(Origin("--split_at", ReadOptions(date_order=options.date_order)))
    try:
        times.append(value, 1)
        return float(times.values()[0])
    except (cells.BadCell, HetroFairError):
        raise HetroFairError(f"--split_at={value} is no clear date or number. Write it as 2024-01-31.") from None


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


def _test_mask(kept: _Filter, is_test: np.ndarray | None, options: ConvertOptions) -> np.ndarray:
    users, times = kept.pairs()[0], kept.times()
    if is_test is not None:
        held, remedy = is_test[kept.rows], "Check that the log and --test hold different rows that pass the filters."
    elif times is not None and options.split_at is not None:
        moment = _moment(options.split_at, options)
        held = times >= moment
        remedy = f"Choose a --split_at between {times[0]:.0f} and {times[-1]:.0f}; this one counts as {moment:.0f}."
    else:
        order = (
            np.arange(len(users)) if options.by_time else np.random.default_rng(options.seed).permutation(len(users))
        )
        held, most = splits.hold_out_last(users, order, options.test_ratio), np.bincount(users).max()
        remedy = f"Users have too few rows: raise --test_ratio to {math.ceil(50 / most + 1e-9) / 100} or more."
        if most == 1:
            remedy = "No user has two different items, so nothing can be held out. Check --user_column, or add data."
        elif times is not None and options.by_time:
            _warn_of_tied_times(users, times, held)
    if held.all() or not held.any():
        raise HetroFairError(f"The split leaves no {'training' if held.any() else 'test'} rows. {remedy}")
    return held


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


def _categories(meta: Table, options: ConvertOptions, kept: _Filter) -> dict[str, str]:
    # The log's format and column flags do not describe the metadata file.
    shared = options.model_dump(include={"encoding", "category_column", "id_spaces", "skip_bad_rows"})
    item_ids = {kept.log.item_ids[item] for item in np.unique(kept.pairs()[1])}
    categories = read_categories(meta, ReadOptions(**shared, item_column=options.meta_item_column), item_ids)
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
        _moment(settings.split_at, settings)
        if settings.split == "random":
            raise HetroFairError("--split_at splits by time, and --split=random does not. Drop one of them.")
    return settings


def read_logs(source: Table, test: Table | None, settings: ConvertOptions) -> tuple[Log, np.ndarray | None]:
    """All rows, and a mask of those that come from `test`."""
    wanted = settings.min_rating is not None, (settings.by_time or settings.time_column is not None) or None
    log = read_log(source, settings, *wanted)
    if test is None:
        return log, None
    both = joined([log, read_log(test, settings, *wanted)])
    return both, np.arange(len(both.users)) >= len(log.users)


def write_converted(
    folder: Path, log: Log, is_test: np.ndarray | None, meta: Table | None, settings: ConvertOptions
) -> pd.DataFrame:
    kept = _filter(log, is_test, settings)
    removed, held = kept.removed_pairs(), _test_mask(kept, is_test, settings)
    columns = [column for column in (log.users, log.items, log.times) if column is not None]
    rows = {"train": kept.rows[~held], "test": kept.rows[held]}
    parts = {part: tuple(column[own] for column in columns) for part, own in rows.items()}
    categories = {} if meta is None else _categories(meta, settings, kept)
    untrained = splits.count_strangers(parts["test"][0], parts["train"][0])
    if untrained:
        logger.warning("%d users have test rows and no training row. Their lists will be the popular items.", untrained)

    origin = settings.model_dump(mode="json", include={"min_rating", "k_core", "test_ratio", "seed", "split_at"})
    own_split = "date" if settings.split_at is not None else settings.split or "random"
    origin["split"] = own_split if is_test is None else "given"
    with atomic.locked(folder):
        refuse_existing(folder, settings.overwrite)
        counts = atomic.write_dataset(folder, log.user_ids, log.item_ids, parts, categories, origin, removed)
    report = pd.DataFrame(kept.steps)
    report.attrs = {
        "folder": str(folder),
        **counts,
        "users_without_training": untrained,
        "files": [vars(account) | {"passed_over": dict(account.passed_over)} for account in log.accounts],
        "lines_read": sum(account.read for account in log.accounts),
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
    """Write the dataset `name` from files or a DataFrame. `options` are the fields of ConvertOptions.

    Returns a row for each step, with the rows it removed and the rows, users and items left. Its `attrs` account for
    every line: lines_read + further_rows = train + test + the sum of `lines`.
    """
    settings = checked_options(options, test is not None)
    atomic.check_name(name)
    folder = Path(data_path or default_data_path()) / name
    refuse_existing(folder, settings.overwrite)
    check_writable(folder.with_name(f".{name}.lock"))
    return write_converted(folder, *read_logs(source, test, settings), meta, settings)
