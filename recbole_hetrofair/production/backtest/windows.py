"""Cutting a log into windows: some on which to choose, and later ones on which to test."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data import histories, odd_times, splits
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.options import ConvertOptions
from recbole_hetrofair.core.data.readers.times import SECONDS_PER_DAY, are_dates
from recbole_hetrofair.production.backtest.snapshot import InteractionRules

logger = logging.getLogger(__name__)

WINDOW_SHARE = 0.01  # of the log's interactions, in each window of a replay without a horizon
# Each window costs a fit, and in a large log a single one holds enough users. An entry is a log's most
# interactions, and its number of windows on each side: that many for validation, and as many for the test.
_WINDOWS_BY_SIZE = ((1_000_000, 5), (3_000_000, 2), (np.inf, 1))
_MOST_SHORT_WINDOWS = 15  # on each side, with a horizon
# On each side, with a user counted once in each window. With fewer, the weights would follow chance and the test would
# say nothing.
LEAST_RETURNING_USERS = 150


# How interactions are held out: in windows at the log's end; each user's latest; at random; from a date on; as the
# user's own test set; or not at all.
Method = Literal["replay", "latest", "random", "date", "given", "untested"]


class Window(NamedTuple):
    """Row numbers of a log, in order of time: those that a contender may learn from, and those that it is judged on."""

    past: np.ndarray
    interactions: np.ndarray


class Pairs(NamedTuple):
    """Distinct pairs of user and item in the log's codes, sorted by user."""

    users: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Pairs":
        return cls(users=splits.users_of_keys(keys), items=splits.items_of_keys(keys))

    @property
    def n_users(self) -> int:
        return len(np.unique(self.users))


class WindowEvents(NamedTuple):
    """The interactions in a window, by kind of user."""

    returning: Pairs  # of users with an earlier interaction; unless repeats count, only with items that are new to them
    newcomers: Pairs  # of users without one
    everyone: Pairs  # all pairs of both kinds of user
    interactions: int  # the number of the window's interactions that count under the rules
    on_new_users: int
    on_new_items: int

    @classmethod
    def of(cls, log: Log, window: Window, rules: InteractionRules) -> "WindowEvents":
        rows = window.interactions[histories.counts_as_history(log, window.interactions, rules.min_rating)]
        users = log.users[rows]
        items = log.items[rows]
        keys = splits.pair_keys(users, items)
        past_users = log.users[window.past]
        is_returning = np.isin(users, past_users, kind="table")
        is_on_new_item = ~np.isin(items, log.items[window.past], kind="table")
        returning = np.unique(keys[is_returning])
        if not rules.repeats:
            their_past = window.past[np.isin(past_users, users, kind="table")]
            had_before = splits.pair_keys(log.users[their_past], log.items[their_past])
            returning = returning[~splits.is_among(returning, had_before)]
        return cls(
            returning=Pairs.of(returning),
            newcomers=Pairs.of(np.unique(keys[~is_returning])),
            everyone=Pairs.of(np.unique(keys)),
            interactions=len(rows),
            on_new_users=int(np.count_nonzero(~is_returning)),
            on_new_items=int(np.count_nonzero(is_on_new_item)),
        )


@dataclass(frozen=True)
class Plan:
    """The windows of a log on which a model is chosen and tested. An untested plan has none."""

    log: Log
    rules: InteractionRules
    method: Method = "untested"
    validation: Sequence[Window] = ()
    test: Sequence[Window] = ()
    window_days: float | None = None

    @property
    def follows_time(self) -> bool:
        """Whether all of a window's interactions are later than all of its past, so that trends can be learned."""
        return self.method in ("replay", "date")


def _count_returning_users(log: Log, window: Window, rules: InteractionRules) -> int:
    return WindowEvents.of(log, window, rules).returning.n_users


def _plan_at(
    log: Log, order: np.ndarray, starts: np.ndarray, rules: InteractionRules, days: float | None
) -> Plan | None:
    """Plan windows that start at these places of `order`, or return None if they hold too few returning users.

    A window is left out if it starts in the log's first half or has no returning user.
    """
    late_starts = starts[starts >= len(order) / 2]
    bounds = np.unique([*late_starts, len(order)])
    windows = []
    user_counts = []
    for start, stop in itertools.pairwise(bounds):
        window = Window(past=order[:start], interactions=order[start:stop])
        if n_users := _count_returning_users(log, window, rules):
            windows.append(window)
            user_counts.append(n_users)
    middle = len(windows) // 2
    if min(sum(user_counts[:middle]), sum(user_counts[middle:])) < LEAST_RETURNING_USERS:
        return None
    return Plan(log, rules, method="replay", validation=windows[:middle], test=windows[middle:], window_days=days)


