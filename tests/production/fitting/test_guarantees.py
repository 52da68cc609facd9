"""Shares, caps, providers and new items together: each is met in the served lists, or the command refuses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import recbole_hetrofair as hetrofair
from examples import make_shop

QUICK = {"model": "LocalRidge", "replay_prices": [0.3], "tail_lift": 0}
COLUMNS = ["category", "brand", "seller", "promoted"]


@pytest.fixture(scope="module")
def shop():
    """The orders and the items of the docs' shop, with fewer orders."""
    generator = np.random.default_rng(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(make_shop, "N_ORDERS", 4000)
        items = make_shop.make_items(generator)
        return make_shop.make_orders(items, generator), items


@pytest.fixture(scope="module")
def model(shop):
    orders, items = shop
    return hetrofair.fit(
        orders, catalog=items, filter_columns=COLUMNS, provider_column="seller", small_provider_share=0, **QUICK
    )


def served(model, items, users=None):
    """Top-20 lists with the catalogue's columns, and each place's share of all exposure."""
    lists = model.recommend(users, k=20).merge(items, on="item_id")
    weights = 1 / np.log2(lists["rank"] + 1)
    return lists.assign(exposure=weights / weights.sum(), is_new=lists["item_id"].isin(model.new_item_ids))


def share_of(lists, condition):
    column, value = condition.split("=")
    return lists["exposure"][lists[column] == value].sum()


def new_share(lists):
    return lists["exposure"][lists["is_new"]].sum()


def least(share):
    """The tolerance that the docs state."""
    return 0.95 * share - 0.002


@settings(max_examples=8)
@given(
    shares=st.dictionaries(
        st.sampled_from(["promoted=yes", "seller=Acme", "category=paper"]), st.sampled_from([0.1, 0.2, 0.5]), max_size=2
    ),
    most_per=st.dictionaries(st.sampled_from(["category", "seller", "brand"]), st.sampled_from([2, 5]), max_size=2),
    small_provider_share=st.sampled_from([0, None, 0.7]),
    new_item_share=st.sampled_from([0.05, 0, 0.3]),
)
@pytest.mark.slow
def test_each_combination_is_met_or_refused(shop, model, shares, most_per, small_provider_share, new_item_share):
    orders, items = shop
    guarantees = {"small_provider_share": small_provider_share, "new_item_share": new_item_share}
    try:
        refreshed = hetrofair.refresh(orders, model, share=shares, most_per=most_per, **guarantees)
    except hetrofair.HetroFairError as error:
        refusal = str(error)
    else:
        refusal = None
    event(f"refused: {refusal is not None}")
    if refusal is not None:
        assert "cannot be met" in refusal or "contradict" in refusal
        assert most_per or sum(shares.values()) + new_item_share >= 0.5, refusal
        return
    lists, visitor = served(refreshed, items), served(refreshed, items, ["a stranger"])
    printed = {share["name"]: share["met"] for share in refreshed.figures.get("shares", [])}
    for condition, share in shares.items():
        assert printed[condition] == pytest.approx(share_of(lists, condition), abs=1e-3)
        assert printed[condition] >= least(share)
    for column, limit in most_per.items():
        assert max(each.groupby(["user_id", column]).size().max() for each in (lists, visitor)) <= limit
    assert refreshed.figures["new_item_share"] == pytest.approx(new_share(lists), abs=1e-3)
    assert new_share(lists) == pytest.approx(new_item_share, rel=0.1, abs=0.005)
    if small_provider_share != 0:
        with_sellers = orders.merge(items, on="item_id")
        large = with_sellers.drop_duplicates(["user_id", "item_id"])["seller"].value_counts().index[:3]
        demand = 1 - with_sellers["seller"][-600:].isin(large).mean()
        assert lists["exposure"][~lists["seller"].isin(large)].sum() >= (
            least(0.7) if small_provider_share else 0.85 * demand
        )


def test_a_share_beyond_its_cap_is_refused_with_what_the_cap_allows(shop, refusal):
    for name, table in zip(("orders.csv", "items.csv"), shop, strict=True):
        table.to_csv(name, index=False)
    fit = "fit", "orders.csv", "--model=LocalRidge", "--catalog=items.csv", "--output=m.model"
    assert "at most 0.232 under --most_per=seller:2" in refusal(*fit, "--share=seller=Acme:0.25", "--most_per=seller:2")
    assert not Path("m.model").exists()


def test_new_items_and_a_share_that_need_more_than_all_exposure_are_refused(shop, model):
    model.save("m.model")
    before = Path("m.model").read_bytes()
    is_old = ~shop[1]["item_id"].isin(model.new_item_ids)
    catalog = shop[1].assign(promoted=np.where(is_old & (shop[1].index % 2 == 0), "yes", "no"))
    with pytest.raises(hetrofair.HetroFairError, match="cannot be met"):
        hetrofair.refresh(shop[0], "m.model", catalog=catalog, new_item_share=0.5, share={"promoted=yes": 0.8})
    assert Path("m.model").read_bytes() == before


@pytest.mark.slow
def test_under_a_cap_new_items_keep_their_share_and_ramp_up_within_their_limits(shop, model):
    orders, items = shop
    capped = hetrofair.refresh(orders, model, most_per={"category": 4})
    lists = served(capped, items)
    assert new_share(lists) == pytest.approx(0.05, rel=0.05)
    while_new = lists[lists["is_new"]].groupby("item_id")["exposure"].sum().nlargest(3)
    for n_users, factor in ((1, 1.1), (3, 1.3)):
        first_rows = [(f"{user + 1:03}", item) for item in while_new.index for user in range(n_users)]
        first_rows = pd.DataFrame(first_rows, columns=["user_id", "item_id"]).assign(
            timestamp=orders["timestamp"].max()
        )
        later = served(hetrofair.refresh(pd.concat([orders, first_rows]), capped), items)
        ratios = later.groupby("item_id")["exposure"].sum()[while_new.index] / while_new
        assert ratios.between(0.9 / factor, 1.1 * factor).all(), ratios


def test_the_new_items_share_holds_for_the_users_whom_they_suit_best(shop, model):
    """All new items are of one category, as when a line is launched and its fans are the ones who come."""
    orders, items = shop
    catalog = items[items["item_id"].isin(orders["item_id"]) | (items["category"] == "paper")]
    lists = served(hetrofair.refresh(orders, model, catalog=catalog), items)
    favourites = orders.merge(items, on="item_id").groupby("user_id")["category"].agg(lambda each: each.mode()[0])
    of_fans = lists[lists["user_id"].map(favourites) == "paper"]
    assert new_share(of_fans) / of_fans["exposure"].sum() == pytest.approx(0.05, abs=0.015)


def test_visitors_get_a_large_share_beside_small_providers(shop, model):
    orders, items = shop
    refreshed = hetrofair.refresh(orders, model, share={"promoted=yes": 0.6}, small_provider_share=None)
    anonymous = pd.DataFrame({"item_id": refreshed.recommend_one(k=20).items}).merge(items, on="item_id")
    weights = 1 / np.log2(anonymous.index + 2).to_numpy()
    assert weights @ (anonymous["promoted"] == "yes") / weights.sum() >= least(0.6)
    strangers = served(refreshed, items, [f"stranger {number}" for number in range(200)])
    assert share_of(strangers, "promoted=yes") >= least(0.6)


def test_a_large_providers_share_that_leaves_too_little_for_the_small_ones_is_refused(shop, model):
    with pytest.raises(hetrofair.HetroFairError, match=r"cannot be met.*Beside"):
        hetrofair.refresh(shop[0], model, share={"seller=Acme": 0.6}, small_provider_share=None)


@pytest.mark.slow
def test_a_cap_counts_whole_paths(shop, model):
    orders, items = shop
    catalog = items.assign(category="Shop > " + items["category"])
    catalog.loc[::2, "category"] += " > sale"
    refreshed = hetrofair.fit(orders, catalog=catalog, most_per={"category": 2}, **QUICK)
    lists = served(refreshed, catalog)
    assert lists.groupby("user_id").size().min() == 20
    assert lists.groupby(["user_id", "category"]).size().max() == 2
    assert len(refreshed.recommend_one("ann", where={"category": "Shop > paper"}).items) == 4
