"""Times that cannot be what they say: placeholders, a few far beyond all others, and very many that are equal."""

import time
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.data.readers.times import SECONDS_PER_DAY, are_dates, time_text

_START_OF_1901 = -2_177_452_800
_LEAST_GAP = 30 * SECONDS_PER_DAY
_FEW_ROWS = 0.01
# Interactions of more distinct times than this are real ones, as when a seasonal shop has opened again.
_FEW_TIMES = 10
# An import has at least this share of all interactions, and this many times as many as each of the times before it.
_LEAST_IMPORT_SHARE = 0.02
_LEAST_IMPORT_FACTOR = 10
_TIMES_COMPARED = 50
_RECENT_SHARE = 0.1


def _first_stray_time(times: np.ndarray) -> float | None:
    """The first that follows a long gap and is either in the future, or one of a few and further than the log is long.

    Without the gap, a log that was generated for coming dates would be taken for a faulty one.
    """
    ordered = np.sort(times)
    start = ordered[int(_FEW_ROWS * len(ordered))]  # not the very first, which may be a placeholder
    later_half = ordered[len(ordered) // 2 :]
    for place in np.flatnonzero(np.diff(later_half) > _LEAST_GAP):
        before, after = later_half[place : place + 2]
        is_future = before < time.time() < after - SECONDS_PER_DAY
        beyond = later_half[place + 1 :]
        are_few = len(beyond) <= _FEW_ROWS * len(ordered) and len(np.unique(beyond)) <= _FEW_TIMES
        if is_future or (are_few and after - before > before - start):
            return float(after)
    return None


def undated_rows(times: np.ndarray) -> np.ndarray:
    """A mask of the times that are NaN, that stand for none as 1970-01-01 does, or that lie far beyond the rest."""
    is_undated = np.isnan(times)
    is_placeholder = (np.abs(times) <= SECONDS_PER_DAY) | (times < _START_OF_1901)
    others = times[~is_undated & ~is_placeholder]
    if not len(others) or not are_dates(others):
        return is_undated
    first_stray = _first_stray_time(others)
    return is_undated | is_placeholder | (first_stray is not None and times >= first_stray)


class Tie(NamedTuple):
    """Interactions that share one time."""

    time: float
    start: int  # places in the order of time
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def is_recent(self, n_rows: int) -> bool:
        """Whether it reaches into the last tenth of the interactions, which trends rest on and a replay judges."""
        return self.stop > (1 - _RECENT_SHARE) * n_rows

    def described(self, n_rows: int) -> str:
        return f"{self.size} rows ({self.size / n_rows:.0%}) share the time {time_text(self.time)}"


def _bounds_of_ties(ordered_times: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(ordered_times, prepend=-np.inf, append=np.inf))


def largest_recent_tie(ordered_times: np.ndarray) -> Tie:
    bounds = _bounds_of_ties(ordered_times)
    is_recent = bounds[1:] > (1 - _RECENT_SHARE) * len(ordered_times)
    place = int((np.diff(bounds) * is_recent).argmax())
    start, stop = bounds[place : place + 2].tolist()
    return Tie(float(ordered_times[start]), start, stop)


def imports(ordered_times: np.ndarray) -> list[Tie]:
    """Return ties far larger than those before them, oldest first. An import may stamp all it adds with one time."""
    bounds = _bounds_of_ties(ordered_times)
    sizes = np.diff(bounds)
    found = []
    for place in np.flatnonzero(sizes >= _LEAST_IMPORT_SHARE * len(ordered_times)).tolist():
        earlier_sizes = sizes[max(place - _TIMES_COMPARED, 0) : place]
        if len(earlier_sizes) and sizes[place] > _LEAST_IMPORT_FACTOR * np.median(earlier_sizes):
            start, stop = bounds[place : place + 2].tolist()
            found.append(Tie(float(ordered_times[start]), start, stop))
    return found
