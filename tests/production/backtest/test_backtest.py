"""The backtest judges anything that learns from past interactions and gives lists."""

import numpy as np
import pandas as pd
import pytest
from helpers import shop_log

from benchmarks import next_rows
from recbole_hetrofair.core.data.histories import time_order
from recbole_hetrofair.core.data.log_reading import read_log
from recbole_hetrofair.core.data.options import HistoryOptions
from recbole_hetrofair.production.backtest.baselines import baselines
from recbole_hetrofair.production.backtest.contenders import Audience
from recbole_hetrofair.production.backtest.folds import Judging
from recbole_hetrofair.production.backtest.judging import backtest
from recbole_hetrofair.production.backtest.metrics import AudienceMetrics
from recbole_hetrofair.production.backtest.snapshot import InteractionRules
from recbole_hetrofair.production.backtest.windows import plan_replay

CONFIG = {"topk": [20], "head_ratio": 0.2, "metric_decimal_place": 6, "seed": 0}


class LatestItems:
    def fit(self, past):
        self.items = past.table()["item_id"][::-1].unique().tolist()

    def lists(self, users, k):
        return [self.items[:k] for _ in users]


def plan_of(table, repeats=False):
    log = read_log(table, HistoryOptions(), with_times=True)
    return plan_replay(log, time_order(log), InteractionRules(repeats=repeats))


def test_a_contender_of_a_few_lines_is_judged():
    def latest_items(past, users):
        return dict.fromkeys(users, past["item_id"][::-1].unique().tolist())

    windows = backtest({"latest": LatestItems()}, plan_of(shop_log()))
    found = AudienceMetrics(CONFIG, windows, Audience.RETURNING_USERS).metrics(
        "latest", ["NDCG", "TailNDCG", "Gini", "PRU"]
    )
    expected = next_rows.means(next_rows.on_windows(shop_log(), latest_items, range(95, 100)))
    assert list(found) == ["ndcg@20", "tailndcg@20", "gini@20"]
    assert list(found.values()) == pytest.approx(expected, abs=1e-5)


def test_visitors_are_the_new_users_where_there_are_enough():
    log = shop_log()
    is_guest = log.index % 2 == 1
    log.loc[is_guest, "user_id"] = [f"guest{row}" for row in log.index[is_guest]]
    visitors = AudienceMetrics(CONFIG, backtest({"latest": LatestItems()}, plan_of(log)), Audience.VISITORS)
    values = []
    for percent in range(95, 100):
        past, rows = next_rows.cut(log, percent / 100, (percent + 1) / 100)
        listed = past["item_id"][::-1].unique().tolist()
        values += [next_rows.ndcg(listed, {item}) for item in rows["item_id"][rows["user_id"].str.startswith("guest")]]
    assert visitors.users_judged == len(values) == 225
    assert visitors.metrics("latest", ["NDCG"])["ndcg@20"] == pytest.approx(np.mean(values), abs=1e-5)


@pytest.mark.parametrize("repeats", [False, True])
def test_the_interactions_from_a_window_on_change_no_lists_for_it(repeats):
    log = shop_log(repeats=0.3)
    later = shop_log(seed=1)[8730:].replace({"i390": "unheard of", "u7": "stranger"})
    users = [f"u{user}" for user in range(40)]

    class Noting:
        def __init__(self, contender, noted):
            self.lists = contender.lists
            self._contender = contender
            self._noted = noted

        def fit(self, past):
            self._contender.fit(past)
            self._noted.append((past.log.user_ids, past.log.item_ids, self.lists(users, 20)))

    def lists_by_contender(table):
        plan = plan_of(table, repeats)
        contenders = baselines(plan, Judging(), half_life=0.01) | {"latest": LatestItems()}
        noted = {name: [] for name in contenders}
        backtest({name: Noting(contender, noted[name]) for name, contender in contenders.items()}, plan)
        return noted

    before = lists_by_contender(log)
    after = lists_by_contender(pd.concat([log[:8730], later]))
    for name in before:
        assert before[name][:3] == after[name][:3]  # the third test window starts at the first changed row
        assert before[name][3] != after[name][3]
