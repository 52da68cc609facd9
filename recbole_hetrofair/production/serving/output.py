"""Batches of lists as CSV, JSON Lines or Parquet. A batch is its columns by name."""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_writable, replacing
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits
from recbole_hetrofair.core.common.spreadsheets import csv_cell

Batches = Iterable[Mapping[str, Any]]

_SUFFIXES = (".csv", ".jsonl", ".ndjson", ".parquet")


def _as_list(column: Any) -> list[Any]:
    return column if isinstance(column, list) else column.tolist()


def _rows(batch: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    return zip(*(_as_list(batch[name]) for name in batch), strict=True)


def _cell(value: object, raw: bool) -> str:
    if isinstance(value, int | float):
        return f"{value:.9g}"
    text = " | ".join(value) if isinstance(value, list) else str(value)
    return csv_cell(text, raw)


def write_csv(batches: Batches, file: IO[str], raw: bool) -> None:
    for number, batch in enumerate(batches):
        rows = _rows(batch)
        if number == 0:
            header = tuple(batch)
            rows = itertools.chain([header], rows)
        file.writelines(",".join([_cell(value, raw) for value in row]) + "\n" for row in rows)


def _write_json_lines(batches: Batches, file: IO[str]) -> None:
    for batch in batches:
        records = (dict(zip(batch, row, strict=True)) for row in _rows(batch))
        file.writelines(json.dumps(record) + "\n" for record in records)


def write_parquet(batches: Batches, file: Path | IO[bytes]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    column_types = {"rank": pa.int64(), "score": pa.float64(), "because": pa.list_(pa.string())}
    pending = iter(batches)
    first = next(pending)
    schema = pa.schema({name: column_types.get(name, pa.string()) for name in first})
    with pq.ParquetWriter(file, schema) as writer:
        for batch in itertools.chain([first], pending):
            writer.write_table(pa.table({name: _as_list(batch[name]) for name in batch}, schema))


def check_output(output: PathLike, *inputs: PathLike | None) -> None:
    if check_writable(output).suffix.lower() not in _SUFFIXES:
        raise HetroFairError(f"The ending of {output} names no format. Use .csv, .jsonl or .parquet.")
    check_outputs({"output": output}, inputs)


def write_recommendations(
    batches: Batches, output: PathLike, raw: bool = False, limits: ReadLimits = NO_LIMITS
) -> None:
    """Write the batches, of which there must be at least one, in the format that the file's ending names.

    In CSV, text that a spreadsheet would run as a formula is guarded, unless `raw` is set. Users' lists reveal their
    histories, so they take the `limits` of the files that those came from.
    """
    check_output(output)
    suffix = Path(output).suffix.lower()
    with replacing(output, limits=limits) as partial:
        if suffix == ".parquet":
            write_parquet(batches, partial)
            return
        with partial.open("w", encoding="utf-8", newline="") as file:
            if suffix == ".csv":
                write_csv(batches, file, raw)
            else:
                _write_json_lines(batches, file)


def with_item_columns(batches: Batches, key: str, names: list[str], cells: Mapping[str, list[str]]) -> Batches:
    """Yield the batches with the columns `names` added for the items in `key`. An item without a row gets blanks."""
    blank = [""] * len(names)
    for batch in batches:
        joined = dict(batch)
        rows = [cells.get(item, blank) for item in _as_list(batch[key])]
        for place, name in enumerate(names):
            while name in joined or name == "because":
                name = f"item_{name}"
            joined[name] = [row[place] for row in rows]
        yield joined
