"""JSON objects, in an array or one a line; or one Python literal a line as in Amazon's metadata of 2014."""

import ast
import itertools
import json
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns, nested
from recbole_hetrofair.core.data.readers.source import MAX_LINE, Records, Source

MAX_NESTING = 64
_CHUNK = 1 << 16
_SPACE = re.compile(r"\s*")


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
        source.broken(number, "not a whole JSON object (JSON Lines has one object on each line)")
    return record if isinstance(record, dict) and not too_deep else None


def _find_keys(source: Source, records: Sequence[dict[str, Any]], roles: Sequence[str]) -> list[str]:
    """The first record decides. A later one may add an optional key, as when only some events have a rating."""
    record = records[0]
    optional_roles = [role.removesuffix(columns.IF_ANY) for role in roles if role.endswith(columns.IF_ANY)]
    later_keys = [key for key in dict.fromkeys(itertools.chain(*records)) if key not in record]
    names = [*record, *nested.paths_asked_for(source, list(record), roles)]
    for role in optional_roles:
        if not columns.matches(names, role, flag := source.options.column(role)):
            names += [later_keys[place] for place in columns.matches(later_keys, role, flag)]
    sample = [list(map(each.get, names)) for each in records]
    try:
        return [names[place] for place in columns.find_all(source, names, roles, sample)]
    except columns.NoItemColumn:
        raise
    except HetroFairError as error:
        paths = nested.paths_within(record)
        for role in roles[:2]:
            within = columns.matches([path.rpartition(".")[2] for path in paths], role, None)
            if within and f"--{role}_column" in str(error):
                raise HetroFairError(
                    f"{error} A nested one is named as in --{role}_column={paths[within[0]]}"
                ) from None
        raise


def _picked(source: Source, records: Iterable[tuple[int, dict[str, Any] | None]], roles: Sequence[str]) -> Records:
    keys: list[str] = []
    is_nested = False
    records = iter(records)
    first = list(itertools.islice(records, columns.SAMPLE_ROWS))
    for number, record in itertools.chain(first, records):
        if record is None:
            continue
        if not keys:
            # Metadata may lack a category on any line, the first included.
            if "category" in roles and not columns.matches(list(record), "category", source.options.category_column):
                source.pass_over("no category")
                continue
            keys = _find_keys(source, [record, *(later for line, later in first if later and line > number)], roles)
            is_nested = any(key not in record and "." in key for key in keys)
        if columns.OTHERS in roles and (further := [key for key in record if key not in keys]):
            keys += further
            source.other_names += map(str, further)
        if is_nested:
            yield from nested.rows_of(source, number, record, keys)
        else:
            yield number, tuple(map(record.get, keys))


def read_json_lines(source: Source, roles: Sequence[str]) -> Records:
    records = ((number, _record(source, number, text)) for number, text in source.numbered_lines())
    return _picked(source, records, roles)


def _elements(source: Source) -> Iterator[Any]:
    """Yield the elements of one array or of several, reading a chunk of text at a time."""
    decode, buffer, place, expected = json.JSONDecoder().raw_decode, "", 0, "["
    with source.text() as text:
        while True:
            place += len(_SPACE.match(buffer, place)[0])  # type: ignore[index]  # it matches anywhere
            if place < len(buffer) and (mark := buffer[place]) in expected:
                place, expected = place + 1, {"[": "]", ",": "", "]": "["}[mark]
                continue
            if place < len(buffer) and expected in ("", "]"):
                try:
                    (element, place), expected = decode(buffer, place), ",]"
                    yield element
                    continue
                except (ValueError, RecursionError):
                    pass  # it may go on in the next chunk
            more = text.read(max(_CHUNK, len(buffer) - place)) if len(buffer) - place <= MAX_LINE else ""
            if not more:
                break
            buffer, place = buffer[place:] + more, 0
    if place < len(buffer) or expected != "[":
        raise source.error(source.account.read + 1, "the JSON array is cut off or damaged here. Get a whole copy.")


def read_json_array(source: Source, roles: Sequence[str]) -> Records:
    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        for number, element in enumerate(_elements(source), 1):
            source.account.read = number
            if isinstance(element, dict):
                yield number, element
            else:
                source.broken(number, "not a JSON object with named fields")

    source.unit = "element"
    return _picked(source, records(), roles)
