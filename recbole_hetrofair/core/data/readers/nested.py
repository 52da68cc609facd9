"""Columns within nested records, named by a path such as items.item_id. Each member of a list gives a row."""

from collections.abc import Iterator, Sequence
from typing import Any

from recbole_hetrofair.core.data.readers.source import Origin, Records


def paths_asked_for(origin: Origin, names: Sequence[object], roles: Sequence[str]) -> list[str]:
    """The values of column flags that lead into one of these columns."""
    flags = (str(origin.options.column(role.removesuffix(", if any"))) for role in roles)
    return [flag for flag in flags if flag not in names and "." in flag and flag.partition(".")[0] in names]


def paths_within(record: dict[str, Any]) -> list[str]:
    """One level down, to name in a message."""
    paths = []
    for name, value in record.items():
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, dict):
            paths += [f"{name}.{key}" for key in inner]
    return paths


def _follow(value: Any, steps: Sequence[str]) -> Iterator[Any]:
    if not steps:
        yield value
    elif isinstance(value, list):
        for member in value:
            yield from _follow(member, steps)
    else:
        yield from _follow(value.get(steps[0]) if isinstance(value, dict) else None, steps[1:])


def rows_of(origin: Origin, line: int, record: dict[str, Any], keys: Sequence[str]) -> Records:
    """The record's cells for these names and paths."""
    columns = [[record[key]] if key in record else list(_follow(record, key.split("."))) for key in keys]
    lengths = {len(cells) for cells in columns} - {1}
    if 0 in lengths:
        origin.pass_over("an empty list")
    elif len(lengths) > 1:
        origin.broken(line, "its lists differ in length")
    else:
        count = max(lengths, default=1)
        origin.account.further_rows += count - 1
        for place in range(count):
            yield line, tuple(cells[place if len(cells) > 1 else 0] for cells in columns)
