"""Settings typed as text, read without `eval`."""

import ast
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.strict_yaml import Refused, parse_yaml

# Names and paths stay as typed, also when they look like numbers.
_TEXT_KEY = re.compile(r"model|dataset|resume|(data|model)_source|.*_(path|dir|file|FIELD)|.*_num_interval")
_WORDS = {"true": True, "false": False, "none": None, "null": None, "~": None}


def _as_yaml(text: str) -> Any:
    try:
        return parse_yaml(text) if text.startswith(("[", "{")) else text
    except Refused as error:
        raise HetroFairError(f"The value {text[:60]} is refused: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError):
        return text


def parse_text(text: str) -> Any:
    """A Python literal, a YAML list or mapping, or else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    as_yaml = _as_yaml(text)  # also of a Python literal, where a repeated key would pass
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = ast.literal_eval(text)
        return value if isinstance(value, str | int | float | list | tuple | dict) else text
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return as_yaml


def parse_value(key: str, value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, str):
        return value
    if _TEXT_KEY.fullmatch(key):
        unquoted = parse_text(value) if value[:1] in "'\"" else value
        return None if value == "None" and key != "dataset" else unquoted
    parsed = parse_text(value)
    if key in ("metrics", "benchmark_filename") and isinstance(parsed, str):
        return [name.strip() for name in parsed.split(",")]
    # RecBole takes the word "none" as a value of its own, in `group_by` for example.
    return value if value == "none" else parsed


def parse_values(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: parse_value(key, value) for key, value in settings.items()}


def as_number(value: Any, whole: bool) -> Any:
    """Text that spells a number or a truth value as that value. Anything else is left for the checks to refuse."""
    if isinstance(value, str) and isinstance(parsed := parse_text(value), int | float | list):
        value = parsed
    if isinstance(value, list):
        return [as_number(member, whole) for member in value]
    return int(value) if whole and isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
