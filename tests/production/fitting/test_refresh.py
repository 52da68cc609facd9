import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, TESTS, assert_same_lists, planted_log, shop_log
from servers import eventually, serving

import recbole_hetrofair as hetrofair

FLAGS = {"user_column": "who", "min_rating": 2, "embedding_size": 16, "replay_epochs": 3, "price_strength": 0.5}


def log(rows):
    return shop_log().rename(columns={"user_id": "who"}).assign(rating=lambda table: 1 + table.index % 9)[:rows]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("refresh") / "m.model"
    hetrofair.fit(log(8000), output=path, **FLAGS)
    return path


@pytest.fixture
def model(fitted, isolated):
    shutil.copy(fitted, "m.model")
    return hetrofair.load("m.model")


def test_the_same_log_gives_the_same_lists(model):
    refreshed = hetrofair.refresh(log(8000), model)
    assert_same_lists(refreshed.recommend(), model.recommend())
    assert refreshed.figures == model.figures


@pytest.mark.parametrize("name", ["HetroFair", "LocalRidge"])
def test_a_model_from_a_split_is_refreshed_too(name):
    settings = QUICK | {"blend_weight": 0.5} if name == "HetroFair" else {}
    model = hetrofair.fit(planted_log(), name, price_strength=0.1, **settings)
    assert_same_lists(hetrofair.refresh(planted_log(), model).recommend(), model.recommend())


def test_new_rows_users_and_items_count_at_once(model):
    rows = log(9000).replace({"who": {"u3": "newcomer"}})
    refreshed = hetrofair.refresh(rows, model)
    new_items = set(refreshed.item_ids) - set(model.item_ids)
    assert new_items & set(refreshed.recommend_one("u1").items)
    assert new_items & set(refreshed.recommend_one().items)
    assert np.mean([int(item[1:]) % 4 == 3 for item in refreshed.recommend_one("newcomer").items]) > 0.6


def test_a_new_row_counts_as_the_same_item_in_a_given_history_does(model):
    item = model.recommend_one("u1").items[0]
    row = log(8000)[-1:].assign(who="u1", item_id=item, rating=5)
    refreshed = hetrofair.refresh(pd.concat([log(8000), row]), model)

    def vector(recommender, user):
        return recommender.content.arrays["user_vectors"][1 + recommender.user_ids.index(user)]

    history = np.array(model.responder.known_items([*model.history_of("u1"), item]))
    np.testing.assert_allclose(vector(refreshed, "u1"), model.responder.scorer.vector_of(history), atol=0.02)
    np.testing.assert_array_equal(vector(refreshed, "u2"), vector(model, "u2"))


def test_a_user_who_left_the_log_leaves_the_file(model, cli):
    rows = log(8100)
    rows[rows["who"] != "u149"].to_csv("log.csv", index=False)
    Path("m.model").chmod(0o600)
    assert "149 users (0 added, 1 gone)" in cli("refresh", "log.csv", "--model_file=m.model")
    assert b"u149" not in Path("m.model").read_bytes()
    assert len(hetrofair.load("m.model").content.arrays["user_vectors"]) == 1 + 149
    assert Path("m.model").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (lambda: log(9000)[8000:], "far shorter"),
        (lambda: log(9000).assign(who=lambda table: np.random.default_rng(0).permutation(table["who"])), "not the log"),
        (lambda: log(9000).drop(columns="timestamp"), "no time column"),
        (lambda: pd.DataFrame({"a": [1], "b": [2]}), "no header names"),
    ],
)
def test_another_log_is_refused_and_the_file_stays(model, fitted, refusal, rows, cause):
    rows().to_csv("log.csv", index=False)
    assert cause in refusal("refresh", "log.csv", "--model_file=m.model")
    assert Path("m.model").read_bytes() == fitted.read_bytes()


def test_version_1_says_to_fit_again():
    with pytest.raises(hetrofair.HetroFairError, match="Fit it again"):
        hetrofair.refresh(planted_log(), hetrofair.load(TESTS / "fixtures" / "model-v1" / "tiny.model"))


def test_a_running_server_picks_it_up(model):
    with serving("m.model") as client:
        refreshed = hetrofair.refresh(log(9000), "m.model")
        eventually(lambda: client.get("/health").json()["checksum"] == refreshed.identity["checksum"])
        listed = client.post("/recommend", json={"user": "u1"}).json()["items"]
    assert [item["item_id"] for item in listed] == refreshed.recommend_one("u1").items
