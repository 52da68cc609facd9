"""Whole columns of a clean CSV file, a Parquet or NumPy file or a DataFrame, through Arrow.

This is only a quick way to what the row-by-row readers give. It settles nothing: at the first doubt they take over.
"""

import codecs
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.arrays import array_columns
from recbole_hetrofair.core.data.readers.detect import detect
from recbole_hetrofair.core.data.readers.frames import frame_places, open_parquet
from recbole_hetrofair.core.data.readers.layouts import Layout, first_rows
from recbole_hetrofair.core.data.readers.source import MAX_LINE, Origin, Source

_BLOCK_BYTES = 1 << 24
_QUOTE, _NEWLINE = ord('"'), ord("\n")


class NeedsRowByRowParsing(Exception):
    """The table may be untidy, so it is read row by row."""


def _blocks(source: Source) -> Iterator[bytes]:
    """The file in pieces of whole lines, each with its line end."""
    with source.part.open() as stream:
        if source.start.startswith(codecs.BOM_UTF8):
            stream.read(len(codecs.BOM_UTF8))
        while block := stream.read(_BLOCK_BYTES):
            rest = stream.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise NeedsRowByRowParsing
            block += rest
            yield block if block.endswith(b"\n") else block + b"\n"


def _check_quotes(block: bytes, separator: str) -> None:
    """Arrow lets pass what CSV forbids: a quotation mark within a bare cell, or text after a closing one."""
    codes = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    if (np.searchsorted(quotes, np.flatnonzero(codes == _NEWLINE)) % 2).any():
        raise NeedsRowByRowParsing
    # Before the block's first byte, index -1 finds its last, which is a line end.
    neighbours = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    if not np.isin(neighbours, list(f'{separator}"\r\n'.encode())).all():
        raise NeedsRowByRowParsing


def _count_lines(block: bytes, separator: str) -> int:
    has_bare_return = b"\r" in block and block.count(b"\r") != block.count(b"\r\n")
    if has_bare_return or b"\0" in block or block.startswith(codecs.BOM_UTF8):
        raise NeedsRowByRowParsing
    if not block.isascii():
        block.decode()  # raises on bytes that are not UTF-8, which Arrow notices only in the columns that it keeps
    if b'"' in block:
        _check_quotes(block, separator)
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == _NEWLINE))


def _csv_columns(source: Source, layout: Layout, roles: Sequence[str]) -> list[pa.ChunkedArray]:
    is_plain = layout.separator in (",", "\t", ";", "|") and not layout.titles and not layout.padded
    is_plain = is_plain and not layout.header_breaks
    is_flagged = source.options.skip_lines or source.options.quoting not in (None, "csv")
    if not is_plain or is_flagged or not source.options.is_utf8:
        raise NeedsRowByRowParsing
    source.separator = layout.separator
    places = columns.find_all(source, layout.names, roles, first_rows(source.sample(), layout), layout.has_header)
    names = [str(place) for place in range(len(layout.names))]
    kept = [names[place] for place in places]
    tables: list[pa.Table] = []
    source.account.read = 0  # detection may have come to the end of a short file
    for block in _blocks(source):
        lines = _count_lines(block, layout.separator)
        header_lines = int(layout.has_header and not tables)
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=names, skip_rows=header_lines, use_threads=False),
            arrow_csv.ParseOptions(delimiter=layout.separator),
            arrow_csv.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.string())),
        )
        source.account.read += lines
        source.pass_over("header", header_lines)
        source.pass_over("empty", lines - header_lines - len(table))
        tables.append(table)
    source.header_cell = layout.names[places[0]] if layout.has_header else None
    return pa.concat_tables(tables).columns


def _parquet_columns(source: Source, roles: Sequence[str]) -> list[pa.ChunkedArray]:
    with open_parquet(source, roles) as table:
        batches = list(table.batches())
        if table.paths or not batches:
            raise NeedsRowByRowParsing
        source.account.read = table.file.metadata.num_rows
        return [pa.chunked_array([batch[name] for batch in batches]) for name in table.names]


def _frame_columns(origin: Origin, frame: pd.DataFrame, roles: Sequence[str]) -> list[pa.ChunkedArray]:
    origin.account.read = len(frame)
    chosen = [frame.iloc[:, place] for place in frame_places(origin, frame, roles)]
    # Arrow would make one type of a mixture, such as numbers with truth values.
    if any(column.dtype == object and pd.api.types.infer_dtype(column) != "string" for column in chosen):
        raise NeedsRowByRowParsing
    return [pa.table({"cells": pa.array(column)})["cells"] for column in chosen]


def read_columns(origin: Origin, frame: pd.DataFrame | None, roles: Sequence[str]) -> list[pa.ChunkedArray]:
    """A column for each role that the table has, with no missing cell. `frame` is None for a file."""
    if not isinstance(origin, Source):
        found = _frame_columns(origin, frame, roles)
    elif isinstance(form := detect(origin, roles), Layout):
        found = _csv_columns(origin, form, roles)
    elif form == "parquet":
        found = _parquet_columns(origin, roles)
    elif form == "array":
        found = [pa.chunked_array([column]) for column in array_columns(origin, roles)]
    else:
        raise NeedsRowByRowParsing
    found = [column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column for column in found]
    if not len(found[0]) or any(column.null_count for column in found):
        raise NeedsRowByRowParsing
    return found
