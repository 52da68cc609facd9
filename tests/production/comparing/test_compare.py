"""`compare` against plain pandas."""

import json
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import TESTS, shop_log
from recbole.data.interaction import Interaction

import recbole_hetrofair as hetrofair
from benchmarks import next_rows
from recbole_hetrofair.production.comparing import recbole_contender

LOG = shop_log()
PAST, LATER = next_rows.cut(LOG, 0.9, 1)
SINCE = int(LATER["timestamp"].min())


@pytest.fixture(scope="module")
def earlier_model():
    return hetrofair.fit(PAST, "LocalRidge", fair_prices=[0])


@pytest.mark.parametrize("columns", [["rank"], ["score"], []])
def test_a_file_of_lists_equals_a_direct_calculation(earlier_model, columns):
    lists = earlier_model.recommend(earlier_model.user_ids[10:], k=25)
    written = lists.sample(frac=1, random_state=0) if columns else lists
    written[["user_id", "item_id", *columns]].to_csv("current.csv", index=False)
    row = hetrofair.compare(LOG, lists="current.csv", since=SINCE, default_fit=False).loc["current"]
    wanted = next_rows.first_time_items(PAST, LATER)
    by_user = {user: [] for user in wanted} | lists.groupby("user_id")["item_id"].agg(list).to_dict()
    expected = next_rows.means([next_rows.judge(by_user, PAST, wanted)])
    assert row[["ndcg@20", "tailndcg@20", "gini@20"]].tolist() == pytest.approx(expected, abs=1e-4)
    assert row["users_without_list"] == len(set(wanted) & set(earlier_model.user_ids[:10])) > 0
    assert row["ndcg_low"] < row["ndcg_difference"] < row["ndcg_high"]


def judged(lists, **csv_options):
    lists.to_csv("current.csv", index=False, **csv_options)
    return hetrofair.compare(LOG, lists="current.csv", since=SINCE, default_fit=False).loc["current", "ndcg@20"]


@pytest.mark.parametrize(
    ("change", "csv_options"),
    [
        (lambda lists: pd.concat([lists, lists]), {}),
        (lambda lists: lists.drop(columns="score").rename(columns={"rank": "position"}), {}),
        (lambda lists: lists.drop(columns="score").rename(columns={"rank": "Platz"}), {}),
        (lambda lists: lists.drop(columns="rank").assign(sales_rank=lists.index[::-1], birth_place="x"), {}),
        (lambda lists: lists.drop(columns="rank"), {"sep": ";", "decimal": ","}),
    ],
    ids=["each row twice", "position", "another name", "a rank of the item", "decimal commas"],
)
def test_the_form_of_a_file_of_lists_does_not_change_its_ndcg(earlier_model, change, csv_options):
    lists = earlier_model.recommend(k=20)
    by_user = lists.groupby("user_id")["item_id"].agg(list).to_dict()
    expected, *_ = next_rows.means([next_rows.judge(by_user, PAST, next_rows.first_time_items(PAST, LATER))])
    assert judged(change(lists).sample(frac=1, random_state=0), **csv_options) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("column", ["user_id", "item_id"])
def test_lists_of_mostly_unknown_ids_are_refused(earlier_model, column):
    lists = earlier_model.recommend(k=20)
    lists.loc[30:, column] = "x" + lists[column]
    with pytest.raises(hetrofair.HetroFairError, match="only 1% of its"):
        judged(lists)


def test_the_command_judges_a_model_file_as_its_lists(earlier_model, cli, refusal):
    LOG.to_csv("log.csv", index=False)
    earlier_model.save("shop.model")
    cli("recommend", "--model_file=shop.model", "--k=20", "--output=<b>.csv")
    files = "compare", "log.csv", "--lists=<b>.csv", "--model_file=shop.model", "--default_fit=false"
    assert "The difference from trending" in cli(*files, f"--since={SINCE}", "--page=p.html", "--result_file=r.json")
    result = json.loads(Path("r.json").read_text())
    assert result["contenders"]["shop"]["ndcg@20"] == result["contenders"]["<b>"]["ndcg@20"]
    assert "&lt;b&gt;" in Path("p.html").read_text()
    released = json.loads((TESTS / "fixtures" / "comparison-v1.json").read_text())
    assert released.keys() == result.keys()
    assert released["contenders"]["trending"].keys() == result["contenders"]["trending"].keys()
    assert "rows that it knows" in refusal(*files, f"--since={SINCE - 10**6}")
    assert "Add --since" in refusal(*files)


