"""A window made ready for judging: its past, and each audience's ground truth."""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.core.data.histories import counts_as_history
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.reranking.prices import affordable_users
from recbole_hetrofair.production.backtest.contenders import (
    Audience,
    Contender,
    Lists,
    ListsWithItems,
    Past,
    RanksAllItems,
)
from recbole_hetrofair.production.backtest.ground_truth import GroundTruth, WindowRanking
from recbole_hetrofair.production.backtest.windows import LEAST_RETURNING_USERS, Pairs, Plan, Window, WindowEvents

# In each window.
_MOST_VISITORS = 2000
_MOST_BASKETS_OR_ITEMS = 300
# No id of a log holds a NUL, so no contender can know a user under this name.
_AS_A_VISITOR = "\0visitor {}"


@dataclass(frozen=True)
class Judging:
    """How lists are judged."""

    k: int = 20
    seed: int = 2020
    most_users: int | None = None  # in each window
    listable_ids: Collection[str] | None = None  # where only some items may be listed; others count as misses
    audiences: Mapping[str, Collection[Audience]] = field(default_factory=dict)  # by contender; by default all


@dataclass(frozen=True)
class Fold:
    past: Past
    events: WindowEvents
    truths: dict[Audience, GroundTruth]
    given_items: dict[Audience, Lists]  # for the users of those truths, where a list rests on given items
    visitors_are_new_users: bool  # otherwise all of the window's users stand in for them, under unknown ids
    times: tuple[float, float] | None  # of the window's first and last interaction

    def can_judge(self, contender: Contender, audience: Audience) -> bool:
        return audience not in self.given_items or isinstance(contender, ListsWithItems)

    def lists_of(self, contender: Contender, audience: Audience, k: int, with_ranks: bool = False) -> WindowRanking:
        """Judge a contender that has been fitted on this fold's past."""
        truth = self.truths[audience]
        users = truth.user_ids
        if audience is Audience.VISITORS and not self.visitors_are_new_users:
            users = [_AS_A_VISITOR.format(user) for user in users]
        lists: Lists = []
        ranks = None
        if users and audience in self.given_items:
            assert isinstance(contender, ListsWithItems)
            lists = contender.lists_with(audience, self.given_items[audience], k)
        elif users and with_ranks and isinstance(contender, RanksAllItems):
            lists, ranks = contender.lists_and_ranks(users, k, truth.item_ids(self.past.snapshot))
        elif users:
            lists = contender.lists(users, k)
        return truth.ranking_of_ids(lists, k, self.past.snapshot, ranks)


class _ItemQueries(NamedTuple):
    """Queries for a basket or a product page: the items that each user gives, and those that a list should hold."""

    given: Pairs
    relevant: Pairs


def _pairs(rows: pd.DataFrame) -> Pairs:
    rows = rows.sort_values(["user", "item"])
    return Pairs(rows["user"].to_numpy(), rows["item"].to_numpy())


def _half_baskets(log: Log, rows: np.ndarray, seed: int) -> _ItemQueries:
    """Cut a basket of each user into two random halves.

    It is the user's first set of several items at one time. Without one, it is all of that user's `rows`.
    """
    times = 0 if log.times is None else log.times[rows]
    table = pd.DataFrame({"user": log.users[rows], "time": times, "item": log.items[rows]}).drop_duplicates()
    is_with_others = table.duplicated(["user", "time"], keep=False)
    time_of_basket = table["time"].where(is_with_others).groupby(table["user"]).transform("min")
    table = table[time_of_basket.isna() | (table["time"] == time_of_basket)].drop_duplicates(["user", "item"])
    table = table[table.duplicated("user", keep=False)].sample(frac=1, random_state=seed)
    is_given = table.groupby("user").cumcount() % 2 == 0
    return _ItemQueries(given=_pairs(table[is_given]), relevant=_pairs(table[~is_given]))


def _after_last_items(log: Log, past_rows: np.ndarray, returning: Pairs) -> _ItemQueries:
    """Pair each user's last item in `past_rows` with the other items that the user interacted with next."""
    rows = past_rows[np.isin(log.users[past_rows], returning.users, kind="table")]
    last = pd.DataFrame({"user": log.users[rows], "item": log.items[rows]}).drop_duplicates("user", keep="last")
    later = pd.DataFrame({"user": returning.users, "item": returning.items})
    table = later.merge(last, on="user", suffixes=("", "_before"))
    return _ItemQueries(given=_pairs(last), relevant=_pairs(table[table["item"] != table["item_before"]]))


def _item_queries(plan: Plan, window: Window, events: WindowEvents, seed: int) -> dict[Audience, _ItemQueries]:
    def counted(rows: np.ndarray) -> np.ndarray:
        return rows[counts_as_history(plan.log, rows, plan.rules.min_rating)]

    product_pages = _after_last_items(plan.log, counted(window.past), events.returning)
    return {
        Audience.BASKETS: _half_baskets(plan.log, counted(window.interactions), seed),
        Audience.ALIKE_ITEMS: product_pages,
        Audience.NEXT_ITEMS: product_pages,
    }


def _given_ids(queries: _ItemQueries, log: Log, user_ids: Sequence[str]) -> Lists:
    by_user: dict[str, list[str]] = {user: [] for user in user_ids}
    for user, item in zip(queries.given.users.tolist(), queries.given.items.tolist(), strict=True):
        if log.user_ids[user] in by_user:
            by_user[log.user_ids[user]].append(log.item_ids[item])
    return list(by_user.values())


def folds(plan: Plan, windows: Sequence[Window], judging: Judging) -> Iterator[Fold]:
    """Yield a fold for each window. They come one at a time, since each holds a copy of its past.

    The visitors are the users with no earlier interaction. If the windows have too few, all who came stand in for them.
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
        given_items = {}
        for audience, queries in _item_queries(plan, window, events, judging.seed).items():
            truths[audience] = truth_of(queries.relevant, most_users=_MOST_BASKETS_OR_ITEMS)
            given_items[audience] = _given_ids(queries, log, truths[audience].user_ids)
        times = None
        if log.times is not None:
            times = float(log.times[window.interactions[0]]), float(log.times[window.interactions[-1]])
        yield Fold(
            past=past,
            events=events,
            truths=truths,
            given_items=given_items,
            visitors_are_new_users=has_enough_newcomers,
            times=times,
        )
