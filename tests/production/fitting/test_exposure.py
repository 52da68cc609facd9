"""The tail lift, small providers, shares and caps, judged on the lists that are served."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAULTS, planted_log, shop_catalog, shop_log, slow
from hypothesis import given
from hypothesis import strategies as st
from servers import serving

import recbole_hetrofair as hetrofair
from recbole_hetrofair.production.fitting import targets

QUICK = {"model": "LocalRidge", "replay_prices": [0.3]}
SELLER = "<script>alert(1)</script> & =Sons"


@pytest.fixture(scope="module")
def skewed():
    """A few items have most interactions, and models show them even more."""
    generator = np.random.default_rng(0)
    weights = 1 / np.arange(3, 603)
    items = generator.choice(600, 14_000, p=weights / weights.sum())
    users = generator.integers(1500, size=len(items))
    return pd.DataFrame({"user_id": users, "item_id": [f"i{item}" for item in items], "time": range(len(items))})


@pytest.fixture(scope="module")
def catalog():
    """Its last 20 items are new."""
    items = shop_catalog(620)
    number = items.index
    return items.assign(
        seller=np.where(number < 30, SELLER, [f"seller {each % 9}" for each in number]),
        promoted=np.where((number > 200) & (number % 5 == 0), "yes", "no"),
        launch=np.where(number >= 600, "yes", "no"),
        single=np.where(number == 300, "yes", ""),
    )


def exposure_of(lists, items):
    weights = 1 / np.log2(lists["rank"] + 1)
    return weights[lists["item_id"].isin(items)].sum() / weights.sum()


@pytest.mark.slow
def test_a_lift_closes_its_part_of_the_gap(skewed):
    gaps = []
    for lift in (0, 0.5, 1):
        bands = hetrofair.fit(skewed, "LocalRidge", fair_prices=[0], tail_lift=lift).figures["exposure"]["bands"]
        gaps.append(sum(band["demand"] - band["exposure"] for band in bands if band["up_to"] > 0.05))
    assert gaps[1] == pytest.approx(gaps[0] / 2, abs=0.05)
    assert abs(gaps[2]) < 0.07 < gaps[1]


@pytest.mark.parametrize("split", [{}, slow({"split": "random"})])
def test_fit_chooses_a_lift_within_the_budget(skewed, split):
    search = hetrofair.fit(skewed, accuracy_budget=0.3, **QUICK, **split).figures["fair"]
    assert search["chosen"]["tail_lift"] > 0
    assert search["chosen"]["ndcg"] >= 0.7 * search["curve"][0]["ndcg"]


def test_nothing_is_lifted_where_the_gap_is_small():
    chosen = hetrofair.fit(shop_log(), accuracy_budget=0.3, **QUICK).figures["fair"]["chosen"]
    assert chosen["popularitygap"] < 0.05
    assert chosen["tail_lift"] == 0


def test_a_run_lifts_only_on_request_and_its_checkpoint_keeps_the_lift(skewed):
    hetrofair.convert(skewed, "shop")
    plain = hetrofair.run("LocalRidge", "shop", preset="fair")
    assert "tail_lift" not in plain["fair"]["chosen"]
    lifted = hetrofair.run("LocalRidge", "shop", tail_lift=1)
    gap = lifted["groups"]["popularitygap@20"]
    assert gap < 0.6 * hetrofair.run("LocalRidge", "shop")["groups"]["popularitygap@20"]
    assert hetrofair.audit(lifted["checkpoint"])["value"]["popularitygap@20"] == gap


def test_one_id_cannot_use_the_lift(skewed):
    model = hetrofair.fit(skewed, tail_lift=1, **QUICK)
    planted = pd.DataFrame({"user_id": -1, "item_id": [f"planted{number}" for number in range(10)], "time": 14_000})
    lists = hetrofair.refresh(pd.concat([skewed, planted]), model).recommend(model.user_ids)
    assert lists["item_id"].str.startswith("planted").mean() <= 0.01


@pytest.mark.parametrize(("column", "share"), [slow("promoted", 0.02), ("promoted", 0.3), slow("launch", 0.1)])
@pytest.mark.slow
def test_a_share_is_met_for_other_users_and_after_a_refresh(skewed, catalog, monkeypatch, column, share):
    monkeypatch.setattr(targets, "MOST_USERS", 700)
    items = catalog["item_id"][catalog[column] == "yes"]
    model = hetrofair.fit(skewed[:13_000], catalog=catalog, share=f"{column}=yes:{share}", tail_lift=0, **QUICK)
    for served in (model, hetrofair.refresh(skewed, model)):
        histories = {f"stranger {user}": served.history_of(user)[1:] for user in served.user_ids[::2]}
        assert exposure_of(served.recommend(k=20), items) == pytest.approx(share, rel=0.1)
        assert exposure_of(served.recommend(history=histories, k=20), items) == pytest.approx(share, rel=0.25)


@pytest.mark.slow
def test_a_refresh_can_start_and_end_a_promotion(skewed, catalog, caplog):
    model = hetrofair.fit(skewed, catalog=catalog, filter_columns=["promoted"], tail_lift=0, **QUICK)
    promoting = hetrofair.refresh(skewed, model, share={"promoted=yes": 0.2})
    items = catalog["item_id"][catalog["promoted"] == "yes"]
    assert exposure_of(promoting.recommend(k=20), items) == pytest.approx(0.2, rel=0.05)
    assert hetrofair.refresh(skewed, promoting, share=[]).recommend().equals(model.recommend())
    hetrofair.refresh(skewed, promoting, catalog=catalog.assign(promoted="no"))
    assert "No item is left for the share of promoted=yes" in caplog.text


def test_a_share_is_met_without_times_and_on_a_dataset(catalog):
    items = catalog["item_id"][catalog["category"] == "tea"]
    hetrofair.convert(planted_log(), "planted")
    for source in ({"source": planted_log()}, {"dataset": "planted"}):
        model = hetrofair.fit(**source, catalog=catalog[:120], share="category=tea:0.5", **QUICK)
        assert exposure_of(model.recommend(k=20), items) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--share=promoted=yes:0.6", "--share=promoted=no:0.6"], "contradict each other"),
        (["--share=single=yes:0.5"], "its 1 items reach at most 0.142"),
        (["--share=promoted=maybe:0.1"], "No item of the catalogue passes"),
        (["--share=promotd=yes:0.1"], "promoted"),
        (["--share=promoted=yes"], "lacks a share"),
        (["--share=promoted=yes:10"], "between 0 and 1"),
        (["--most_per=seller"], "brand:2"),
        (["--provider_column=nope"], "seller"),
    ],
)
def test_a_bad_guarantee_is_refused(catalog, refusal, flags, message):
    planted_log().to_csv("log.csv", index=False)
    catalog.to_csv("items.csv", index=False)
    assert message in refusal("fit", "log.csv", "--catalog=items.csv", "--output=m.model", *flags)


@pytest.mark.slow
def test_small_providers_get_their_demand_and_the_summary_and_page_say_so(skewed, catalog, cli):
    skewed.to_csv("log.csv", index=False)
    catalog.to_csv("items.csv", index=False)
    fit = "fit", "log.csv", "--catalog=items.csv", "--provider_column=seller", "--model=LocalRidge", "--tail_lift=0"
    printed = cli(*fit, "--replay_prices=[]", "--output=m.model", "--page=p.html")
    met = hetrofair.load("m.model").figures["exposure"]["providers"]
    assert met["smallproviderexposure"] == pytest.approx(met["smallproviderdemand"], rel=0.15)
    cli(*fit, "--replay_prices=[]", "--output=m.model", "--small_provider_share=0")
    reported = hetrofair.load("m.model").figures["exposure"]["providers"]
    assert reported["smallproviderexposure"] < 0.5 * reported["smallproviderdemand"]
    page = Path("p.html").read_text()
    for text in (printed, page):
        assert "The 9 small providers of 10 have" in text
        assert "The long tail, all but the most popular 20% of the items" in text
    assert "pru" not in printed
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


@pytest.fixture(scope="module")
def capped(catalog, tmp_path_factory):
    path = tmp_path_factory.mktemp("capped") / "m.model"
    hetrofair.fit(shop_log(), catalog=catalog, output=path, most_per="seller:1", **QUICK)
    return path


def walk(ranking, catalog, most_per, k):
    rows = catalog.set_index("item_id")
    counts = Counter()
    listed = []
    for item in ranking:
        values = [(column, value) for column in most_per for value in rows[column][item].split("|")]
        if len(listed) < k and all(counts[value] < most_per[value[0]] for value in values):
            counts.update(values)
            listed.append(item)
    return listed


@given(
    most_per=st.dictionaries(st.sampled_from(["seller", "category", "tags"]), st.integers(1, 6), min_size=1),
    k=st.integers(1, 30),
    user=st.integers(0, 160),
    where=st.sampled_from([None, {"tags": "red"}]),
)
@pytest.mark.slow
def test_a_cap_equals_a_walk_down_the_full_ranking(capped, catalog, most_per, k, user, where):
    model = hetrofair.load(capped)
    ranking = model.recommend_one(f"u{user}", k=1000, where=where, most_per={}).items
    assert model.recommend_one(f"u{user}", k=k, where=where, most_per=most_per).items == walk(
        ranking, catalog, most_per, k
    )
    ranking = model.similar("i200", k=1000, where=where, most_per={})["similar_item_id"]
    found = model.similar("i200", k=k, where=where, most_per=most_per)["similar_item_id"].tolist()
    assert found == walk(ranking, catalog, most_per, k)


def test_a_cap_is_the_same_in_a_batch_on_the_command_line_and_over_http(capped, catalog, cli):
    model = hetrofair.load(capped)
    assert model.recommend_one("u1").items == model.recommend_one("u1", most_per={"seller": 1}).items
    expected = model.recommend_one("u1", most_per={"category": 3}).items
    assert model.recommend(["u1", "u2"], most_per={"category": 3})["item_id"].tolist()[:10] == expected
    printed = cli("recommend", f"--model_file={capped}", "--users=u1", "--most_per=category:3")
    assert [line.split(",")[1] for line in itertools.islice(printed.splitlines(), 1, None)] == expected
    with serving(capped) as client:
        answer = client.post("/recommend", json={"user": "u1", "most_per": {"category": 3}}).json()
        assert client.post("/recommend", json={"most_per": {"nope": 1}}).status_code == 422
    assert [item["item_id"] for item in answer["items"]] == expected


@pytest.mark.slow
def test_dead_stock_changes_little():
    log = pd.read_csv(FAULTS / "shop.csv")
    dead_ids = [f"dead {number}" for number in range(3000)]
    dead = log[:1000].sample(len(dead_ids), replace=True, random_state=0).assign(item_id=dead_ids)
    settings = {"accuracy_budget": 0.2, "replay_prices": [0.3, 0.65, 1.3], "fair_lifts": [0, 1]}
    plain, with_dead = (hetrofair.fit(rows, "LocalRidge", **settings) for rows in (log, pd.concat([dead, log])))
    gaps = [model.figures["groups"]["popularitygap@20"] for model in (plain, with_dead)]
    assert gaps[1] == pytest.approx(gaps[0], abs=0.03)
    lists = with_dead.recommend(k=20)
    assert exposure_of(lists, dead_ids) < 0.01
    assert lists["item_id"].nunique() == pytest.approx(plain.recommend(k=20)["item_id"].nunique(), rel=0.15)
