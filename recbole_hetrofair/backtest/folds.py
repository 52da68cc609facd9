"""A window made ready for judging: its past, and what its returning users and its visitors took."""

import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from recbole_hetrofair.backtest.contenders import Contender, Lists, Past, RanksAllItems
from recbole_hetrofair.backtest.events import Window, WindowEvents
from recbole_hetrofair.backtest.ground_truth import GroundTruth, WindowRanking
from recbole_hetrofair.backtest.windows import LEAST_RETURNING_USERS, Plan
from recbole_hetrofair.reranking.prices import affordable_users

_MOST_VISITORS = 2000  # in each window
# No id of a log holds a NUL, so no contender can know a user under this name.
_AS_A_VISITOR = "\0visitor {}"


class Audience(Enum):
    RETURNING_USERS = auto()
    VISITORS = auto()


@dataclass(frozen=True)
class Judging:
    """How lists are judged, alike for all contenders."""

    k: int = 20
    seed: int = 2020
    most_users: int | None = None  # in each window
    listable_ids: Collection[str] | None = None  # where only some items may be listed; others count as misses


@dataclass(frozen=True)
class Fold:
    past: Past
    events: WindowEvents
    truths: dict[Audience, GroundTruth]
    visitors_are_new_users: bool  # otherwise all of the window's users stand in for them, under unknown ids
    times: tuple[float, float] | None  # of the window's first and last row

    def lists_of(self, contender: Contender, audience: Audience, k: int, with_ranks: bool = False) -> WindowRanking:
        """Judge a contender that has been fitted on this fold's past."""
        truth = self.truths[audience]
        users = truth.user_ids
        if audience is Audience.VISITORS and not self.visitors_are_new_users:
            users = [_AS_A_VISITOR.format(user) for user in users]
        lists: Lists = []
        ranks = None
        if users and with_ranks and isinstance(contender, RanksAllItems):
            lists, ranks = contender.lists_and_ranks(users, k, truth.item_ids(self.past.snapshot))
        elif users:
            lists = contender.lists(users, k)
        return truth.ranking_of_ids(lists, k, self.past.snapshot, ranks)


def folds(plan: Plan, windows: Sequence[Window], judging: Judging) -> Iterator[Fold]:
    """Yield a fold for each window. They come one at a time, since each holds a copy of its past.

    The visitors are the users with no earlier row. If the windows have too few, all who came stand in for them.
    """
    log = plan.log
    all_events = [WindowEvents.of(log, window, plan.rules) for window in windows]
    has_enough_newcomers = sum(events.newcomers.n_users for events in all_events) >= LEAST_RETURNING_USERS
    for window, events in zip(windows, all_events, strict=True):
        past = Past(log.subset(window.past), plan.rules)
        is_listable = past.snapshot.is_among(judging.listable_ids)
        most_users = affordable_users(past.snapshot.items.size)
        if judging.most_users:
            most_users = min(most_users, judging.most_users)
        visitors = events.newcomers if has_enough_newcomers else events.everyone
        truth_of = functools.partial(
            GroundTruth.of, log=log, snapshot=past.snapshot, is_listable=is_listable, seed=judging.seed
        )
        truths = {
            Audience.RETURNING_USERS: truth_of(events.returning, most_users=most_users),
            Audience.VISITORS: truth_of(visitors, most_users=min(most_users, _MOST_VISITORS)),
        }
        times = None
        if log.times is not None:
            times = float(log.times[window.rows[0]]), float(log.times[window.rows[-1]])
        yield Fold(past=past, events=events, truths=truths, visitors_are_new_users=has_enough_newcomers, times=times)
