"""The backtest: contenders learn from the interactions before each test window, and are judged on those in it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.production.backtest.contenders import Audience, Contender, Lists
from recbole_hetrofair.production.backtest.folds import Fold, Judging, folds
from recbole_hetrofair.production.backtest.ground_truth import GroundTruth, WindowRanking
from recbole_hetrofair.production.backtest.windows import Plan, WindowEvents

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class JudgedWindow:
    """All that is kept of a window once its past and its models are gone."""

    events: WindowEvents
    truths: dict[Audience, GroundTruth]
    given_items: dict[Audience, Lists]
    visitors_are_new_users: bool
    times: tuple[float, float] | None
    item_ids: list[str]  # of the past's item 1, 2, ...
    popularity: np.ndarray
    rankings: dict[Audience, dict[str, WindowRanking]]  # by the contender's name


def _judge_window(contenders: Mapping[str, Contender], fold: Fold, judging: Judging) -> JudgedWindow:
    rankings: dict[Audience, dict[str, WindowRanking]] = {audience: {} for audience in Audience}
    for name, contender in contenders.items():
        contender.fit(fold.past)
        for audience in judging.audiences.get(name, Audience):
            if fold.can_judge(contender, audience):
                with_ranks = audience is Audience.RETURNING_USERS
                rankings[audience][name] = fold.lists_of(contender, audience, judging.k, with_ranks=with_ranks)
    return JudgedWindow(
        events=fold.events,
        truths=fold.truths,
        given_items=fold.given_items,
        visitors_are_new_users=fold.visitors_are_new_users,
        times=fold.times,
        item_ids=fold.past.snapshot.item_ids,
        popularity=fold.past.snapshot.popularity,
        rankings=rankings,
    )


def backtest(contenders: Mapping[str, Contender], plan: Plan, judging: Judging | None = None) -> list[JudgedWindow]:
    """Judge the contenders, by name, on the plan's test windows. metrics.py turns the result into metrics."""
    judging = judging or Judging()
    windows = []
    for number, fold in enumerate(folds(plan, plan.test, judging), start=1):
        logger.info("Test window %d of %d", number, len(plan.test))
        windows.append(_judge_window(contenders, fold, judging))
    return windows
