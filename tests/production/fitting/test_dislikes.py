"""A low rating, a dislike or a removal is seen, and not liked."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, read_pairs

import recbole_hetrofair as hetrofair
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.recommender import Recommender

SHOP = pd.read_csv(FAULTS / "shop.csv", dtype=str)
HATERS = np.random.default_rng(0).choice(SHOP["user_id"].unique(), 150, replace=False)
HATED = pd.DataFrame({"user_id": HATERS, "item_id": "HATED", "timestamp": SHOP["timestamp"][-1500::10].to_numpy()})
SMALL = pd.read_csv(FAULTS / "base.csv", dtype=str)[["user_id", "item_id"]][:400]
QUICK_FIT = {"model": "LocalRidge", "fair_prices": [0], "fair_popularities": [0], "fair_lifts": [0]}


def shop_with(column, usual, hated):
    return pd.concat([SHOP.assign(**{column: usual}), HATED.assign(**{column: hated})])


@pytest.fixture(scope="module")
def rated():
    return hetrofair.fit(shop_with("rating", 5, 1), "LocalRidge", fair_prices=[0])


def test_an_item_that_was_only_rated_1_is_in_no_list(rated):
    assert rated.figures["judged"]["method"] == "replay"
    assert "HATED" not in set(rated.recommend()["item_id"])
    assert rated.figures["conversion"]["lines"]["filtered: seen and not liked: a rating below 3"] == 150


def test_a_disliked_item_is_in_no_list_and_the_summary_says_so(cli):
    shop_with("event", "purchase", "dislike").to_csv("events.csv", index=False)
    printed = cli("fit", "events.csv", "--model=LocalRidge", "--fair_prices=[0]", "--output=m.model")
    assert "150 filtered: seen and not liked" in printed
    assert "HATED" not in set(hetrofair.load("m.model").recommend()["item_id"])


def test_a_refresh_and_a_history_keep_the_rule_of_the_fit(rated):
    assert "HATED" not in hetrofair.refresh(shop_with("rating", 5, 1), rated).item_ids
    liked, disliked = rated.recommend_one().items[:2]
    history = pd.DataFrame({"user_id": "new", "item_id": [liked, disliked], "rating": [3, 2]})
    expected = rated.recommend_one(history=[liked], deny=[disliked]).items
    assert rated.recommend(history=history)["item_id"].tolist() == expected


def test_a_refresh_refuses_a_log_that_has_lost_its_ratings(rated):
    with pytest.raises(hetrofair.HetroFairError, match="no rating column"):
        hetrofair.refresh(pd.concat([SHOP, HATED]), rated)


def test_a_file_that_was_fitted_on_every_row_is_refreshed_so(rated):
    description = json.loads(json.dumps(rated.content.description))
    del description["fitted"]["reading"]["dislikes"]
    earlier = Recommender(ModelFileData.of(rated.content.arrays, description))
    assert "HATED" in hetrofair.refresh(shop_with("rating", 5, 1), earlier).item_ids


def test_compare_counts_no_dislike_as_a_hit():
    lists = pd.DataFrame({"user_id": SHOP["user_id"].unique(), "item_id": "HATED"})
    table = hetrofair.compare(shop_with("rating", 5, 1), lists=lists, since=SHOP["timestamp"][11000], default_fit=False)
    assert table.loc["lists", "ndcg@20"] == 0


def liked_by_ann(column, usual, cells, suffix="csv", **flags):
    """Which of these cells put their item into her history, in a log whose other rows have the usual cells."""
    items = SMALL["item_id"].unique()[: len(cells)].tolist()
    others = SMALL.assign(**{column: np.resize(np.array(usual, object), len(SMALL))})
    log = pd.concat([others, pd.DataFrame({"user_id": "ann", "item_id": items, column: np.array(cells, object)})])
    if suffix == "csv":
        log.to_csv("log", index=False)
    else:
        Path("log").write_text("\n".join(json.dumps(row.dropna().to_dict()) for _, row in log.iterrows()))
    model = hetrofair.fit("log", **QUICK_FIT, **flags)
    assert flags or not set(items) & set(model.recommend_one("ann", k=1000).items)
    return [cell for cell, item in zip(cells, items, strict=True) if item in model.history_of("ann")]


@pytest.mark.parametrize(
    ("column", "usual", "cells", "liked"),
    [
        ("rating", [4, 5], [1, 2, 3, 99, None], [3, 99, None]),
        ("rating", [7, 10], [0, 4, 5], [5]),
        ("stars", ["5 stars"], ["1 star", "\uff11\uff0e\uff15", "4/5"], ["4/5"]),
        ("clicked", [1, 0], [0, 1], [1]),
        ("liked", [True], [False, True], [True]),
        ("rating", [1] * 20 + [2, 2, 3, 9], [1, 2], [1, 2]),  # counts, and no scale
        ("action", ["view"], ["remove_from_cart", "ThumbsDown", "Item Returned", "return_visit"], ["return_visit"]),
    ],
    ids=str,
)
def test_the_usual_scales_and_words(column, usual, cells, liked):
    assert liked_by_ann(column, usual, cells) == liked


def test_a_rating_that_only_later_records_have_counts():
    assert liked_by_ann("rating", [None, 5], [1, 4], suffix="jsonl") == [4]


def test_a_flag_decides_where_it_is_given():
    assert liked_by_ann("rating", [5], [1, 4], min_rating=1) == [1, 4]
    assert liked_by_ann("event", ["view"], ["dislike", "buy"], events="view,dislike") == ["dislike"]


def test_convert_keeps_every_review():
    hetrofair.convert(shop_with("rating", 5, 1), "d")
    assert sum(item == "HATED" for _, item in read_pairs("d")) == 150


@pytest.mark.parametrize("command", [hetrofair.fit, hetrofair.compare])
def test_recboles_threshold_is_refused_for_a_log(command):
    with pytest.raises(hetrofair.HetroFairError, match="Give --min_rating"):
        command(shop_with("rating", 5, 1), threshold={"rating": 4})


def test_dislikes_do_not_hide_that_an_export_is_cut_off():
    log = SHOP.assign(rating=np.where(np.random.default_rng(0).random(len(SHOP)) < 0.55, 5, 1))
    hetrofair.fit(log, output="m.model", **QUICK_FIT)
    with pytest.raises(hetrofair.HetroFairError, match="--force"):
        hetrofair.fit(log[: int(0.4 * len(log))], output="m.model", **QUICK_FIT)
