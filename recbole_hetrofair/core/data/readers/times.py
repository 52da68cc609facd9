"""The one place that parses times: a cell at a time, a whole column, or the value of a flag.

Dates become Unix seconds. A time without a zone counts as UTC, whatever the machine's zone.
"""

import functools
import math
import re
from array import array
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser as date_parser

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers.cells import BadCell, is_empty, number, shown
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.readers.source import Origin

SECONDS_PER_DAY = 86_400
_YEAR_LAST = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)(?!\d),?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})([/.-])(\d{1,2})\2(\d{1,2})(?!\d),?(.*)")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
# dateutil reads GMT+9 as POSIX does, nine hours behind. Every log means ahead.
_NAME_BEFORE_OFFSET = re.compile(r"(?<![A-Za-z])(GMT|UTC?|Z)\s*(?=[-+−]\d)", re.IGNORECASE)
_COMMENT_AFTER_OFFSET = re.compile(r"(?<=\d)\s*\([^()]*\)$")
# Only names with one meaning. CST, IST, BST and others each stand for several zones.
_ZONE_HOURS = {
    **{"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
# Unix seconds from 1973 to 2286. A thousand times as much is milliseconds, and nothing real lies between.
_LEAST_SECONDS, _MOST_SECONDS, _LEAST_MILLISECONDS = 1e8, 1e10, 1e11
_END_OF_9999 = 253_402_300_800
# By their number of digits. Ten digits, which could end with the hour, are Unix seconds.
_COMPACT_DATES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# A spreadsheet counts days from 1899-12-30. These are its numbers for 1982, 2064 and the start of Unix time.
_FIRST_SERIAL_DAY = 30_000
_LAST_SERIAL_DAY = 60_000
_SERIAL_DAY_OF_1970 = 25_569
_EXACT_MICROSECONDS = 2**53
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*(s|min|h|d|w)")
_DURATION_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": SECONDS_PER_DAY, "w": 7 * SECONDS_PER_DAY}


class Readings(NamedTuple):
    """A date's seconds under each order of day, month and year; NaN where that gives no date."""

    dmy: float
    mdy: float
    ymd: float

    @classmethod
    def unambiguous(cls, seconds: float) -> "Readings":
        return cls(seconds, seconds, seconds)


def _zone(name: str | None, offset: int | None) -> timezone | None:
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name is None:
        return None
    if name not in _ZONE_HOURS:
        raise BadCell("the zone {} is unknown or has several meanings (write an offset, such as +05:30)", name)
    return timezone(timedelta(hours=_ZONE_HOURS[name]))


def _seconds(moment: date) -> float:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return moment.timestamp()


def _parse_loosely(text: str, default: datetime | None = None) -> datetime:
    text = _NAME_BEFORE_OFFSET.sub(" ", text).replace("−", "-")
    if re.search(r"\d:\d.*[-+]\d", text):
        text = _COMMENT_AFTER_OFFSET.sub("", text)
    if re.search(r":\d\d\s*(?![AP]M)[A-Z]{3,5}[-+]\d", text):  # JST+9 and EST-5 follow no one convention
        raise ValueError(text)
    return date_parser.parse(text, default=default, tzinfos=_zone)


def _on_day(year: int, month: int, day: int, clock: str) -> float:
    iso = f"{year:04}-{month:02}-{day:02} {clock.strip().removeprefix('T')}".strip()
    try:
        date(year, month, day)
        try:
            return _seconds(datetime.fromisoformat(iso))
        except ValueError:
            return _seconds(_parse_loosely(iso))
    except (ValueError, OverflowError):
        return math.nan


def _with_month_name(text: str) -> float:
    try:
        # The parser fills what is missing from `default`, so two defaults show whether the date is whole.
        one = _parse_loosely(text, datetime(2001, 1, 1))
        other = _parse_loosely(text, datetime(2002, 3, 2))
        return _seconds(one) if one == other else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 4:
        return year
    return year + (2000 if year < 69 else 1900)


@functools.lru_cache(1 << 16)
def _readings(text: str) -> Readings:
    if match := _YEAR_FIRST.fullmatch(text):
        year, _, month, day, clock = match.groups()
        return Readings.unambiguous(_on_day(int(year), int(month), int(day), clock))
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, last, clock = match.groups()
        dmy = _on_day(_full_year(last), int(second), int(first), clock)
        mdy = dmy if mark == "." else _on_day(_full_year(last), int(first), int(second), clock)
        ymd = math.nan
        if len(first) == len(last) == 2:
            ymd = _on_day(_full_year(first), int(second), int(last), clock)
        return Readings(dmy, mdy, ymd)
    if len(text) < 100 and _MONTH_NAME.search(text):
        return Readings.unambiguous(_with_month_name(text))
    return Readings.unambiguous(math.nan)


def _by_pattern(text: str, pattern: str) -> float:
    try:
        if pattern.endswith("%Z"):  # strptime would take the name and ignore it
            clock, _, name = text.rpartition(" ")
            moment = datetime.strptime(clock, pattern.removesuffix("%Z").strip())
            return _seconds(moment.replace(tzinfo=moment.tzinfo or _zone(name, None)))
        return _seconds(datetime.strptime(text, pattern))
    except (ValueError, re.error):
        raise BadCell("the time {} does not fit --time_format", shown(text)) from None


def _compact_dates(numbers: np.ndarray) -> np.ndarray | None:
    """The seconds of numbers that all spell dates, such as 20240131 or 20240131093000; or None."""
    digits = str(int(numbers.max()))
    pattern = _COMPACT_DATES.get(len(digits))
    if pattern is None or not digits.startswith(("19", "20")) or (numbers != np.rint(numbers)).any():
        return None
    if len(str(int(numbers.min()))) != len(digits):
        return None
    texts = pa.array(numbers.astype(np.int64)).cast(pa.string())
    moments = pc.strptime(texts, pattern, "s", error_is_null=True)
    # Arrow takes 30 February for a day in March, so the way back is checked too.
    if moments.null_count or not pc.strftime(moments, pattern).equals(texts):
        return None
    return moments.cast(pa.int64()).to_numpy()


def _serial_dates(numbers: np.ndarray) -> np.ndarray | None:
    """The seconds of numbers that are all a spreadsheet's days, such as 45432.5; or None."""
    if numbers.min() < _FIRST_SERIAL_DAY or numbers.max() > _LAST_SERIAL_DAY:
        return None
    return np.rint((numbers - _SERIAL_DAY_OF_1970) * SECONDS_PER_DAY)


def _unix_times(numbers: np.ndarray) -> np.ndarray | None:
    """The seconds of numbers that are mostly Unix times in any unit, with NaN for the others; or None."""
    is_small = numbers <= _LEAST_SECONDS
    between_units = (numbers > _MOST_SECONDS) & (numbers < _LEAST_MILLISECONDS)
    if 2 * np.count_nonzero(is_small) > len(numbers) or between_units.any():
        return None
    for _ in ("milli", "micro", "nano"):
        numbers = np.where(numbers > _LEAST_MILLISECONDS, numbers / 1000, numbers)
    return np.where(is_small, np.nan, numbers)


def _in_seconds(numbers: np.ndarray) -> np.ndarray:
    """Numbers that stand for dates become seconds, and a 0 or -1 among them NaN. Other numbers stay as they are."""
    is_given = numbers > 0
    given = numbers[is_given]
    for read_as in (_compact_dates, _serial_dates, _unix_times) if len(given) else ():
        if (dates := read_as(given)) is not None:
            seconds = np.full(len(numbers), np.nan)
            seconds[is_given] = dates
            return seconds
    return numbers


def is_date(cell: Any, may_be_a_number: bool) -> bool:
    """Whether a cell is a date in any order of day and month. A short one, as 1.2.24, is as doubtful as a number."""
    if isinstance(cell, date):
        return True
    text = str(cell).strip()
    if re.fullmatch(r"\d{1,20}(\.\d+)?", text):
        return may_be_a_number and are_dates(_in_seconds(np.array([float(text)])))
    try:
        return (may_be_a_number or bool(re.search(r"\d{4}|/", text))) and not all(map(math.isnan, _readings(text)))
    except BadCell:  # only its zone is in doubt
        return True


def are_dates(times: np.ndarray) -> bool:
    """Whether parsed times are Unix seconds, and not a counter or a code such as 202401."""
    return bool(_LEAST_SECONDS < np.median(times) < _MOST_SECONDS)


def time_text(time: float) -> str:
    """A parsed time for a message: a date in UTC, or the plain number where it is none."""
    if not _LEAST_SECONDS < time < _END_OF_9999:
        return f"{time:.15g}"
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")


class Times:
    """A column of times, read a cell at a time. The whole column decides whether 01/02 is in January."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._seconds = array("d")
        # The cells whose orders disagree: their places in the column, and their three readings.
        self._open_places, self._open_readings = array("q"), array("d")
        self._first_seen: dict[str, tuple[int, Any]] = {}

    def _read_date(self, value: Any) -> Readings | None:
        options = self._origin.options
        if isinstance(value, date):
            return Readings.unambiguous(_seconds(value))
        if options.time_format:
            return Readings.unambiguous(_by_pattern(str(value).strip(), options.time_format))
        if not isinstance(value, str) or value.isdecimal():
            return None
        readings = _readings(value.strip())
        if options.date_order:
            readings = Readings.unambiguous(getattr(readings, options.date_order))
        return None if all(map(math.isnan, readings)) else readings

    def _read_number(self, value: Any, line: int) -> float:
        try:
            return number(value, "time", self._origin, line)
        except BadCell:
            reason = "the time {} is no number or known date (--time_format takes a pattern)"
            raise BadCell(reason, shown(value)) from None

    def append(self, value: Any, line: int) -> None:
        if "number" in self._first_seen and type(value) is str and value.isdecimal() and len(value) < 20:
            self._seconds.append(float(value))
            return
        if is_empty(value):
            raise BadCell("the time is empty")
        readings = self._read_date(value)
        if readings is None:
            self._seconds.append(self._read_number(value, line))
            self._first_seen.setdefault("number", (line, value))
            return
        self._first_seen.setdefault("date", (line, value))
        if not readings.dmy == readings.mdy == readings.ymd:
            self._note_open_order(readings, line, value)
        self._seconds.append(readings.dmy)

    def append_missing(self) -> None:
        self._seconds.append(math.nan)

    def _note_open_order(self, readings: Readings, line: int, value: str) -> None:
        self._open_places.append(len(self._seconds))
        self._open_readings.extend(readings)
        self._first_seen.setdefault("open", (line, value))
        if math.isnan(readings.dmy):
            self._first_seen.setdefault("not dmy", (line, value))
        elif readings.dmy != readings.mdy:
            self._first_seen.setdefault("dmy differs", (line, value))

    def _refuse(self, kind: str, message: str) -> HetroFairError:
        line, value = self._first_seen[kind]
        return self._origin.error(line, f"the time {shown(value)} {message}")

    def _settle_order(self) -> np.ndarray:
        """The open cells' seconds, under the one order that fits them all."""
        dmy, mdy, ymd = np.asarray(self._open_readings).reshape(-1, 3).T
        fitting = [seconds for seconds in (dmy, mdy) if not np.isnan(seconds).any()]
        # Days taken for years scatter a log over decades, so the year is last only if that gives the shorter span.
        if not np.isnan(ymd).any() and all(np.ptp(ymd) <= np.ptp(seconds) for seconds in fitting):
            usual_with_dots = fitting and "." in self._first_seen["open"][1][:3] and np.ptp(ymd) == np.ptp(dmy)
            if not usual_with_dots:
                raise self._refuse("open", "may have the year first or last. Add --date_order=ymd, dmy or mdy.")
        if not fitting:
            raise self._refuse("not dmy", "has the month first, and others the day. Repair them, or give --date_order.")
        if len(fitting) == 2 and "dmy differs" in self._first_seen:
            raise self._refuse("dmy differs", "may have the day or the month first. Add --date_order=dmy or mdy.")
        return fitting[0]

    def values(self, places: np.ndarray | None = None) -> np.ndarray:
        """The seconds of the cells so far, or of these places among them."""
        if {"number", "date"} <= self._first_seen.keys():
            raise self._refuse("number", "is a number among dates. Spell all times one way, or give --time_format.")
        seconds = np.array(self._seconds)
        if self._open_places:
            seconds[np.asarray(self._open_places)] = self._settle_order()
        if places is not None:
            seconds = seconds[places]
        return _in_seconds(seconds) if "number" in self._first_seen else seconds


def _timestamps_in_seconds(column: pa.ChunkedArray) -> np.ndarray | None:
    """For timestamps and ISO 8601 text, which either all have a zone or all lack one."""
    for zone in (None, "UTC"):
        try:
            microseconds = column.cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowException:
            continue
        if np.abs(microseconds).max() < _EXACT_MICROSECONDS:
            return microseconds / 1e6
    return None


def parse_column(column: pa.ChunkedArray, origin: Origin) -> np.ndarray:
    """What `Times` makes of these cells, at Arrow's speed for the usual spellings. Errors name no true line."""
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    if not origin.options.time_format:
        if is_text and pc.all(pc.ascii_is_decimal(column)).as_py():
            column = column.cast(pa.int64())
        if pa.types.is_integer(column.type):
            return _in_seconds(column.to_numpy().astype(np.float64))
        if is_text or pa.types.is_temporal(column.type):
            seconds = _timestamps_in_seconds(column)
            if seconds is not None:
                return seconds
    distinct, times = column.dictionary_encode().combine_chunks(), Times(origin)
    for value in distinct.dictionary.to_pylist():
        times.append(value, 0)
    return times.values(distinct.indices.to_numpy())


def parse_moment(value: object, flag: str, options: ReadOptions) -> float:
    """A flag's date or number. It may be spelt as the log's times are, or as ISO 8601."""
    for pattern in dict.fromkeys([options.time_format, None]):
        times = Times(Origin(flag, ReadOptions(date_order=options.date_order, time_format=pattern)))
        try:
            times.append(value, 1)
            return float(times.values()[0])
        except (BadCell, HetroFairError):
            continue
    raise HetroFairError(f"{flag}={value} is no clear date or number. Write it as 2024-01-31.")


def moment_among(times: np.ndarray, value: object, flag: str, options: ReadOptions) -> float:
    """Among times that are plain numbers, a number is one too, even if it could spell a date."""
    if not are_dates(times) and re.fullmatch(r"\d+(\.\d*)?", str(value)):
        return float(str(value))
    return parse_moment(value, flag, options)


def parse_duration(value: object, flag: str) -> float:
    """Seconds, from a timedelta or from text such as 12h or 7d."""
    seconds = 0.0
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif match := _DURATION.fullmatch(str(value).strip().lower()):
        seconds = float(match[1]) * _DURATION_SECONDS[match[2]]
    if seconds <= 0:
        raise HetroFairError(f"{flag}={value} is no length of time. Write it as 30min, 12h, 1d or 2w.")
    return seconds
