"""Choosing the reader for a file."""

import re
from collections.abc import Sequence

from recbole_hetrofair.data.readers import table
from recbole_hetrofair.data.readers.frames import read_parquet
from recbole_hetrofair.data.readers.json_lines import read_json_lines
from recbole_hetrofair.data.readers.lightgcn import looks_like_lightgcn, read_lightgcn
from recbole_hetrofair.data.readers.source import Records, Source
from recbole_hetrofair.errors import HetroFairError

_JSON_START = re.compile(r"""\s*(\[\s*(\{|$)|\{\s*(["'}]|$))""")


def read_records(source: Source, roles: Sequence[str], quoted: bool) -> Records:
    """The content decides, not the file's name."""
    named = source.options.format
    if named == "parquet" or (named is None and source.start.startswith(b"PAR1")):
        return read_parquet(source, roles)
    sample = source.sample()
    filled = [line for line in sample if line.strip()]
    if not filled:
        raise HetroFairError(f"{source.name} is empty. Export it again.")
    if named == "lightgcn":
        return read_lightgcn(source, roles)
    if named == "jsonl" or (named not in ("csv", "tsv") and any(map(_JSON_START.match, filled[:2]))):
        return read_json_lines(source, roles)
    layout = table.find_header(source, sample, roles)
    unflagged = named is None and source.options.user_column is None and source.options.separator is None
    if layout is None and unflagged and looks_like_lightgcn(source, sample):
        return read_lightgcn(source, roles)
    return table.read_table(source, layout or table.layout_by_position(source, sample, roles), roles, quoted)
