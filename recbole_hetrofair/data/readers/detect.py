"""Choosing the reader for a file."""

import re
from collections.abc import Sequence

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data.readers import columns, layouts
from recbole_hetrofair.data.readers.frames import read_parquet
from recbole_hetrofair.data.readers.item_lists import is_bare_list, read_bare_list
from recbole_hetrofair.data.readers.json_lines import read_json_array, read_json_lines
from recbole_hetrofair.data.readers.lightgcn import looks_like_lightgcn, read_lightgcn
from recbole_hetrofair.data.readers.source import Records, Source
from recbole_hetrofair.data.readers.table import read_table

_OBJECT_START = re.compile(r"""\s*\{\s*(["'}]|$)""")
_ARRAY_START = re.compile(r"\s*\[\s*[\[\]{]")


def read_records(source: Source, roles: Sequence[str], quoting: str) -> Records:
    """The content decides, not the file's name."""
    options, named = source.options, source.options.format
    if named == "parquet" or (named is None and source.start.startswith(b"PAR1")):
        return read_parquet(source, roles)
    with source.text() as text:  # an array may be one endless line
        if named in (None, "json", "jsonl") and _ARRAY_START.match(text.read(4096)):
            return read_json_array(source, roles)
    sample = source.sample()
    filled = [line for line in sample if line.strip()]
    of_items, is_json = columns.OTHERS in roles, any(map(_OBJECT_START.match, filled[:2]))
    if of_items and not is_json and is_bare_list(filled):
        return read_bare_list(source)
    if not filled:
        raise HetroFairError(f"{source.name} is empty. Export it again.")
    if named == "lightgcn":
        return read_lightgcn(source, sample, roles)
    if named in ("json", "jsonl") or (named not in ("csv", "tsv") and is_json):
        return read_json_lines(source, roles)
    layout = layouts.find_header(source, sample, roles)
    if of_items and layout is None:
        raise columns.NoItemColumn
    unflagged = not any((named, options.user_column, options.item_column, options.separator, options.header))
    if layout is None and unflagged and looks_like_lightgcn(source, sample):
        return read_lightgcn(source, sample, roles)
    return read_table(source, sample, layout or layouts.layout_by_position(source, sample, roles), roles, quoting)