def _plan_by_horizon(
    log: Log, order: np.ndarray, rules: InteractionRules, horizon: float, usual_per_side: int
) -> Plan | None:
    """Plan windows of `horizon` seconds, going back from the log's end and passing over stretches without interactions.

    Short windows hold few users each, so up to three times the usual number are tried.
    """
    assert log.times is not None
    times = log.times[order]
    starts = [len(order)]
    while starts[-1] > 0 and len(starts) <= 2 * _MOST_SHORT_WINDOWS:
        last_time = times[starts[-1] - 1]
        starts.append(int(np.searchsorted(times, last_time - horizon, side="right")))
    for per_side in (usual_per_side, 2 * usual_per_side, 3 * usual_per_side):
        latest_starts = np.array(starts[: 2 * per_side + 1])
        if plan := _plan_at(log, order, latest_starts, rules, days=horizon / SECONDS_PER_DAY):
            return plan
    return None


def plan_replay(log: Log, order: np.ndarray, rules: InteractionRules, horizon: float | None = None) -> Plan | None:
    """Plan consecutive windows at the log's end, or return None if they hold too few returning users.

    Each is `horizon` seconds long. Without a horizon they have equal numbers of interactions. Those of equal time stay
    together. Those that an import gave one time say nothing about what comes next, so the windows end before them.
    """
    assert log.times is not None
    n_rows = len(order)
    for tie in reversed(odd_times.imports(log.times[order])):
        if tie.is_recent(len(order)):
            logger.warning("%s, as after an import. The replay ends before them.", tie.described(n_rows))
            order = order[: tie.start]
    times = log.times[order]
    per_side = next(count for most_rows, count in _WINDOWS_BY_SIZE if len(order) <= most_rows)
    if horizon is not None:
        if not are_dates(times):
            raise HetroFairError(
                "--horizon needs dates, and the times are other numbers. Drop it, or set --time_format."
            )
        if plan := _plan_by_horizon(log, order, rules, horizon, usual_per_side=per_side):
            return plan
        logger.warning(
            "Windows as long as --horizon hold too few returning users, or do not fit into the log's second half. "
            "They have %.0f%% of the rows each instead.",
            100 * WINDOW_SHARE,
        )
    shares_before_windows = 1 - WINDOW_SHARE * np.arange(1, 2 * per_side + 1)
    places = (len(order) * shares_before_windows).round().astype(int)
    start_times = times[np.minimum(places, len(order) - 1)]
    starts = np.searchsorted(times, start_times)  # at the first interaction of each time
    plan = _plan_at(log, order, starts, rules, days=None)
    if plan is None or not are_dates(times):
        return plan
    windows = [*plan.validation, *plan.test]
    last_time_before_windows = times[len(windows[0].past) - 1]
    seconds = times[-1] - last_time_before_windows
    return replace(plan, window_days=float(seconds / len(windows) / SECONDS_PER_DAY))


def _hold_out(log: Log, rows: np.ndarray, method: Method, ratio: float, seed: int) -> Window:
    """Hold out this share of each user's interactions, or with the method "date" the latest of all."""
    # As if one user had all interactions, a split by date holds out the latest of them.
    users = np.zeros(len(rows), np.int32) if method == "date" else log.users[rows]
    order = np.arange(len(rows)) if method in ("latest", "date") else np.random.default_rng(seed).permutation(len(rows))
    is_held = splits.hold_out_last(users, order, ratio)
    if not is_held.any():
        is_held = splits.hold_out_last(users, order, ratio, at_least=1)
    return Window(past=rows[~is_held], interactions=rows[is_held])


def plan_split(
    log: Log,
    order: np.ndarray,
    is_test: np.ndarray | None,
    rules: InteractionRules,
    options: ConvertOptions,
    valid_ratio: float,
) -> Plan:
    """Plan one validation window and one test window, held out as `convert` does, but with repeated interactions kept.

    `is_test` marks the test set where a file or a date gives it. The plan is untested if too little can be held out.
    """
    method = options.method(given_test=is_test is not None, has_times=log.times is not None)
    if is_test is None:
        test = _hold_out(log, order, method, ratio=options.test_ratio, seed=options.seed)
    else:
        test = Window(past=order[~is_test[order]], interactions=order[is_test[order]])
    if not len(test.past) or not len(test.interactions):
        if is_test is None:
            return Plan(log, rules, method="untested")
        raise HetroFairError(
            "The split leaves no training rows or no test rows. Move the date, or check the test file."
        )
    validation = _hold_out(log, test.past, method, ratio=valid_ratio, seed=options.seed)
    if not all(_count_returning_users(log, window, rules) for window in (validation, test)):
        return Plan(log, rules, method="untested")
    return Plan(log, rules, method=method, validation=[validation], test=[test])
