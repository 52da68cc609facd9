"""Other machines, imitated: RecBole 1.2.1, spawned workers, and Numba's layers."""

import re

import pandas as pd
import pytest
from helpers import ROOT, assert_same_lists, python

import recbole_hetrofair as hetrofair


def test_a_collector_that_takes_everything_for_tensors(quick, monkeypatch):
    from recbole.evaluator.collector import Collector

    stock = Collector.get_data_struct

    def as_in_1_2_1(self):
        for value in self.data_struct._data_dict.values():
            value.cpu()
        return stock(self)

    metrics = ["NDCG", "PRU", "GiniIndex", "ItemCoverage", "AveragePopularity"]
    expected = hetrofair.run(**quick, metrics=metrics)["test_result"]
    monkeypatch.setattr(Collector, "get_data_struct", as_in_1_2_1)
    assert hetrofair.run(**quick, metrics=metrics)["test_result"] == expected


def test_workers_that_are_spawned(quick, monkeypatch, caplog):
    monkeypatch.setattr("multiprocessing.get_start_method", lambda allow_none=False: "spawn")
    assert hetrofair.run("BPR", **quick, worker=1)["settings"]["worker"] == 0
    assert "worker=1 needs processes that fork" in caplog.text


@pytest.mark.slow
def test_threads_take_turns_under_the_workqueue_layer(monkeypatch):
    monkeypatch.setenv("NUMBA_THREADING_LAYER", "workqueue")
    code = """
import numpy as np, torch
from concurrent.futures import ThreadPoolExecutor
from recbole_hetrofair.evaluation.ranking import Ranking
scores, users = torch.arange(2000.0).repeat(500, 1), np.arange(500)
with ThreadPoolExecutor(4) as pool:
    print(set(pool.map(lambda _: int(Ranking.of(scores, users, users, users, 5).top_items[0, 0]), range(60))))
"""
    assert python(code) == "{1999}"


def test_the_demo_installs_no_test_tools():
    rules = dict(re.findall(r"^(\S+):(.*(?:\n\t.*)*)", (ROOT / "Makefile").read_text(), re.MULTILINE))

    def all_of(target):
        return rules[target] + "".join(
            all_of(needed) for needed in rules[target].split("\n")[0].split() if needed in rules
        )

    assert ("[dev" in all_of("demo"), "[dev" in all_of("test")) == (False, True)


def test_only_near_ties_may_swap():
    def lists(items, scores):
        return pd.DataFrame({"user_id": "u", "item_id": list(items), "score": scores})

    assert_same_lists(lists("bac", [1.870652, 1.870653, 1]), lists("abc", [1.870653, 1.870652, 1]))
    with pytest.raises(AssertionError):
        assert_same_lists(lists("bac", [3, 2, 1]), lists("abc", [3, 2, 1]))
