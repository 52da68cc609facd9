"""Cutting a log into windows, and what its users took in each."""

import itertools
import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data import histories, odd_times, splits
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.options import ConvertOptions
from recbole_hetrofair.data.readers.times import SECONDS_PER_DAY, are_dates
from recbole_hetrofair.data.snapshot import RowRules
from recbole_hetrofair.workflows.records import Method

logger = logging.getLogger(__name__)

WINDOW_SHARE = 0.01
# Each window costs a fit, and in a large log one holds users enough. (most rows, windows that choose and that test)
_WINDOWS_BY_SIZE = ((1_000_000, 5), (3_000_000, 2), (np.inf, 1))
_MOST_SHORT_WINDOWS = 15
# Counted once in each window. With fewer, the weights would follow chance and the test would say nothing.
LEAST_RETURNING_USERS = 150


class Window(NamedTuple):
    """Places in the log, in order of time."""

    past: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Plan:
    method: Method
    validation: list[Window]
    test: list[Window]
    window_days: float | None = None

    @property
    def follows_time(self) -> bool:
        """Whether all of a window's rows are later than all of its past, so that trends can be learned."""
        return self.method in ("replay", "date")


UNTESTED = Plan("untested", [], [])


class Taken(NamedTuple):
    """What a window's returning users took, as distinct pairs of the log's codes, sorted by user."""

    users: np.ndarray
    items: np.ndarray
    rows: int  # all that count, by any user
    rows_on_new_users: int
    rows_on_new_items: int
    new_users: int
    new_items: np.ndarray  # those with no earlier row


def _occurring(codes: np.ndarray, n_codes: int) -> np.ndarray:
    return np.bincount(codes, minlength=n_codes) > 0


def taken_in(log: Log, window: Window, rules: RowRules) -> Taken:
    """Unless repeats count, only what a user takes for the first time."""
    rows = window.rows[histories.counts_as_history(log, window.rows, rules.min_rating)]
    users, items, past_users = log.users[rows], log.items[rows], log.users[window.past]
    is_returning = _occurring(past_users, len(log.user_ids))[users]
    is_on_new_item = ~_occurring(log.items[window.past], len(log.item_ids))[items]
    keys = np.unique(splits.pair_keys(users[is_returning], items[is_returning]))
    if not rules.repeats:
        their_past = window.past[_occurring(users, len(log.user_ids))[past_users]]
        keys = keys[~splits.is_among(keys, splits.pair_keys(log.users[their_past], log.items[their_past]))]
    return Taken(
        users=keys >> 32,
        items=keys & 0xFFFFFFFF,
        rows=len(rows),
        rows_on_new_users=int(np.count_nonzero(~is_returning)),
        rows_on_new_items=int(np.count_nonzero(is_on_new_item)),
        new_users=len(np.unique(users[~is_returning])),
        new_items=np.unique(items[is_on_new_item]),
    )


def _returning_users(log: Log, window: Window, rules: RowRules) -> int:
    return len(np.unique(taken_in(log, window, rules).users))


def _plan_at(log: Log, order: np.ndarray, starts: np.ndarray, rules: RowRules, days: float | None) -> Plan | None:
    """With windows that start at these places of the order. None if they hold too few returning users."""
    bounds = np.unique([*starts[starts >= len(order) / 2], len(order)])
    windows = [Window(order[:start], order[start:stop]) for start, stop in itertools.pairwise(bounds)]
    sized = [(window, users) for window in windows if (users := _returning_users(log, window, rules))]
    halves = sized[: len(sized) // 2], sized[len(sized) // 2 :]
    if any(sum(users for _, users in half) < LEAST_RETURNING_USERS for half in halves):
        return None
    validation, test = ([window for window, _ in half] for half in halves)
    return Plan("replay", validation, test, days)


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
            return UNTESTED
        raise HetroFairError(
            "The split leaves no training rows or no test rows. Move the date, or check the test file."
        )
    validation = _hold_out(log, test.past, method, valid_ratio, options.seed)
    if not all(_returning_users(log, window, rules) for window in (validation, test)):
        return UNTESTED
    return Plan(method, [validation], [test])
