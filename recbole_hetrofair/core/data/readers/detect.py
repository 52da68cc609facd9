"""Choosing the reader for a file."""

import re
from collections.abc import Sequence
from typing import Literal

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns, layouts
from recbole_hetrofair.core.data.readers.frames import read_parquet
from recbole_hetrofair.core.data.readers.item_layouts import is_bare_list, item_table_layout, read_bare_list
from recbole_hetrofair.core.data.readers.json_lines import read_json_array, read_json_lines
from recbole_hetrofair.core.data.readers.lightgcn import looks_like_lightgcn, read_lightgcn
from recbole_hetrofair.core.data.readers.source import Records, Source
from recbole_hetrofair.core.data.readers.table import read_table

_OBJECT_START = re.compile(r"""\s*\{\s*(["'}]|$)""")
_ARRAY_START = re.compile(r"\s*\[\s*[\[\]{]")
_DECLARED_MARKUP = re.compile(r"(?i)\s*<(\?xml|!doctype|rss\b|html\b)")
_NESTED_TAGS = re.compile(r"\s*<[A-Za-z][^<>]*>\s*<[A-Za-z!]")

Form = Literal["parquet", "json array", "json lines", "bare list", "lightgcn"] | layouts.Layout


def _is_markup(start: str) -> bool:
    """A header such as <user> <item> closes no tag."""
    return bool(_DECLARED_MARKUP.match(start) or (_NESTED_TAGS.match(start) and ("</" in start or "/>" in start)))


def detect(source: Source, roles: Sequence[str]) -> Form:
    """The content decides, not the file's name. A table is given by its layout."""
    options, named = source.options, source.options.format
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
    if named == "lightgcn":
        return "lightgcn"
    if named in ("json", "jsonl") or (named not in ("csv", "tsv") and is_json):
        return "json lines"
    if of_items:
        return item_table_layout(source, sample, roles)
    if layout := layouts.find_header(source, sample, roles):
        return layout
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
    return read_bare_list(source)
