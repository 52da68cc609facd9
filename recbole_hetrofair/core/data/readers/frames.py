"""Parquet files and DataFrames."""

import io
import itertools
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns, nested
from recbole_hetrofair.core.data.readers.containers import check_expansion
from recbole_hetrofair.core.data.readers.source import Origin, Records, Source

_LEAST_BYTES_OF_A_CELL = 8


def frame_places(origin: Origin, frame: pd.DataFrame, roles: Sequence[str]) -> list[int]:
    sample = list(frame.head(columns.SAMPLE_ROWS).itertuples(index=False, name=None))
    return columns.find_all(origin, list(frame.columns), roles, sample)


def read_frame(origin: Origin, frame: pd.DataFrame, roles: Sequence[str]) -> Records:
    kept = frame.iloc[:, frame_places(origin, frame, roles)]
    origin.account.read = len(frame)
    return enumerate(kept.itertuples(index=False, name=None), 1)


def _unpacked_bytes(footer: pq.FileMetaData, names: Collection[str]) -> int:
    """Estimate how large these columns are in memory. The sizes in the footer count a run of equal cells once."""
    places = [place for place in range(footer.num_columns) if footer.schema.column(place).path.split(".")[0] in names]
    total = 0
    for group in map(footer.row_group, range(footer.num_row_groups)):
        for chunk in map(group.column, places):
            cell_bytes = _LEAST_BYTES_OF_A_CELL
            if chunk.physical_type == "BYTE_ARRAY" and chunk.is_stats_set and chunk.statistics.has_min_max:
                cell_bytes += min(len(chunk.statistics.min_raw), len(chunk.statistics.max_raw))
            total += max(chunk.num_values * cell_bytes, chunk.total_uncompressed_size)
    return max(total, footer.num_rows * _LEAST_BYTES_OF_A_CELL)


class ParquetColumns:
    """The columns of an open file that serve these roles. A partitioned folder keeps some in its paths."""

    def __init__(self, source: Source, file: pq.ParquetFile, roles: Sequence[str]) -> None:
        self.file, stored = file, file.schema_arrow.names
        self._constants = {key: value for key, value in source.part.partition.items() if key not in stored}
        self.paths = nested.paths_asked_for(source, stored, roles)
        known = [*stored, *self._constants, *self.paths]
        self.names = [known[place] for place in columns.find_all(source, known, roles, self._first_rows())]
        outer_names = {name.partition(".")[0] for name in self.names}
        check_expansion(source.part, _unpacked_bytes(file.metadata, outer_names), source.options)

    def _first_rows(self) -> list[list[Any]]:
        """Of nested and binary columns, which may be large and say nothing about their role, the cells are None."""
        schema = self.file.schema_arrow
        plain = [field.name for field in schema if not (field.type.num_fields or pa.types.is_binary(field.type))]
        batch = next(self.file.iter_batches(columns.SAMPLE_ROWS, columns=plain), None)
        records = [] if batch is None else batch.to_pylist()
        return [[*map(record.get, schema.names), *self._constants.values()] for record in records]

    def batches(self) -> Iterator[dict[str, pa.Array]]:
        """By name; for a path, the column that it leads into."""
        outer = dict.fromkeys(name.partition(".")[0] if name in self.paths else name for name in self.names)
        for batch in self.file.iter_batches(columns=[name for name in outer if name not in self._constants]):
            yield {
                name: pa.repeat(self._constants[name], len(batch)) if name in self._constants else batch[name]
                for name in outer
            }


@contextmanager
def open_parquet(source: Source, roles: Sequence[str]) -> Iterator[ParquetColumns]:
    source.unit = "row"
    with source.part.open() as stream, ExitStack() as stack:
        if type(stream) is not io.BufferedReader:  # Parquet is read from its end, which is slow to reach when packed
            shutil.copyfileobj(stream, unpacked := stack.enter_context(tempfile.TemporaryFile()))
            stream = unpacked
        try:
            yield ParquetColumns(source, pq.ParquetFile(stream), roles)
        except HetroFairError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
            raise HetroFairError(f"{source.name} is not a whole Parquet file. Get a whole copy.") from error


def read_parquet(source: Source, roles: Sequence[str]) -> Records:
    with (
        open_parquet(source, roles) as table,
        tqdm(desc=source.name[-40:], total=table.file.metadata.num_rows, unit=" rows", delay=2, disable=None) as bar,
    ):
        for batch in table.batches():
            rows = list(zip(*(column.to_pylist() for column in batch.values()), strict=True))
            numbered = zip(itertools.count(source.account.read + 1), rows)
            if table.paths:
                for line, row in numbered:
                    yield from nested.rows_of(source, line, dict(zip(batch, row, strict=True)), table.names)
            else:
                yield from numbered
            source.account.read += len(rows)
            bar.update(len(rows))
