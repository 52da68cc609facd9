"""Cells that hold lists and records, either as such or written out as text."""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from recbole_hetrofair.core.common.spreadsheets import comma_list
from recbole_hetrofair.core.data.readers import cells

Cell: TypeAlias = "str | list[Cell] | dict[str, Cell]"

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
# Python would join the entries of ['red' 'gift'] into one.
_NUMPY_ARRAY = re.compile(rf"\[{_QUOTED}(\s+{_QUOTED})+\]")
_POSTGRES_ARRAY = re.compile(r"\{[^{}:]*\}")
_UNQUOTED_LIST = re.compile(r"\[[^\[\]]*\]")
# The key that says what a record in a list is, as in [{"id": 9, "name": "Mugs"}]. The first that it has counts.
_MAIN_KEYS = ("value", "values", "options", "name", "title", "label")
_DIGITS_OF_A_WIDENED_FLOAT = 15


def _float_text(number: float) -> str:
    if number.is_integer():  # a column with a gap holds whole numbers as floats
        return str(int(number))
    # A 32-bit 9.9 arrives as 9.899999618530273.
    if len(str(number)) >= _DIGITS_OF_A_WIDENED_FLOAT and float(np.float32(number)) == number:
        return str(np.float32(number))
    return str(number)


def as_cell(value: Any) -> Cell:
    """Turn what a reader gave into text, keeping its lists and records."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {str(key): as_cell(member) for key, member in value.items()}
    if isinstance(value, set | frozenset):
        return [as_cell(member) for member in sorted(value, key=str)]
    if isinstance(value, list | tuple | np.ndarray):
        is_parquet_map = len(value) > 0 and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value)
        return as_cell(dict(value)) if is_parquet_map else [as_cell(member) for member in value]
    if cells.is_empty(value):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return _float_text(value) if isinstance(value, float) else str(value)


def cell_text(cell: Cell) -> str:
    """Write a cell out as text, with bars between the entries of a list."""
    if isinstance(cell, list):
        return "|".join(map(cell_text, cell))
    return str(cell)


def _literal(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        if _NUMPY_ARRAY.fullmatch(text):
            text = f"[{','.join(re.findall(_QUOTED, text))}]"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of unknown escapes
        return ast.literal_eval(text)


def parsed(cell: Cell) -> Cell:
    """Read a list or a record that JSON, Python, NumPy or PostgreSQL wrote as text. Other cells stay as they are."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if text[:1] + text[-1:] not in ("[]", "{}"):
        return cell
    if _POSTGRES_ARRAY.fullmatch(text) and "'" not in text[:2]:
        return list(comma_list(text[1:-1]))
    try:
        return as_cell(_literal(text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return list(comma_list(text[1:-1])) if _UNQUOTED_LIST.fullmatch(text) else cell


def _main_value(record: dict[str, Cell]) -> Cell:
    """The part of a record in a list that describes the item."""
    by_key = {key.lower(): value for key, value in record.items()}
    for key in _MAIN_KEYS:
        if by_key.get(key):
            return by_key[key]
    is_attachment = any(isinstance(value, str) and value.startswith(("http:", "https:")) for value in record.values())
    return "" if is_attachment else record


def leaves(cell: Cell) -> Iterator[str]:
    """The texts within a cell, without the keys of its records."""
    if isinstance(cell, str):
        yield cell
    elif isinstance(cell, dict):
        for member in cell.values():
            yield from leaves(member)
    else:
        for member in cell:
            yield from leaves(_main_value(member) if isinstance(member, dict) else member)
