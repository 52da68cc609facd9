"""From a user's log to a dataset of atomic files."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.data import atomic, splits
from recbole_hetrofair.data.k_core import k_core
from recbole_hetrofair.data.log import Log, Table, read_categories, read_log
from recbole_hetrofair.data.options import ConvertOptions
from recbole_hetrofair.data.paper import default_data_path, paper_datasets
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.errors import HetroFairError, unknown
from recbole_hetrofair.files import PathLike, check_writable

logger = logging.getLogger(__name__)


def _renumbered(ids: list[str], more_ids: list[str], codes: np.ndarray) -> tuple[list[str], np.ndarray]:
    numbers = {text: number for number, text in enumerate(ids)}
    new_numbers = np.array([numbers.setdefault(text, len(numbers)) for text in more_ids], np.int32)
    return list(numbers), new_numbers[codes]


def _joined(train: Log, test: Log) -> Log:
    user_ids, users = _renumbered(train.user_ids, test.user_ids, test.users)
    item_ids, items = _renumbered(train.item_ids, test.item_ids, test.items)
    ratings = None if train.ratings is None else np.r_[train.ratings, test.ratings]
    columns = np.r_[train.users, users], np.r_[train.items, items]
    return Log(user_ids, item_ids, *columns, ratings, None, train.skipped + test.skipped)


class _Filter:
    """The rows still in play, and a line of the report for each step."""

    def __init__(self, log: Log) -> None:
        self.log, self.rows = log, np.arange(len(log.users))
        self.steps: list[dict[str, Any]] = []
        self._note("read", log.skipped)

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return self.log.users[self.rows], self.log.items[self.rows]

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
    if log.times is not None:  # so that the earliest of a repeated pair stays
        kept.rows = kept.rows[np.argsort(log.times[kept.rows], kind="stable")]
    keys = splits.pair_keys(*kept.pairs())
    if is_test is not None:
        in_test = is_test[kept.rows]
        kept.keep("training rows that are in test", in_test | ~np.isin(keys, keys[in_test]))
        keys = splits.pair_keys(*kept.pairs())
    kept.keep("repeats", splits.first_occurrences(keys))
    if options.k_core > 1:
        kept.keep(f"{options.k_core}-core", k_core(*kept.pairs(), options.k_core), "Lower --k_core.")
    return kept


def _test_mask(kept: _Filter, is_test: np.ndarray | None, options: ConvertOptions) -> np.ndarray:
    users = kept.pairs()[0]
    if is_test is not None:
        held, remedy = is_test[kept.rows], "Check that the log and --test hold different rows that pass the filters."
    else:
        order = (
            np.arange(len(users))
            if options.split == "temporal"
            else np.random.default_rng(options.seed).permutation(len(users))
        )
        held, remedy = (
            splits.hold_out_last(users, order, options.test_ratio),
            "Users have too few rows: raise --test_ratio.",
        )
    if held.all() or not held.any():
        raise HetroFairError(f"The split leaves no {'training' if held.any() else 'test'} rows. {remedy}")
    return held


def _refuse_existing(folder: Path) -> None:
    if folder.name in (*paper_datasets(), "ml-100k"):
        raise HetroFairError(f"{folder.name} is the name of a built-in dataset. Choose another --name.")
    if folder.exists() or folder.is_symlink():
        raise HetroFairError(f"{folder} already exists, and is left as it is. Choose another --name, or remove it.")


def _categories(meta: Table, options: ConvertOptions, kept: _Filter) -> dict[str, str]:
    # The log's format and column flags do not describe the metadata file.
    shared = options.model_dump(include={"encoding", "category_column", "id_spaces", "skip_bad_rows"})
    item_ids = {kept.log.item_ids[item] for item in np.unique(kept.pairs()[1])}
    categories = read_categories(meta, ReadOptions(**shared, item_column=options.meta_item_column), item_ids)
    if not categories:
        raise HetroFairError("--meta gives a category to none of the items. Check its ids and --category_column.")
    logger.info("%d of %d items have a category.", len(categories), len(item_ids))
    return categories


def convert(
    source: Table,
    name: str,
    test: Table | None = None,
    meta: Table | None = None,
    data_path: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Write the dataset `name` from a file or a DataFrame. `options` are the fields of ConvertOptions.

    Returns a row for each step, with the rows it removed and the rows, users and items left.
    """
    for key in options.keys() - ConvertOptions.model_fields.keys():
        raise unknown("option", key, ConvertOptions.model_fields)
    settings = ConvertOptions.read(options)
    if test is not None and settings.split:
        raise HetroFairError("--test gives the split, so --split has no use. Drop one of them.")
    atomic.check_name(name)
    folder = Path(data_path or default_data_path()) / name
    _refuse_existing(folder)
    check_writable(folder)

    with_ratings = settings.min_rating is not None
    log, is_test = read_log(source, settings, with_ratings, settings.split == "temporal"), None
    if test is not None:
        training_rows, log = len(log.users), _joined(log, read_log(test, settings, with_ratings))
        is_test = np.arange(len(log.users)) >= training_rows
    kept = _filter(log, is_test, settings)
    held, (users, items) = _test_mask(kept, is_test, settings), kept.pairs()
    parts = {"train": (users[~held], items[~held]), "test": (users[held], items[held])}
    categories = {} if meta is None else _categories(meta, settings, kept)

    origin = settings.model_dump(include={"min_rating", "k_core", "test_ratio", "seed"})
    origin["split"] = "given" if test is not None else settings.split or "random"
    with atomic.locked(folder):
        _refuse_existing(folder)
        counts = atomic.write_dataset(folder, log.user_ids, log.item_ids, parts, categories, origin)
    report = pd.DataFrame(kept.steps)
    report.attrs = {"folder": str(folder), **counts}
    return report
