"""What was read of a log. A model file keeps this, so that a refresh can tell what has changed."""

from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.core.data import odd_times
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.readers.times import time_text

# Lines that were never meant to be rows.
_LAYOUT_LINES = ("header", "title", "empty", "inside a quoted cell")


@dataclass(frozen=True)
class LogSummary:
    rows: int  # those that were kept
    dropped: dict[str, int]  # rows by reason
    other_events: dict[str, int] | None  # rows by kind, of the kinds of event that do not count; None if not recorded
    last_time: float | None
    recent_tie_share: float  # the largest share of all rows that one of the latest times has
    set_aside: dict[str, int]  # by reason, the kept rows that only bar their item

    @classmethod
    def of(cls, log: Log, order: np.ndarray) -> "LogSummary":
        """`order` has the log's rows in order of time."""
        last_time = None
        recent_tie_share = 0.0
        if log.times is not None:
            last_time = float(log.times[order[-1]])
            recent_tie_share = odd_times.largest_recent_tie(log.times[order]).size / len(order)
        return cls(
            rows=len(order),
            dropped={reason: rows for reason, rows in log.passed_over.items() if reason not in _LAYOUT_LINES},
            other_events=dict(log.other_events),
            last_time=last_time,
            recent_tie_share=recent_tie_share,
            set_aside=log.rows_set_aside,
        )

    @property
    def rows_dropped(self) -> int:
        return sum(self.dropped.values())

    @property
    def rows_read(self) -> int:
        return self.rows + self.rows_dropped

    def described(self) -> str:
        reasons = "; ".join(f"{rows} {reason}" for reason, rows in self.dropped.items())
        dropped = f"{self.rows_dropped} ({reasons})" if reasons else "none"
        last_time = "" if self.last_time is None else f" The last time is {time_text(self.last_time)}."
        set_aside = "; ".join(f"{rows} {reason}" for reason, rows in self.set_aside.items())
        not_learned = f" Not learned from: {set_aside}." if set_aside else ""
        return f"Read {self.rows_read} rows, and dropped {dropped}.{not_learned}{last_time}"
