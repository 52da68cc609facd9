"""The figures by group, and the tables of users and items, against a direct calculation from the lists."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, read_part
from scipy.spatial.distance import jensenshannon

import recbole_hetrofair as hetrofair
from recbole_hetrofair.training import pipeline

K = 10


@pytest.fixture(scope="module", params=[5, 10])
def run(request, planted_path, tmp_path_factory):
    settings = {"protocol": "paper", "topk": [5, K], "n_groups": request.param, "similarity": "cosine"}
    result = hetrofair.run(
        dataset="planted", data_path=planted_path, checkpoint_dir=tmp_path_factory.mktemp("saved"), **QUICK, **settings
    )
    train, test = (
        pd.DataFrame(read_part("planted", part, planted_path), columns=["user_id", "item_id"])
        for part in ("train", "test")
    )
    lists = hetrofair.recommend(result["checkpoint"], k=1000, hits=True)
    return result, train, test, lists, *hetrofair.users_and_items(result["checkpoint"])


def accuracy(top, test):
    """By user."""
    ranks = test.merge(top, how="left").groupby("user_id")["rank"]
    ideal = ranks.size().map(lambda count: (1 / np.log2(np.arange(min(count, K)) + 2)).sum())
    return pd.DataFrame(
        {
            f"ndcg@{K}": ranks.apply(lambda each: (1 / np.log2(each + 1)).sum()) / ideal,
            f"recall@{K}": ranks.count() / ranks.size(),
        }
    )


def assert_rising_and_even(groups, values, count):
    by_group = values.groupby(groups)
    assert list(by_group.groups) == list(range(1, count + 1))
    assert np.ptp(by_group.size()) <= 1
    assert (by_group.max().to_numpy()[:-1] <= by_group.min().to_numpy()[1:]).all()


def test_hits_are_the_test_pairs(run):
    _, _, test, lists, _, _ = run
    assert sorted(map(tuple, lists.loc[lists["hit"], ["user_id", "item_id"]].to_numpy())) == sorted(
        map(tuple, test.to_numpy())
    )


def test_the_table_of_items_and_their_groups(run):
    result, train, test, lists, _, items = run
    top = lists[lists["rank"] <= K]
    counted = {"degree": train, "test_users": test, f"exposure@{K}": top, f"hits@{K}": top[top["hit"]]}
    for column, table in counted.items():
        assert items[column].to_dict() == table["item_id"].value_counts().reindex(items.index, fill_value=0).to_dict()
    np.testing.assert_allclose(
        items["mean_rank"], test.merge(lists).groupby("item_id")["rank"].mean().reindex(items.index)
    )
    _, data, model = pipeline.restore(result["checkpoint"])
    with torch.no_grad():
        norms = pd.Series(model.propagate()[model.n_users :].norm(dim=1).numpy(), data.ids()[1])
    np.testing.assert_allclose(items["norm"], norms[items.index], rtol=1e-5)
    assert items["norm"].std() > 0.01  # before the cosine
    assert_rising_and_even(items["popularity_group"], items["degree"], result["settings"]["n_groups"])
    for number, found in pd.DataFrame(result["item_groups"]).iterrows():
        own = items.index[items["popularity_group"] == number + 1]
        expected = accuracy(top, test[test["item_id"].isin(own)]).mean().to_dict()
        expected |= {f"exposure@{K}": top["item_id"].isin(own).mean(), "demand": test["item_id"].isin(own).mean()}
        assert found[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_the_table_of_users_and_their_groups(run):
    result, train, test, lists, users, items = run
    top = lists[lists["rank"] <= K]
    by_degree = items["degree"].sort_values(ascending=False, kind="stable")
    classes = pd.cut((by_degree.cumsum() - by_degree) / len(train), [0, 0.2, 0.8, 2], right=False)
    history, listed = (
        pd.crosstab(table["user_id"], table["item_id"].map(classes), dropna=False) for table in (train, top)
    )
    expected = accuracy(top, test)
    expected[f"upd@{K}"] = pd.Series(jensenshannon(history, listed, base=2, axis=1) ** 2, history.index)
    expected["degree"] = train["user_id"].value_counts()
    expected["head_share"] = train["item_id"].isin(by_degree.index[: len(items) // 5]).groupby(train["user_id"]).mean()
    pd.testing.assert_frame_equal(users[expected.columns].sort_index(), expected, check_dtype=False)
    measured = result["groups"] | result["test_result"]
    for key in users.filter(like="@"):
        assert users[key].mean() == pytest.approx(measured[key], abs=5e-5)
    for kind, column in (("activity", "degree"), ("taste", "head_share")):
        assert_rising_and_even(users[f"{kind}_group"], users[column], result["settings"]["n_groups"])
        found = pd.DataFrame(result["user_groups"][kind])[expected.columns]
        np.testing.assert_allclose(found, expected.groupby(users[f"{kind}_group"]).mean(), atol=1e-6)


def test_upd_can_be_asked_for_and_every_result_has_recall_and_costs(quick):
    result = hetrofair.run("BPR", **quick, metrics="NDCG,UPD")
    assert result["test_result"]["upd@20"] == result["groups"]["upd@20"] > 0
    assert result["groups"]["recall@20"] > 0
    assert 0 < result["timings"]["epoch_seconds"] < result["timings"]["train_seconds"]
    assert (result["peak_memory_gb"] > 0.05, result["device"], result["norms"] is None) == (True, "CPU", False)


def test_a_resumed_run_has_the_whole_history(quick):
    whole = hetrofair.run(**quick)
    resumed = hetrofair.run(resume=hetrofair.run(**quick | {"epochs": 1})["checkpoint"], epochs=3)
    assert resumed["history"] == whole["history"]
    assert whole["history"][whole["best_epoch"]].items() > whole["best_valid_result"].items()


@pytest.mark.parametrize("settings", [{}, {"preset": "fair"}, {"model": "BPR"}], ids=str)
def test_an_unsaved_run_leaves_nothing_and_shows_its_progress_when_asked(quick, capsys, caplog, settings):
    caplog.set_level("WARNING")  # an earlier call of RecBole's may have left the log switched on
    result = hetrofair.run(**quick, **settings, saved=False, show_progress=True)
    assert (os.listdir(), result["checkpoint"]) == ([], None)
    assert "epoch   2  loss" in capsys.readouterr().out
    assert hetrofair.run(**quick, **settings)["test_result"] == result["test_result"]
    assert not capsys.readouterr().out


def test_an_unsaved_resumption_leaves_its_checkpoint_alone(quick):
    checkpoint = Path(hetrofair.run(**quick)["checkpoint"])
    before = checkpoint.read_bytes()
    assert hetrofair.run(resume=str(checkpoint), epochs=4, saved=False)["epochs_run"] == 4
    assert (list(checkpoint.parent.iterdir()), checkpoint.read_bytes()) == ([checkpoint], before)
