"""The lists of a site: for visitors, for a basket and beside one item, with their filters and pages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import COMMUNITIES, shop_catalog, shop_log
from hypothesis import given, settings
from hypothesis import strategies as st
from servers import serving

import recbole_hetrofair as hetrofair

FIT = {"model": "LocalRidge", "replay_prices": [0.3], "accuracy_budget": 0.2}
CATALOG = shop_catalog(430).assign(
    price=lambda items: items.index % 37 + 0.5,
    seller=lambda items: "seller" + (items.index % 7).astype(str),
    promoted=lambda items: np.where(items.index % 11 == 5, "yes", "no"),
)
ITEMS = CATALOG.set_index("item_id")
VISITORS = [f"visitor{number}" for number in range(400)]
EVERYTHING = 1000


def log_with_baskets():
    """A third of the rows come with a partner: the item whose number differs in its last bit, at the same time."""
    log = shop_log(rows=6000, users=300)
    partners = log[::3].assign(item_id=lambda rows: [f"i{int(item[1:]) ^ 1}" for item in rows["item_id"]])
    return pd.concat([log, partners]).sort_values("timestamp", kind="stable")


LOG = log_with_baskets()


@pytest.fixture(scope="module")
def shop_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "shop.model"
    hetrofair.fit(LOG, catalog=CATALOG, output=path, **FIT)
    return path


@pytest.fixture(scope="module")
def shop(shop_file):
    return hetrofair.load(shop_file)


@pytest.fixture(scope="module")
def client(shop_file):
    with serving(shop_file) as running:
        yield running


item_ids = st.integers(0, 429).map("i{}".format)
requests = st.one_of(
    st.fixed_dictionaries({"user": st.sampled_from([None, "stranger", "u1", "u2"])}),
    st.fixed_dictionaries({"history": st.lists(item_ids, min_size=1, max_size=3)}),
    st.fixed_dictionaries({"user": st.sampled_from([None, "u3"]), "basket": st.lists(item_ids, max_size=3)}),
    st.fixed_dictionaries({"item": item_ids, "kind": st.sampled_from(["alike", "next"])}),
)
prices = st.integers(0, 74).map(lambda halves: halves / 2)
sellers = st.lists(st.integers(0, 6).map("seller{}".format), min_size=1, max_size=4)
conditions = {
    "price": st.dictionaries(st.sampled_from(["min", "max", "above", "below"]), prices, max_size=2),
    "seller": st.dictionaries(st.sampled_from(["in", "not"]), sellers),
}
filters = st.fixed_dictionaries(
    {},
    optional={
        "where": st.fixed_dictionaries({}, optional=conditions),
        "deny": st.lists(item_ids, max_size=50),
        "allow": st.lists(item_ids, min_size=20, max_size=200),
    },
)
caps = st.sampled_from([{}, {"seller": 3}])


def listed(model, request, **options):
    """Pairs of item and score."""
    if "item" in request:
        table = model.similar([request["item"]], kind=request["kind"], **options)
        return list(zip(table["similar_item_id"], table["score"], strict=True))
    reply = model.recommend_one(**request, **options)
    return list(zip(reply.items, reply.scores, strict=True))


def passes(item, where=None, deny=(), allow=None):
    price = ITEMS.at[item, "price"]
    seller = ITEMS.at[item, "seller"]
    bounds = (where or {}).get("price", {})
    named = (where or {}).get("seller", {})
    return (
        bounds.get("min", -1) <= price <= bounds.get("max", 99)
        and bounds.get("above", -1) < price < bounds.get("below", 99)
        and seller in named.get("in", [seller])
        and seller not in named.get("not", [])
        and item not in deny
        and (allow is None or item in allow)
    )


@settings(max_examples=80)
@given(request=requests, options=filters, k=st.integers(1, 30))
def test_a_filter_equals_filtering_the_full_ranking(shop, request, options, k):
    ranking = listed(shop, request, k=EVERYTHING)
    assert listed(shop, request, k=k, **options) == [entry for entry in ranking if passes(entry[0], **options)][:k]


@settings(max_examples=40)
@given(request=requests, options=filters, most_per=caps, k=st.integers(1, 12))
def test_pages_join_up_to_one_long_list(shop, request, options, most_per, k):
    pages = [listed(shop, request, k=k, offset=page * k, most_per=most_per, **options) for page in range(3)]
    assert [entry for page in pages for entry in page] == listed(shop, request, k=3 * k, most_per=most_per, **options)


@settings(max_examples=40)
@given(request=requests, options=filters, most_per=caps, offset=st.integers(0, 9))
def test_http_equals_python(shop, client, request, options, most_per, offset):
    options |= {"most_per": most_per, "offset": offset}
    route = "/similar" if "item" in request else "/recommend"
    answer = client.post(route, json=request | options | {"titles": True}).json()
    assert [(entry["item_id"], entry["score"]) for entry in answer["items"]] == listed(shop, request, **options)
    assert all(entry["title"] == ITEMS.at[entry["item_id"], "title"] for entry in answer["items"])
    assert answer["checksum"] == shop.identity["checksum"]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"seller": {"max": 3}}, "needs a column of numbers"),
        ({"price": {"max": "__import__('os').getpid()"}}, "is no number"),
        ({"price": {"maximum": 3}}, "Unknown condition"),
    ],
)
def test_a_wrong_condition_is_named(shop, client, where, message):
    with pytest.raises(hetrofair.HetroFairError, match=message):
        shop.recommend_one(where=where)
    answer = client.post("/recommend", json={"where": where})
    assert (answer.status_code, message in answer.json()["detail"]) == (422, True)


def test_the_command_line_has_ranges_pages_titles_and_a_deny_file_by_user(shop, shop_file, cli):
    where = {"price": {"max": 20}, "seller": {"not": ["seller1"]}}
    usual = {user: shop.recommend_one(user, k=9, where=where).items for user in ("u1", "u2")}
    Path("sent.csv").write_text(f"user_id,item_id\nu1,{usual['u1'][0]}\nu1,{usual['u2'][3]}\n")
    flags = "--where=price<=20", "--where=seller!=seller1", "--deny=sent.csv", "--offset=2", "--k=3", "--titles"
    cli("recommend", f"--model_file={shop_file}", "--users=u1,u2", *flags, "--output=lists.csv")
    table = pd.read_csv("lists.csv")
    unsent = [item for item in usual["u1"][1:] if item != usual["u2"][3]]
    assert table["item_id"].tolist() == unsent[2:5] + usual["u2"][2:5]
    assert table["rank"].tolist() == [3, 4, 5] * 2
    assert table["title"].tolist() == ITEMS.loc[table["item_id"], "title"].tolist()


def test_ids_by_user_are_never_taken_for_items(shop):
    first, second = shop.recommend_one("u1", k=2).items
    assert shop.recommend_one("u1", k=1, deny={"u1": [first], "u2": None}).items == [second]
    assert shop.recommend_one("u1", basket=None, history=None, where={"seller": {"in": None}}).unknown_items == 0
    for name in ("basket", "allow"):
        with pytest.raises(hetrofair.HetroFairError, match="Give a list"):
            shop.recommend_one("u1", **{name: {"u1": [first]}})
    with pytest.raises(hetrofair.HetroFairError, match="name it user_id"):
        shop.recommend_one("u1", deny=pd.DataFrame({"email": ["u1"], "item_id": first}))
    with pytest.raises(hetrofair.HetroFairError, match="none of the users"):
        shop.recommend(deny={"u01": [first]})


def test_a_visitor_with_an_id_gets_a_stable_list_of_their_own(shop):
    lists = shop.recommend(VISITORS).groupby("user_id")["item_id"].agg(list)
    assert all(shop.recommend_one(visitor).items == lists[visitor] for visitor in VISITORS[:5])
    assert lists.explode().nunique() >= 20
    assert shop.recommend_one().items == shop.recommend_one().items
    visitors = shop.figures["visitors"]
    assert visitors["test_result"]["ndcg@20"] >= 0.75 * visitors["baseline_result"]["ndcg@20"]


def test_shares_and_caps_hold_for_visitors(shop):
    lists = hetrofair.refresh(LOG, shop, share={"promoted=yes": 0.3}).recommend(VISITORS, k=20)
    exposure = 1 / np.log2(lists["rank"] + 1)
    is_promoted = lists["item_id"].map(ITEMS["promoted"]) == "yes"
    assert exposure[is_promoted].sum() / exposure.sum() == pytest.approx(0.3, rel=0.15)
    capped = shop.recommend(VISITORS, k=7, most_per={"seller": 1})
    assert (capped["item_id"].map(ITEMS["seller"]).groupby(capped["user_id"]).nunique() == 7).all()


def test_a_basket_gets_its_partners_and_never_itself(shop):
    items = [f"i{number}" for number in range(200, 260, 2)]
    lists = shop.recommend(basket={f"guest of {item}": [item] for item in items}, k=3)
    found = lists.groupby("user_id")["item_id"].agg(set)
    assert np.mean([f"i{int(item[1:]) + 1}" in found[f"guest of {item}"] for item in items]) >= 0.8
    assert set(lists["source"]) == {"basket"}
    everything = shop.recommend_one("u1", basket=items, k=EVERYTHING).items
    assert not {*items, *shop.history_of("u1")} & set(everything)
    ndcg = shop.figures["item_lists"]["basket"]["ndcg"]
    assert ndcg["model"] > ndcg["trending"]


def test_with_repeats_a_basket_is_still_left_out():
    model = hetrofair.fit(shop_log(rows=3000, repeats=0.3), repeats=True, **FIT)
    favourites = model.recommend_one("u1", k=3).items
    assert set(favourites) & set(model.history_of("u1"))
    assert not set(favourites) & set(model.recommend_one("u1", basket=favourites, k=EVERYTHING).items)


def test_alike_items_share_the_topic_and_next_is_the_list_after_one_item(shop):
    alike = shop.similar(k=5)
    topics = alike[["item_id", "similar_item_id"]].map(lambda item: int(item[1:]) % COMMUNITIES)
    assert (topics["item_id"] == topics["similar_item_id"]).mean() >= 0.8
    after = shop.similar(["i250"], kind="next")["similar_item_id"].tolist()
    assert after == shop.recommend_one(history=["i250"]).items
    with pytest.raises(hetrofair.HetroFairError, match="alike"):
        shop.similar(["i250"], kind="like")


def test_a_new_item_passes_gradually_from_its_text_to_its_rows(shop):
    def exposures(model):
        lists = model.recommend(k=20)
        return (1 / np.log2(lists["rank"] + 1)).groupby(lists["item_id"]).sum()

    before = exposures(shop)
    item = before[before.index.isin(shop.new_item_ids)].idxmax()
    log = LOG
    model = shop
    for user in shop.user_ids[:5]:
        row = pd.DataFrame({"user_id": [user], "item_id": item, "timestamp": log["timestamp"].max() + 60})
        log = pd.concat([log, row])
        model = hetrofair.refresh(log, model)
        after = exposures(model)
        assert 1 / 3 <= after[item] / before[item] <= 3
        if len(log) == len(LOG) + 1:
            assert item not in model.recommend_one(k=3).items
        before = after


def test_the_page_shows_a_sample_of_each_list(shop):
    hetrofair.write_page(shop, "shop.html")
    page = Path("shop.html").read_text()
    assert ITEMS.at[shop.recommend_one().items[0], "title"] in page
    assert all(word in page.lower() for word in ("visitor", "basket", "alike", "next"))