def test_models_of_each_kind_learn_and_the_default_is_that_of_fit():
    quick = {"embedding_size": 16, "replay_prices": [0.3], "replay_epochs": 2}
    sequential = {"hidden_size": 16, "inner_size": 16, "n_layers": 1, "MAX_ITEM_LIST_LENGTH": 5, "learning_rate": 0.02}
    models = ["HetroFair", "LocalRidge", "BPR", "ItemKNN", "SASRec"]
    table = hetrofair.compare(LOG, models, epochs=3, **quick, **sequential)
    assert table.index.tolist() == [*models, "default fit", "most_popular", "trending"]
    assert (table.loc[models, "ndcg@20"] > table.loc["most_popular", "ndcg@20"]).all()
    figures = hetrofair.fit(LOG, epochs=3, n_layers=1, learning_rate=0.02, **quick).figures
    assert table.loc["default fit", "ndcg@20"] == figures["test_result"]["ndcg@20"]
    assert table.loc["HetroFair", "ndcg@20"] == figures["model_alone"]["test_result"]["ndcg@20"]
    assert table.loc["trending", "ndcg@20"] == figures["trending"]["ndcg@20"]


OWN_MODEL = """
import numpy as np
from recbole.evaluator.base_metric import TopkMetric
from recbole.model.general_recommender import Pop

import recbole_hetrofair


@recbole_hetrofair.register_metric
class AnyHit(TopkMetric):
    def calculate_metric(self, dataobject):
        return self.topk_result("anyhit", np.cumsum(self.used_info(dataobject)[0], axis=1) > 0)


class Mine(Pop):
    def __init__(self, config, dataset):
        super().__init__(config, dataset)
        self.share = 1 / config["parts"]
"""


def test_an_own_model_brings_its_metric_and_takes_its_own_tuned_file(refusal):
    Path("mine.py").write_text(OWN_MODEL)
    Path("best.yaml").write_text("model: mine.py:Mine\ndataset: ml-100k\nparts: 2\nvalid_metric: anyhit@20\n")
    Path("other.yaml").write_text("model: BPR\nparts: 0\n")
    given = {"default_fit": False, "since": SINCE, "metrics": ["AnyHit", "Hit", "NDCG"]}
    table = hetrofair.compare(LOG, "mine.py:Mine", config_files=["best.yaml", "other.yaml"], **given)
    assert table["anyhit@20"].tolist() == table["hit@20"].tolist()
    assert table.loc["Mine", "anyhit@20"] > 0
    LOG.to_csv("log.csv", index=False)
    assert "mine.py, line 18" in refusal("compare", "log.csv", "--models=mine.py:Mine", "--parts=0")
    assert "AnyHit" not in refusal("compare", "log.csv", "--models=mine.py:AnyHits").replace("AnyHits", "")


@pytest.mark.parametrize("setting", [{"learner": "sgd"}, {"clip_grad_norm": {"max_norm": 1e-12}}], ids=str)
def test_recboles_models_train_with_the_optimiser_and_the_clipping_that_are_set(setting):
    def ndcg(**settings):
        quick = {"since": SINCE, "default_fit": False, "epochs": 2, "learning_rate": 0.02}
        return hetrofair.compare(LOG, "BPR", **quick, **settings).loc["BPR", "ndcg@20"]

    # Under either setting the weights hardly leave their random start.
    assert ndcg(**setting) < 0.6 * ndcg()


def test_new_rows_are_trained_on_as_often_as_old_ones():
    class Rows:
        inter_feat = Interaction({"timestamp": torch.arange(1000.0)})

        def copy(self, inter_feat):
            return inter_feat["timestamp"]

    torch.manual_seed(0)
    times = recbole_contender._new_among_old(Rows(), n_old=998, passes=7)
    assert times[:14].tolist() == [998, 999] * 7
    assert len(times) == 28
    assert times[14:].median() < 998


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": "RecVAE"}, "a trainer of its own"),
        ({"models": "BPR,bpr"}, "Two contenders"),
        ({"models": "BPR", "epoks": 3}, "epochs"),
        ({"metrics": ["NDCG", "PRU"]}, "PRU needs more"),
        ({"since": 1}, "before and after"),
        ({"since": SINCE, "lists": pd.DataFrame({"user_id": ["x"], "item_id": ["i1"]})}, "none of its users"),
        ({"since": SINCE, "lists": pd.DataFrame({"item_id": ["i1"], "rank": [1]})}, "no user column"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(hetrofair.HetroFairError, match=message):
        hetrofair.compare(LOG, default_fit=False, **arguments)


def test_a_file_named_like_a_baseline_is_refused(earlier_model):
    earlier_model.recommend(k=5).to_csv("most_popular.csv", index=False)
    with pytest.raises(hetrofair.HetroFairError, match="Two contenders"):
        hetrofair.compare(LOG, lists="most_popular.csv", since=SINCE, default_fit=False)
