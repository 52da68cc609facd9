"""Ids, numbers and times from cells. A cell that holds none raises BadCell."""

import functools
import math
import numbers
import re
import uuid
from array import array
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser as date_parser

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data.readers.source import Origin

MAX_ID_LENGTH = 2048
_EXACT_FLOATS = 2**53
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)\b,?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})([/.-])(\d{1,2})\2(\d{1,2})(?!\d),?(.*)")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class BadCell(Exception):
    """Its arguments are those of `Origin.broken`: a reason, and the value that goes in place of its {}."""


def _shown(value: Any) -> str:
    return repr(value)[:40]


def is_empty(value: Any) -> bool:
    if isinstance(value, str):
        return not value
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and math.isnan(value))


def id_text(value: Any, role: str) -> str:
    """Whole numbers become their digits; text stays as it is."""
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if is_empty(value):
        raise BadCell(f"the {role} id is empty")
    if isinstance(value, float | np.floating):
        if not float(value).is_integer() or abs(float(value)) >= _EXACT_FLOATS:
            raise BadCell(f"the {role} id {{}} is a floating-point number, which cannot hold it exactly", str(value))
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | Decimal | uuid.UUID):
        raise BadCell(f"the {role} id {{}} is neither text nor a whole number", _shown(value))
    text = str(value)
    if len(text) > MAX_ID_LENGTH:
        raise BadCell(f"the {role} id is longer than {MAX_ID_LENGTH} characters")
    if "\0" in text:
        raise BadCell(f"the {role} id {{}} holds a NUL character", _shown(text))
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
            parsed = _text_number(value.strip(), origin, line)
        else:
            parsed = float(value)
    except HetroFairError:
        raise
    except (ValueError, TypeError, OverflowError):
        parsed = math.nan
    if not math.isfinite(parsed):
        raise BadCell(f"the {role} {{}} is not a number", _shown(value))
    return parsed


def _seconds(moment: datetime) -> float:
    """A time without a zone counts as UTC, whatever the machine's zone."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _on_day(year: int, month: int, day: int, clock: str) -> float:
    iso = f"{year:04}-{month:02}-{day:02} {clock.strip().removeprefix('T')}".strip()
    try:
        date(year, month, day)
        try:
            return _seconds(datetime.fromisoformat(iso))
        except ValueError:
            return _seconds(date_parser.parse(iso))
    except (ValueError, OverflowError):
        return math.nan


def _with_month_name(text: str) -> float:
    try:
        # The parser fills what is missing from `default`, so two defaults show whether the date is whole.
        one, other = (
            date_parser.parse(text, default=default) for default in (datetime(2001, 1, 1), datetime(2002, 3, 2))
        )
    except (ValueError, OverflowError):
        return math.nan
    return _seconds(one) if one == other else math.nan


@functools.lru_cache(1 << 16)
def _readings(text: str) -> tuple[float, float]:
    """Seconds if the day comes first, and if the month does; NaN where that is no date."""
    if match := _YEAR_FIRST.fullmatch(text):
        return (_on_day(int(match[1]), int(match[3]), int(match[4]), match[5]),) * 2
    if match := _DAY_AND_MONTH.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        year += 0 if len(match[4]) == 4 else 2000 if year < 69 else 1900
        day_first = _on_day(year, second, first, match[5])
        return day_first, day_first if match[2] == "." else _on_day(year, first, second, match[5])
    return (_with_month_name(text) if len(text) < 100 and _MONTH_NAME.search(text) else math.nan,) * 2


class Times:
    """A column of times. Whether 01/02 is in January is decided by the whole column."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self._day_first = origin, array("d")
        self._month_first: array[float] | None = None  # until the two readings differ
        self._plain_numbers = False
        self._first_seen: dict[str, tuple[int, Any]] = {}

    def _read(self, value: Any, line: int) -> tuple[str, float, float]:
        pattern = self._origin.options.time_format
        if is_empty(value):
            raise BadCell("the time is empty")
        if isinstance(value, date):
            seconds = _seconds(value if isinstance(value, datetime) else datetime(value.year, value.month, value.day))
            return "date", seconds, seconds
        if pattern:
            try:
                seconds = _seconds(datetime.strptime(str(value).strip(), pattern))
            except (ValueError, re.error):
                raise BadCell("the time {} does not fit --time_format", _shown(value)) from None
            return "date", seconds, seconds
        if isinstance(value, str) and not value.isdecimal():
            day_first, month_first = _readings(value.strip())
            order = self._origin.options.date_order
            if order:
                day_first = month_first = day_first if order == "dmy" else month_first
            if not (math.isnan(day_first) and math.isnan(month_first)):
                kind = "mdy" if math.isnan(day_first) else "dmy" if math.isnan(month_first) else "date"
                return "either" if kind == "date" and day_first != month_first else kind, day_first, month_first
        try:
            count = number(value, "time", self._origin, line)
        except BadCell:
            raise BadCell(
                "the time {} is no number or known date (--time_format takes a pattern)", _shown(value)
            ) from None
        return "number", count, count

    def append(self, value: Any, line: int) -> None:
        if self._plain_numbers and type(value) is str and value.isdecimal() and len(value) < 20:
            self._day_first.append(float(value))
            return
        kind, day_first, month_first = self._read(value, line)
        self._first_seen.setdefault(kind, (line, value))
        if self._month_first is None and day_first != month_first:
            self._month_first = array("d", self._day_first)
        self._day_first.append(day_first)
        if self._month_first is not None:
            self._month_first.append(month_first)
        self._plain_numbers = kind == "number" and self._month_first is None

    def _refuse(self, kind: str, message: str) -> Exception:
        line, value = self._first_seen[kind]
        return self._origin.error(line, f"the time {_shown(value)} {message}")

    def values(self) -> np.ndarray:
        """Numbers in the order of the times."""
        seen = self._first_seen.keys()
        day_first, month_first = np.asarray(self._day_first), np.asarray(self._month_first or ())
        if "number" in seen and len(seen) > 1:
            raise self._refuse("number", "is a number among dates. Spell all times one way, or give --time_format.")
        if {"dmy", "mdy"} <= seen:
            raise self._refuse("mdy", "has the month first, and others the day. Repair them, or give --date_order.")
        if "either" in seen and not {"dmy", "mdy"} & seen:
            raise self._refuse("either", "may have the day or the month first. Add --date_order=dmy or mdy.")
        if (
            "number" in seen
            and len(day_first)
            and day_first.min() > 1e8
            and not np.any((day_first > 1e10) & (day_first < 1e11))
        ):
            for _ in range(3):  # seconds may be mixed with milli-, micro- and nanoseconds
                np.divide(day_first, 1000, out=day_first, where=day_first > 1e11)
        return month_first if "mdy" in seen else day_first
