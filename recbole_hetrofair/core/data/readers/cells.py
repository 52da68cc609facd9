"""Ids and numbers from cells. A cell that holds none raises BadCell."""

import math
import numbers
import re
import unicodedata
import uuid
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers.source import Origin

MAX_ID_LENGTH = 2048
_EXACT_FLOATS = 2**53
_SURROGATE = re.compile("[\ud800-\udfff]")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class BadCell(Exception):
    """Its arguments are those of `Origin.broken`: a reason, and the value that goes in place of its {}."""


def shown(value: Any) -> str:
    return repr(value)[:40]


def is_empty(value: Any) -> bool:
    if isinstance(value, str):
        return not value
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and math.isnan(value))


def check_unicode(text: str) -> None:
    """JSON's escapes, binary columns and DataFrames can hold text that no file could be written with."""
    if not text.isascii() and _SURROGATE.search(text):
        raise BadCell("the text {} is not valid Unicode", shown(text))


def id_text(value: Any, role: str, origin: Origin) -> str:
    """Whole numbers become their digits; text stays as it is, unless --id_spaces trims it."""
    if origin.options.id_spaces == "trim" and isinstance(value, str):
        value = value.strip()
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if is_empty(value):
        raise BadCell(f"the {role} id is empty")
    if isinstance(value, float | np.floating):
        if not float(value).is_integer() or abs(float(value)) >= _EXACT_FLOATS:
            raise BadCell(f"the {role} id {{}} is a floating-point number, which cannot hold it exactly", str(value))
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | Decimal | uuid.UUID):
        raise BadCell(f"the {role} id {{}} is neither text nor a whole number", shown(value))
    text = str(value)
    if len(text) > MAX_ID_LENGTH:
        raise BadCell(f"the {role} id is longer than {MAX_ID_LENGTH} characters")
    if "\0" in text:
        raise BadCell(f"the {role} id {{}} holds a NUL character", shown(text))
    check_unicode(text)
    return text


def _text_number(text: str, origin: Origin, line: int) -> float:
    if "_" in text:  # Python would read 4_5 as 45
        raise ValueError(text)
    decimal: str | None = origin.options.decimal
    if decimal is None:
        doubtful = ",." if origin.separator == ";" else ","
        if any(text.count(mark) == 1 and _GROUPED[mark].fullmatch(text) for mark in doubtful):
            raise origin.error(
                line, f"the mark in {text!r} may be a decimal mark or not. Add --decimal=, or --decimal=."
            )
        marks = [character for character in text if character in ".,"]
        decimal = "." if not marks else marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
    grouping = ".,".replace(decimal, "")
    if grouping in text and not _GROUPED[grouping].fullmatch(text.split(decimal)[0]):
        raise ValueError(text)
    return float(text.replace(grouping, "").replace(decimal, "."))


def number(value: Any, role: str, origin: Origin, line: int) -> float:
    try:
        if isinstance(value, str) and not value.isdecimal():
            parsed = _text_number(unicodedata.normalize("NFKC", value).strip(), origin, line)
        else:
            parsed = float(value)
    except HetroFairError:
        raise
    except (ValueError, TypeError, OverflowError):
        parsed = math.nan
    if not math.isfinite(parsed):
        raise BadCell(f"the {role} {{}} is not a number", shown(value))
    return parsed
