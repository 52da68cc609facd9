"""What a request for lists may bring: histories, lists of items, and columns about items."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data.log import read_log
from recbole_hetrofair.data.readers import cells, columns
from recbole_hetrofair.data.readers.columns import NoItemColumn
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.reading import Table, Texts, read_tables
from recbole_hetrofair.data.readers.source import Origin, Records


def read_histories(table: Table, **options: Any) -> dict[str, list[str]]:
    """Each user's items, oldest first: by time where the log has one, and otherwise by row."""
    settings = ReadOptions.read(options)
    log = read_log(table, settings, with_times=settings.time_column is not None or None)
    order = np.arange(len(log.users)) if log.times is None else np.argsort(log.times, kind="stable")
    histories: dict[str, list[str]] = {user: [] for user in log.user_ids}
    for user, item in zip(log.users[order].tolist(), log.items[order].tolist(), strict=True):
        histories[log.user_ids[user]].append(log.item_ids[item])
    return histories


def _item_rows(path: Path, options: ReadOptions) -> Iterator[tuple[list[str], dict[str, list[str]]]]:
    def collect(origin: Origin, records: Records) -> tuple[tuple[list[str], dict[str, list[str]]], list[Texts]]:
        texts, rows = Texts(origin), dict[str, list[str]]()
        for line, (item, *others) in records:
            try:
                shown = ["" if cells.is_empty(cell) else str(cell) for cell in others[: len(origin.other_names)]]
                rows.setdefault(item := texts.clean(item, "item", line), shown)
            except cells.BadCell as problem:
                origin.broken(line, *problem.args)
                continue
            for text in (item, *shown):
                texts.note(text, line)
        return (origin.other_names, rows), [texts]

    return read_tables(path, ["item", columns.OTHERS], options, collect)


def read_item_columns(path: Path, **options: Any) -> tuple[list[str], dict[str, list[str]]]:
    """The names of a table's columns besides the item's, and their cells by item. An item's first row counts."""
    settings = ReadOptions.read(options)
    try:
        tables = list(_item_rows(path, settings))
    except NoItemColumn as error:
        try:  # a table of items may call its key just that
            tables = list(_item_rows(path, settings.model_copy(update={"item_column": settings.item_column or "id"})))
        except NoItemColumn:
            raise HetroFairError(
                f"{path} has no header with one item column. Add one, or set --items_column."
            ) from error
    names = tables[0][0]
    if any(other != names for other, _ in tables):
        raise HetroFairError(f"The files in {path} differ in their columns. Give one of them.")
    return names, {item: row for _, rows in reversed(tables) for item, row in rows.items()}


def read_item_list(path: Path, **options: Any) -> list[str]:
    """One id a line, or a table with an item column."""
    return list(read_item_columns(path, **options)[1])
