"""Choosing the reader for a file."""

import re
from collections.abc import Sequence
from typing import Literal

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns, layouts
from recbole_hetrofair.core.data.readers.arrays import is_numpy_file, read_array
from recbole_hetrofair.core.data.readers.frames import read_parquet
from recbole_hetrofair.core.data.readers.item_layouts import is_bare_list, item_table_layout, read_bare_list
from recbole_hetrofair.core.data.readers.json_lines import read_json_array, read_json_lines
from recbole_hetrofair.core.data.readers.lightgcn import (
    check_not_lists,
    fits_training_lists,
    looks_like_lightgcn,
    read_lightgcn,
)
from recbole_hetrofair.core.data.readers.matrices import MatrixSample, read_matrix
from recbole_hetrofair.core.data.readers.source import Records, Source
from recbole_hetrofair.core.data.readers.table import read_table

_OBJECT_START = re.compile(r"""\s*\{\s*(["'}]|$)""")
_ARRAY_START = re.compile(r"\s*\[\s*[\[\]{]")
_DECLARED_MARKUP = re.compile(r"(?i)\s*<(\?xml|!doctype|rss\b|html\b)")
_NESTED_TAGS = re.compile(r"\s*<[A-Za-z][^<>]*>\s*<[A-Za-z!]")

Form = Literal["parquet", "json array", "json lines", "bare list", "lightgcn", "matrix", "array"] | layouts.Layout


def _is_markup(start: str) -> bool:
    """A header such as <user> <item> closes no tag."""
    return bool(_DECLARED_MARKUP.match(start) or (_NESTED_TAGS.match(start) and ("</" in start or "/>" in start)))


def _has_training_layout(source: Source, sample: Sequence[str]) -> bool:
    training = source.options.training_layout
    if training is None:
        return False
    if training.kind == "matrix":
        return MatrixSample(source, sample).width == training.width
    return fits_training_lists(source, sample)


def _headless_log(source: Source, sample: Sequence[str], roles: Sequence[str], named: str | None) -> Form:
    options = source.options
    if options.training_layout and _has_training_layout(source, sample):
        return "matrix" if options.training_layout.kind == "matrix" else "lightgcn"
    matrix = MatrixSample(source, sample)
    names_columns = options.user_column is not None or options.item_column is not None
    if not names_columns and named in (None, "csv", "tsv"):
        if matrix.is_certain() and not options.header:
            return "matrix"
        if matrix.is_plausible():
            raise HetroFairError(
                f"{source.name} may be a matrix, with a line for each user, a cell for each item and 0 for none. If "
                "so, add --format=matrix. If each line is one interaction, give the positions of its ids with "
                "--user_column and --item_column."
            )
    is_flagged = names_columns or any((named, options.separator, options.header))
    if not is_flagged and looks_like_lightgcn(source, sample):
        return "lightgcn"
    layout = layouts.layout_by_position(source, sample, roles)
    if matrix.is_certain():
        source.warnings.append(
            f"{source.name} looks like a matrix of users by items, and two of its columns are read as ids. If it is "
            "one, drop the column flags and add --format=matrix."
        )
    elif not layout.has_header:
        check_not_lists(source, layouts.first_rows([line.strip("\r\n ") for line in sample], layout))
    return layout


def detect(source: Source, roles: Sequence[str]) -> Form:
    """The content decides, not the file's name. A table is given by its layout."""
    options = source.options
    named = options.format
    if options.training_layout and named in ("lightgcn", "matrix"):
        named = None  # that was said of the training file, and this one may plainly be something else
    if is_numpy_file(source.part):
        return "array"
    if named == "parquet" or (named is None and source.start.startswith(b"PAR1")):
        return "parquet"
    with source.text() as text:  # an array may be one endless line
        if named in (None, "json", "jsonl") and _ARRAY_START.match(text.read(4096)):
            return "json array"
    sample = source.sample()
    filled = [line for line in sample if line.strip()]
    of_items = columns.OTHERS in roles
    is_json = any(map(_OBJECT_START.match, filled[:2]))
    if named is None and _is_markup("".join(filled)):
        raise HetroFairError(
            f"{source.name} is XML or HTML, and XML is not read. Export it as CSV, TSV, JSON, JSON Lines, Parquet or a "
            "workbook."
        )
    if of_items and not is_json and not options.separator and is_bare_list(filled, options.item_column):
        return "bare list"
    if not filled:
        raise HetroFairError(f"{source.name} is empty. Export it again.")
    if named == "matrix":
        return "matrix"
    if named == "lightgcn":
        if MatrixSample(source, sample).is_certain():
            raise HetroFairError(f"{source.name} is a matrix of users by items, and not lists. Use --format=matrix.")
        return "lightgcn"
    if named in ("json", "jsonl") or (named not in ("csv", "tsv") and is_json):
        return "json lines"
    if of_items:
        return item_table_layout(source, sample, roles)
    if layout := layouts.find_header(source, sample, roles):
        return layout
    if roles[0] == "user":
        return _headless_log(source, sample, roles, named)
    unflagged = not any((named, options.user_column, options.item_column, options.separator, options.header))
    if unflagged and looks_like_lightgcn(source, sample):
        return "lightgcn"
    return layouts.layout_by_position(source, sample, roles)


def read_records(source: Source, roles: Sequence[str], quoting: str) -> Records:
    form = detect(source, roles)
    if isinstance(form, layouts.Layout):
        return read_table(source, source.sample(), form, roles, quoting)
    if form == "parquet":
        return read_parquet(source, roles)
    if form == "json array":
        return read_json_array(source, roles)
    if form == "json lines":
        return read_json_lines(source, roles)
    if form == "lightgcn":
        return read_lightgcn(source, source.sample(), roles)
    if form == "matrix":
        return read_matrix(source, source.sample(), roles)
    if form == "array":
        return read_array(source, roles)
    return read_bare_list(source)
