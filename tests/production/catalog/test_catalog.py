"""A catalogue: text, new items and filters."""

import csv
import importlib.util
import io
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import COMMUNITIES, QUICK, assert_same_lists, planted_log, python, shop_catalog, shop_log, slow
from servers import serving

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.graph.text_neighbours import TextVectors
from recbole_hetrofair.production.catalog import encoder
from recbole_hetrofair.production.catalog.item_texts import tf_idf

RIDGE = {"model": "LocalRidge", "replay_prices": [0.3]}


def topic(item):
    return int(item[1:]) % COMMUNITIES


@pytest.fixture(scope="module", params=["replayed", "without times"])
def model_file(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("catalog") / "m.model"
    if request.param == "replayed":
        hetrofair.fit(shop_log(), catalog=shop_catalog(), output=path, embedding_size=16, replay_epochs=2)
    else:
        hetrofair.fit(shop_log().drop(columns="timestamp"), "LocalRidge", catalog=shop_catalog(), output=path)
    return path


@pytest.fixture
def model(model_file):
    return hetrofair.load(model_file)


def test_it_says_what_it_took_and_counts_the_gaps(cli, caplog, refusal):
    planted_log().to_csv("log.csv", index=False)
    items = shop_catalog(130)[2:].assign(url="https://shop.example/x", price=lambda table: table.index * 1.5)
    items.loc[5, ["title", "category", "tags"]] = ""
    pd.concat([items, items[:3], pd.DataFrame({"item_id": ["Total"], "price": [9]})]).to_csv("items.csv", index=False)
    fit = "fit", "log.csv", "--model=LocalRidge", "--output=m.model", "--catalog=items.csv"
    printed = cli(*fit)
    assert "128 items, 10 new" in printed
    assert "Text: title, category, tags. Filters: category, tags" in printed
    assert "2 items of the log are not in it; 1 have no text; 1 have no category" in printed
    assert "3 rows of the catalogue repeat an id" in caplog.text
    assert "Text: title. Filters: price." in cli(*fit, "--text_columns=Title", "--filter_columns=price")
    assert "Did you mean 'title'" in refusal(*fit, "--text_columns=titel")
    assert "None of the catalogue's ids" in refusal(*fit, "--catalog_column=price")


@pytest.mark.parametrize(
    ("first", "near", "far"),
    [
        ("红色跑步鞋男款", "女款跑步鞋", "不锈钢水壶"),
        ("ステンレスの電気ケトル", "電気ケトルとカップ", "ランニングシューズ"),
        ("हिन्दी किताब", "नई किताब", "काली चाय"),
        ("รองเท้าวิ่งสีแดง", "รองเท้าวิ่งผู้หญิง", "กาต้มน้ำ"),
        ("Красный ЧАЙНИК", "чайник белый", "синие туфли"),
    ],
)
def test_text_in_any_script(first, near, far):
    vectors = tf_idf([first, near, far])
    cosines = (vectors @ vectors.T).toarray()[0]
    assert cosines[1] > cosines[2] + 0.15


@pytest.mark.parametrize(("count", "least_found"), [(300, 1.0), (9000, 0.97)])
def test_neighbours_against_the_whole_product(count, least_found):
    """In the larger catalogue, some words are too common to follow to the end."""
    words = np.random.default_rng(0).zipf(1.3, (count, 6)) % 3000
    vectors = TextVectors(tf_idf([" ".join(f"w{word}" for word in row) for row in words]))
    found, exact = vectors.take(np.arange(200)).nearest(vectors, 20), (vectors.words[:200] @ vectors.words.T).toarray()
    np.testing.assert_allclose(found.data, exact[found.nonzero()], atol=1e-5)
    assert found.sum() >= (least_found - 1e-5) * np.sort(exact)[:, -20:].sum()


@pytest.mark.parametrize("log", [planted_log, shop_log])
@pytest.mark.slow
def test_text_gets_weight_where_it_is_all_there_is(log):
    weak = QUICK | {"epochs": 1, "learning_rate": 1e-9, "n_layers": 0, "fair_weights": [0], "new_item_share": 0}
    weak |= {} if log is planted_log else {"lately_weight": 0, "next_items_weight": 0}
    with_text, without = (
        hetrofair.fit(log(), catalog=shop_catalog(), **weak, **more) for more in ({}, {"text_weight": 0})
    )
    assert with_text.figures["fair"]["chosen"]["text_weight"] > 0
    assert with_text.figures["test_result"]["ndcg@20"] > 1.1 * without.figures["test_result"]["ndcg@20"]


@pytest.mark.parametrize("share", [0, slow(0.02), 0.05, slow(0.2)])
@pytest.mark.slow
def test_new_items_get_their_share_spread_among_them_and_to_those_they_suit(model, share):
    model = hetrofair.refresh(shop_log(), model, new_item_share=share)
    for k in (10, 20):
        lists = model.recommend(k=k).assign(exposure=lambda table: 1 / np.log2(table["rank"] + 1))
        new = lists[lists["item_id"].isin(model.new_item_ids)]
        assert new["exposure"].sum() / lists["exposure"].sum() == pytest.approx(share, rel=0.2)
    if share:
        assert new.groupby("item_id")["exposure"].sum().nlargest(10).sum() < new["exposure"].sum() / 2
        assert (new["item_id"].map(topic) == new["user_id"].map(topic)).mean() > 0.9
    assert len(model.recommend_one("u1", allow=model.new_item_ids, k=1000).items) == len(model.new_item_ids)


def test_a_new_item_has_similar_items_reasons_and_a_list_of_its_own(model):
    assert set(model.similar("i501", k=5)["similar_item_id"].map(topic)) == {1}
    assert set(model.similar("i101", k=3, allow=model.new_item_ids)["similar_item_id"].map(topic)) == {1}
    reply = model.recommend_one(history=["i502", "i506"], k=5, explain=True)
    assert (reply.source, set(map(topic, reply.items))) == ("history", {2})
    assert all(because and set(because) <= {"i502", "i506"} for because in reply.because)
    reasons = model.recommend_one(history=["i100", "i103"], allow=["i503"], explain=True).because
    assert reasons[0][0] == "i103"


def test_where_equals_filtering_the_full_ranking(model):
    values = shop_catalog().set_index("item_id")[["category", "tags"]].map(lambda cell: set(cell.split("|")))
    rankings = model.recommend(["u1", "ghost"], {"v": ["i501", "i9"]}, k=10**4), model.similar(["i9", "i501"], k=10**4)
    for seed in range(25):
        generator = random.Random(seed)
        columns = generator.sample(["category", "tags"], generator.randint(1, 2))
        where = {column: generator.sample(model.filter_values[column], generator.randint(0, 2)) for column in columns}
        asked = {"k": generator.choice([3, 500]), "deny": generator.sample(model.item_ids, 30), "where": where}
        passing = [item for item, own in values.iterrows() if all(own[name] & set(where[name]) for name in where)]
        passing = set(passing) - set(asked["deny"])
        found = model.recommend(["u1", "ghost"], {"v": ["i501", "i9"]}, **asked), model.similar(["i9", "i501"], **asked)
        for lists, whole in zip(found, rankings, strict=True):
            key, item = whole.columns[:2]
            expected = whole[whole[item].isin(passing)].groupby(key).head(asked["k"])
            assert lists[[key, item, "score"]].to_numpy().tolist() == expected[[key, item, "score"]].to_numpy().tolist()


def test_where_on_the_command_line_and_over_http(model, model_file, cli, refusal):
    where = {"category": ["tea", "piano"], "tags": "eco"}
    expected = model.recommend_one("u1", where=where)
    command = "recommend", f"--model_file={model_file}", "--users=u1"
    printed = cli(*command, "--where=category=tea", "--where=category=piano", "--where=tags=eco")
    assert [row["item_id"] for row in csv.DictReader(io.StringIO(printed))] == expected.items
    assert cli(*command, "--where=category=tea,piano", "--where=tags=eco") == printed
    assert "category, tags" in refusal(*command, "--where=colour=red")
    with serving(model_file) as client:
        items = client.post("/recommend", json={"user": "u1", "where": where}).json()["items"]
        assert [tuple(item.values()) for item in items] == list(zip(expected.items, expected.scores, strict=True))
        alike = client.post("/similar", json={"item": "i8", "where": where}).json()["items"]
        assert [item["item_id"] for item in alike] == model.similar("i8", where=where)["similar_item_id"].tolist()
        refused = client.post("/recommend", json={"where": {"colour": "red"}})
        assert (refused.status_code, "category, tags" in refused.json()["detail"]) == (422, True)


@pytest.mark.slow
def test_a_catalogue_without_text_or_new_items_changes_no_list_and_only_catalog_bars():
    log = shop_log()
    items = shop_catalog().merge(log[["item_id"]].drop_duplicates())
    plain = hetrofair.fit(log, **RIDGE)
    assert_same_lists(hetrofair.fit(log, catalog=items, text_columns=[], **RIDGE).recommend(), plain.recommend())
    gone = plain.recommend_one("u1", k=3).items
    model = hetrofair.fit(log, catalog=items[~items["item_id"].isin(gone)], only_catalog=True, **RIDGE)
    assert not set(gone) & {*model.recommend(k=1000)["item_id"], *model.similar(k=50)["similar_item_id"]}
    assert model.recommend_one(history=gone).source == "history"


def test_refresh_takes_a_newer_catalogue_or_keeps_the_old(model):
    added = pd.DataFrame([["noon", "tea kettle style3", "tea", "red"]], columns=shop_catalog().columns)
    newer = hetrofair.refresh(shop_log(), model, catalog=pd.concat([shop_catalog(), added]))
    for each in (newer, hetrofair.refresh(shop_log(), newer)):
        assert "noon" in each.recommend_one("u0", where={"tags": "red"}, k=1000).items
        assert "noon" in each.new_item_ids


def test_a_catalogues_text_stays_text(cli):
    planted_log().to_csv("log.csv", index=False)
    items = shop_catalog(140).assign(title=lambda table: "=<script>x</script> " + table["title"])
    items.rename(columns={"tags": "<b>tags"}).to_csv("items.csv", index=False)
    cli("fit", "log.csv", "--model=LocalRidge", "--output=m.model", "--catalog=items.csv", "--page=p.html")
    page = Path("p.html").read_text()
    assert "=&lt;script&gt;x" in page
    assert "<strong>new</strong>" in page
    assert "20 new, with 5." in page or "20 new, with 4." in page
    assert "<script" not in page
    assert "<b>" not in page
    assert ",'=<script>" in cli("recommend", "--model_file=m.model", "--users=u1", "--items_file=items.csv")


def test_serving_needs_neither_an_encoder_nor_scikit_learn(model_file):
    code = (
        "import sys, recbole_hetrofair as h; h.load(sys.argv[1]).recommend(history={'v': ['i501', 'i1']}, explain=True)"
    )
    loaded = python(f"{code}; print(*sys.modules)", model_file).split()
    assert not {"torch", "recbole", "numba", "sklearn", "sentence_transformers"} & set(loaded)


def test_without_the_extra_it_says_what_to_install(refusal, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if name.startswith("sentence") else find(name, *a)
    )
    assert '".[text]"' in refusal("fit", "log.csv", "--output=m.model", "--catalog=items.csv", "--text_model=any")


def test_the_real_encoder_knows_synonyms_and_encodes_a_text_once(monkeypatch, tmp_path):
    name = "sentence-transformers/all-MiniLM-L6-v2"
    try:
        loaded = encoder._load(name)
    except hetrofair.HetroFairError as error:
        pytest.skip(f"the encoder cannot be had: {error}")
    encoded, encode = [], loaded.encode
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(loaded, "encode", lambda texts, **options: encoded.extend(texts) or encode(texts, **options))
    monkeypatch.setattr(encoder, "_load", lambda _: loaded)
    items = shop_catalog(120)[["item_id", "title"]]
    model = hetrofair.fit(planted_log(), "LocalRidge", catalog=items, text_model=name)
    assert sorted(encoded) == sorted(set(items["title"]))
    encoded.clear()
    added = pd.DataFrame({"item_id": ["new"], "title": ["jogging sneakers"]})
    model = hetrofair.refresh(planted_log(), model, catalog=pd.concat([items, added]))
    assert encoded == ["jogging sneakers"]
    assert set(model.similar("new", k=5)["similar_item_id"].map(topic)) == {1}
