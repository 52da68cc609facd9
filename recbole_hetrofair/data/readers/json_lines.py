"""One JSON object a line, or one Python literal a line as in Amazon's metadata of 2014."""

import ast
import json
import warnings
from collections.abc import Sequence
from typing import Any

from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.source import Records, Source

MAX_NESTING = 64


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(MAX_NESTING):
        members = (member for item in level for member in (item.values() if isinstance(item, dict) else item))
        level = [member for member in members if isinstance(member, dict | list | tuple)]
        if not level:
            return False
    return True


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        if not text.startswith("{'"):
            raise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.literal_eval(text)


def _record(source: Source, number: int, text: str) -> dict[str, Any] | None:
    try:
        record = _parse(text)
        too_deep = isinstance(record, dict) and text.count("[") + text.count("{") > MAX_NESTING and _too_deep(record)
    except (RecursionError, MemoryError):
        record, too_deep = None, True
    except (ValueError, SyntaxError, TypeError) as error:
        record, too_deep = None, "too many nested" in str(error)
    if too_deep:
        source.broken(number, f"nested more than {MAX_NESTING} levels deep")
    elif not isinstance(record, dict):
        source.broken(number, "not a whole JSON object (JSON Lines has one object on each line, and no array around)")
    return record if isinstance(record, dict) and not too_deep else None


def read_json_lines(source: Source, roles: Sequence[str]) -> Records:
    keys: list[Any] = []
    for number, line in enumerate(source.lines(), 1):
        text = line.strip()
        record = _record(source, number, text) if text else None
        if record is None:
            continue
        if not keys:
            names = list(record)
            # Metadata may lack a category on any line, the first included.
            if "category" in roles and not columns.matches(names, "category", source.options.category_column):
                continue
            keys = [names[place] for place in columns.find_all(source, names, roles)]
        yield number, tuple(map(record.get, keys))
