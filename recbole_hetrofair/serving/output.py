"""Batches of lists as CSV, JSON Lines or Parquet. A batch is its columns by name."""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import PathLike, check_writable, replacing
from recbole_hetrofair.common.outputs import check_outputs
from recbole_hetrofair.common.spreadsheets import csv_cell

Batches = Iterable[Mapping[str, Any]]

_SUFFIXES = (".csv", ".jsonl", ".ndjson", ".parquet")


def _values(column: Any) -> list[Any]:
    return column if isinstance(column, list) else column.tolist()


def _rows(batch: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    return zip(*(_values(batch[name]) for name in batch), strict=True)


def _cell(value: object, raw: bool) -> str:
    if isinstance(value, int | float):
        return f"{value:.9g}"
    return csv_cell(" | ".join(value) if isinstance(value, list) else str(value), raw)


def write_csv(batches: Batches, file: IO[str], raw: bool) -> None:
    for number, batch in enumerate(batches):
        rows = _rows(batch) if number else itertools.chain([tuple(batch)], _rows(batch))
        file.writelines(",".join([_cell(value, raw) for value in row]) + "\n" for row in rows)


def _write_parquet(batches: Batches, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    kinds = {"rank": pa.int64(), "score": pa.float64(), "because": pa.list_(pa.string())}
    pending = iter(batches)
    first = next(pending)
    schema = pa.schema({name: kinds.get(name, pa.string()) for name in first})
    with pq.ParquetWriter(path, schema) as writer:
        for batch in itertools.chain([first], pending):
            writer.write_table(pa.table({name: _values(batch[name]) for name in batch}, schema))


def check_output(output: PathLike, *inputs: PathLike | None) -> None:
    if check_writable(output).suffix.lower() not in _SUFFIXES:
        raise HetroFairError(f"The ending of {output} names no format. Use .csv, .jsonl or .parquet.")
    check_outputs({"output": output}, inputs)


def write_recommendations(batches: Batches, output: PathLike, raw: bool = False) -> None:
    """By the file's ending. Only CSV guards text against spreadsheets, unless `raw`. There is at least one batch."""
    check_output(output)
    suffix = Path(output).suffix.lower()
    with replacing(output) as partial:
        if suffix == ".parquet":
            _write_parquet(batches, partial)
            return
        with partial.open("w", encoding="utf-8", newline="") as file:
            if suffix == ".csv":
                write_csv(batches, file, raw)
            else:
                rows = (dict(zip(batch, row, strict=True)) for batch in batches for row in _rows(batch))
                file.writelines(json.dumps(row) + "\n" for row in rows)


def with_item_columns(batches: Batches, key: str, names: list[str], cells: Mapping[str, list[str]]) -> Batches:
    """Add these columns for the items in the column `key`. An item without a row gets empty cells."""
    blank = [""] * len(names)
    for batch in batches:
        joined, rows = dict(batch), [cells.get(item, blank) for item in _values(batch[key])]
        for place, name in enumerate(names):
            while name in joined or name == "because":
                name = f"item_{name}"
            joined[name] = [row[place] for row in rows]
        yield joined
