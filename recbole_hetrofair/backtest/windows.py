"""Cutting a log into windows: some on which to choose, and later ones on which to test."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from recbole_hetrofair.backtest.events import Window, WindowEvents
from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data import odd_times, splits
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.options import ConvertOptions
from recbole_hetrofair.data.readers.times import SECONDS_PER_DAY, are_dates
from recbole_hetrofair.data.snapshot import RowRules

logger = logging.getLogger(__name__)

WINDOW_SHARE = 0.01
# Each window costs a fit, and in a large log one holds users enough. (most rows, windows that choose and that test)
_WINDOWS_BY_SIZE = ((1_000_000, 5), (3_000_000, 2), (np.inf, 1))
_MOST_SHORT_WINDOWS = 15
# Counted once in each window. With fewer, the weights would follow chance and the test would say nothing.
LEAST_RETURNING_USERS = 150


Method = Literal["replay", "latest", "random", "date", "given", "untested"]


@dataclass(frozen=True)
class Plan:
    log: Log
    rules: RowRules
    method: Method = "untested"
    validation: Sequence[Window] = ()
    test: Sequence[Window] = ()
    window_days: float | None = None

    @property
    def follows_time(self) -> bool:
        """Whether all of a window's rows are later than all of its past, so that trends can be learned."""
        return self.method in ("replay", "date")


def _returning_users(log: Log, window: Window, rules: RowRules) -> int:
    return WindowEvents.of(log, window, rules).returning.n_users


def _plan_at(log: Log, order: np.ndarray, starts: np.ndarray, rules: RowRules, days: float | None) -> Plan | None:
    """With windows that start at these places of the order. None if they hold too few returning users."""
    bounds = np.unique([*starts[starts >= len(order) / 2], len(order)])
    windows = []
    user_counts = []
    for start, stop in itertools.pairwise(bounds):
        window = Window(order[:start], order[start:stop])
        if n_users := _returning_users(log, window, rules):
            windows.append(window)
            user_counts.append(n_users)
    middle = len(windows) // 2
    if min(sum(user_counts[:middle]), sum(user_counts[middle:])) < LEAST_RETURNING_USERS:
        return None
    return Plan(log, rules, "replay", validation=windows[:middle], test=windows[middle:], window_days=days)


def _plan_by_horizon(log: Log, order: np.ndarray, rules: RowRules, horizon: float, usual: int) -> Plan | None:
    """Short windows hold few users each, so there may be more of them. A stretch without rows is passed over."""
    assert log.times is not None
    times = log.times[order]
    starts = [len(order)]
    while starts[-1] > 0 and len(starts) <= 2 * _MOST_SHORT_WINDOWS:
        starts.append(int(np.searchsorted(times, times[starts[-1] - 1] - horizon, side="right")))
    for each_side in (usual, 2 * usual, 3 * usual):
        if plan := _plan_at(log, order, np.array(starts[: 2 * each_side + 1]), rules, horizon / SECONDS_PER_DAY):
            return plan
    return None


def plan_replay(log: Log, order: np.ndarray, rules: RowRules, horizon: float | None = None) -> Plan | None:
    """Consecutive windows at the log's end, of `horizon` seconds or else of equal row count. Equal times stay together.

    Rows that an import gave one time say nothing about what comes next, so the windows end before them. None if they
    hold too few returning users.
    """
    assert log.times is not None
    n_rows = len(order)
    for tie in reversed(odd_times.imports(log.times[order])):
        if tie.is_recent(len(order)):
            logger.warning("%s, as after an import. The replay ends before them.", tie.described(n_rows))
            order = order[: tie.start]
    times = log.times[order]
    each_side = next(count for most_rows, count in _WINDOWS_BY_SIZE if len(order) <= most_rows)
    if horizon is not None:
        if not are_dates(times):
            raise HetroFairError(
                "--horizon needs dates, and the times are other numbers. Drop it, or set --time_format."
            )
        if plan := _plan_by_horizon(log, order, rules, horizon, each_side):
            return plan
        logger.warning(
            "Windows as long as --horizon hold too few returning users, or do not fit into the log's second half. "
            "They have %.0f%% of the rows each instead.",
            100 * WINDOW_SHARE,
        )
    places = (len(order) * (1 - WINDOW_SHARE * np.arange(1, 2 * each_side + 1))).round().astype(int)
    starts = np.searchsorted(times, times[np.minimum(places, len(order) - 1)])
    plan = _plan_at(log, order, starts, rules, None)
    if plan is None or not are_dates(times):
        return plan
    windows = [*plan.validation, *plan.test]
    seconds = times[-1] - times[len(windows[0].past) - 1]
    return replace(plan, window_days=float(seconds / len(windows) / SECONDS_PER_DAY))


def _hold_out(log: Log, rows: np.ndarray, method: Method, ratio: float, seed: int) -> Window:
    users = np.zeros(len(rows), np.int32) if method == "date" else log.users[rows]
    order = np.arange(len(rows)) if method in ("latest", "date") else np.random.default_rng(seed).permutation(len(rows))
    is_held = splits.hold_out_last(users, order, ratio)
    if not is_held.any():
        is_held = splits.hold_out_last(users, order, ratio, at_least=1)
    return Window(rows[~is_held], rows[is_held])


def plan_split(
    log: Log,
    order: np.ndarray,
    is_test: np.ndarray | None,
    rules: RowRules,
    options: ConvertOptions,
    valid_ratio: float,
) -> Plan:
    """One window that chooses and one that tests, held out as `convert` does, but with repeated rows kept."""
    method = options.method(given_test=is_test is not None, has_times=log.times is not None)
    if is_test is None:
        test = _hold_out(log, order, method, options.test_ratio, options.seed)
    else:
        test = Window(order[~is_test[order]], order[is_test[order]])
    if not len(test.past) or not len(test.rows):
        if is_test is None:
            return Plan(log, rules)
        raise HetroFairError(
            "The split leaves no training rows or no test rows. Move the date, or check the test file."
        )
    validation = _hold_out(log, test.past, method, valid_ratio, options.seed)
    if not all(_returning_users(log, window, rules) for window in (validation, test)):
        return Plan(log, rules)
    return Plan(log, rules, method, [validation], [test])
