"""Reading every table that a path holds, by the column where it is clean and otherwise row by row."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd
import pyarrow as pa

from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.flags import warn_of_idle_flag
from recbole_hetrofair.core.data.readers import cells
from recbole_hetrofair.core.data.readers.arrays import is_numpy_file
from recbole_hetrofair.core.data.readers.columnar import NeedsRowByRowParsing, read_columns
from recbole_hetrofair.core.data.readers.containers import Part, files_in, is_pipe, plain_parts, spooled
from recbole_hetrofair.core.data.readers.detect import read_records
from recbole_hetrofair.core.data.readers.frames import read_frame
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.readers.pickles import is_pickle, pickle_refusal
from recbole_hetrofair.core.data.readers.source import Account, Origin, Records, Source
from recbole_hetrofair.core.data.readers.table import OtherQuoting
from recbole_hetrofair.core.data.readers.workbooks import is_workbook, sheet_as_csv

logger = logging.getLogger(__name__)

Table: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike]
Collected = TypeVar("Collected")
OptionsT = TypeVar("OptionsT", bound=ReadOptions)


CollectRows: TypeAlias = Callable[[Origin, Records, Sequence[str]], Collected]
CollectColumns: TypeAlias = Callable[[Origin, list[pa.ChunkedArray]], Collected]


def _origin_of(table: Part | pd.DataFrame, options: ReadOptions) -> Origin:
    return Source(table, options) if isinstance(table, Part) else Origin("The DataFrame", options)


def _give_warnings(origin: Origin) -> None:
    for warning in origin.warnings:
        logger.warning("%s", warning)


def _read_by_column(
    table: Part | pd.DataFrame, roles: Sequence[str], options: ReadOptions, collect: CollectColumns[Collected]
) -> Collected | None:
    """Return None if the table is untidy. `_read_by_row` then reads it, or says what is wrong and on which line."""
    origin = _origin_of(table, options)
    try:
        content = collect(origin, read_columns(origin, None if isinstance(table, Part) else table, roles))
    except (NeedsRowByRowParsing, cells.BadCell, pa.ArrowException, ValueError, OverflowError):
        return None
    finally:
        # Arrow would keep the memory of the cells, which is several times that of the content.
        pa.default_memory_pool().release_unused()
    _give_warnings(origin)
    return content


def _read_by_row(
    table: Part | pd.DataFrame, roles: Sequence[str], options: ReadOptions, collect: CollectRows[Collected]
) -> Collected:
    """Read a table, and again if a later line shows that its quotation marks are not CSV's."""
    quoting: str = options.quoting or "csv"
    while True:
        origin = _origin_of(table, options)
        try:
            if isinstance(origin, Source):
                content = collect(origin, read_records(origin, roles, quoting), roles)
            else:
                content = collect(origin, read_frame(origin, table, roles), roles)
        except OtherQuoting as other:
            quoting = other.quoting
            continue
        _give_warnings(origin)
        return content


def _paths(table: Table | None) -> list[Path]:
    if table is None or isinstance(table, pd.DataFrame):
        return []
    return [Path(table)] if isinstance(table, str | os.PathLike) else list(map(Path, table))


@contextmanager
def rereadable(table: Table) -> Iterator[Table]:
    """Give the table with its pipes copied to files, so that it can be read twice."""
    with ExitStack() as stack:
        paths = _paths(table)
        yield [spooled(path, stack) if is_pipe(path) else path for path in paths] if any(map(is_pipe, paths)) else table


def files_of(table: Table | None, member: str | None = None) -> list[Path]:
    """The files that reading this table would open."""
    return [file for path in _paths(table) for file in (files_in(path, member) if path.is_dir() else [path])]


def options_for_further_part(options: OptionsT, training: Account) -> OptionsT:
    """Return the options for a split's validation or test file.

    Two test items for each user look like a table, and only the training file shows that they are lists.
    """
    if training.layout is None:
        return options
    further = options.model_copy()
    further._training_layout = training.layout
    return further


def read_tables(
    table: Table,
    roles: Sequence[str],
    options: ReadOptions,
    by_row: CollectRows[Collected],
    by_column: CollectColumns[Collected] | None = None,
) -> Iterator[Collected]:
    """Yield the content of each file. `by_column` is a quicker way to the same content, and is tried first."""
    met_workbook = False

    def read(one: Part | pd.DataFrame) -> Collected:
        nonlocal met_workbook
        if isinstance(one, Part) and is_pickle(one.start()):
            raise pickle_refusal(one.name)
        if isinstance(one, Part) and is_workbook(one.start()) and not is_numpy_file(one):
            met_workbook = True
            layout = options.format if options.format in ("lightgcn", "matrix") else "csv"
            as_written = {"separator": ",", "quoting": "csv", "format": layout, "encoding": None}
            return _read_by_row(sheet_as_csv(one, options.sheet), roles, options.model_copy(update=as_written), by_row)
        content = by_column and _read_by_column(one, roles, options, by_column)
        return content or _read_by_row(one, roles, options, by_row)

    if isinstance(table, pd.DataFrame):
        yield read(table)
    met_container = False
    for path in _paths(table):
        with plain_parts(path, options) as parts:
            met_container |= any(part.is_member for part in parts)
            yield from map(read, parts)
    if options.sheet is not None and not met_workbook:
        warn_of_idle_flag("sheet", "on a file that is no workbook")
    if options.member is not None and not met_container:
        warn_of_idle_flag("member", "on a file that is no archive or folder")
