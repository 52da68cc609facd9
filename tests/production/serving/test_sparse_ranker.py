"""The sparse ranker against whole rows of scores."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import shop_catalog, shop_log
from hypothesis import given, settings
from hypothesis import strategies as st

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.reranking.packed_rows import PackedRows
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.production.backtest.scored_contender import mean_ranks
from recbole_hetrofair.production.serving import lists, reached_items

CATALOG = shop_catalog(430).assign(seller=lambda items: "seller" + (items.index % 7).astype(str))
LOG = shop_log(rows=5000, users=400)
FIT = {"model": "LocalRidge", "replay_prices": [0.3], "accuracy_budget": 0.2}
TERMS = ("local_ridge", "recent_ridge", "next_items", "lately")
USERS = ["u1", "u2", "u3", "stranger", "another stranger"]


def sparse(content):
    with mock.patch.object(lists, "LEAST_ITEMS_FOR_SPARSE_RANKER", 0):
        return hetrofair.Recommender(content)


@pytest.fixture(scope="module")
def shop():
    return hetrofair.fit(LOG, catalog=CATALOG, **FIT)


@pytest.fixture(scope="module")
def without_new_items(shop):
    return hetrofair.refresh(LOG, shop, catalog=CATALOG[CATALOG["item_id"].isin(LOG["item_id"])])


def made_up(shop, seed, weights):
    """The shop with sparse random matrices. Its numbers are so coarse that many scores tie."""
    generator = np.random.default_rng(seed)
    arrays = dict(shop.content.arrays)
    n_items = len(arrays["popularity"])
    for name in ("weights", "next_items", "lately"):
        cells = generator.integers(-1, 3, (n_items, n_items)) * (generator.random((n_items, n_items)) < 0.01)
        arrays = {key: array for key, array in arrays.items() if not key.startswith(f"{name}.")}
        arrays |= (PackedRows if seed % 2 else SparseRows).of(sp.csr_matrix(cells)).as_arrays(name)
    arrays["popularity"] = generator.integers(1, 4, n_items, np.int32)
    arrays["unlisted"] = generator.integers(1, n_items, 20)
    for name in ("prices", "age.values"):
        arrays[name] = generator.integers(0, 3, n_items).astype(np.float32)
    blend = shop.content.scoring["blend"] | {
        "weights": dict(zip(TERMS, weights, strict=True)) | {"age": 0.5},
        "visitor_weights": {"age": 1.0},
        "basket_weights": dict(zip(TERMS, weights[::-1], strict=True)),
        "rotation": 0.1,
    }
    scoring = shop.content.scoring | {"blend": blend}
    return shop.content._replace(arrays=arrays, description=shop.content.description | {"scoring": scoring})


item_ids = st.sampled_from(sorted(set(LOG["item_id"])))
options = st.fixed_dictionaries(
    {"k": st.integers(1, 40)},
    optional={
        "offset": st.integers(0, 400),
        "deny": st.lists(item_ids, max_size=60) | st.fixed_dictionaries({"u1": st.lists(item_ids, max_size=60)}),
        "where": st.just({"seller": {"not": ["seller1", "seller2"]}}),
        "allow": st.lists(item_ids, max_size=100),
        "most_per": st.dictionaries(st.sampled_from(["seller", "tags"]), st.integers(1, 5)),
        "basket": st.lists(item_ids, min_size=1, max_size=3),
    },
)


@settings(max_examples=100)
@given(seed=st.integers(0, 99), weights=st.tuples(*[st.sampled_from([-1.0, -0.5, 0.5, 2.0])] * 4), options=options)
@pytest.mark.slow
def test_it_equals_whole_rows_with_negative_weights_filters_caps_and_ties(without_new_items, seed, weights, options):
    content = made_up(without_new_items, seed, weights)
    model = sparse(content)
    assert model.responder.lists.sparse_ranker.covers(model.responder.query("u1"))
    expected = hetrofair.Recommender(content).recommend(USERS, **options)
    for most_sorted_anew in (0, 1000):  # a filter is met by a walk down all items, or by sorting those that pass
        with mock.patch.object(reached_items, "MOST_ITEMS_SORTED_ANEW", most_sorted_anew):
            pd.testing.assert_frame_equal(model.recommend(USERS, **options), expected, check_exact=True)


def test_it_equals_whole_rows_with_new_items(shop):
    pd.testing.assert_frame_equal(sparse(shop.content).recommend(k=20), shop.recommend(k=20), check_exact=True)


@pytest.fixture(scope="module", params=["new items", "repeats"])
def real(request, shop):
    """With a share, a cold-start ramp and new items; or with repeats."""
    if request.param == "repeats":
        return hetrofair.fit(shop_log(rows=3000, repeats=0.3), repeats=True, **FIT)
    first_row = pd.DataFrame({"user_id": ["u5"], "item_id": shop.new_item_ids[-1], "timestamp": LOG["timestamp"].max()})
    model = hetrofair.refresh(pd.concat([LOG, first_row]), shop, share="seller=seller3:0.3")
    assert {"bonuses", "new.prices"} <= model.content.arrays.keys()
    assert model.content.scoring["settings"]["hand_over"]
    return model


@pytest.mark.parametrize("options", [{}, {"basket": ["i200"]}, {"deny": ["i420", "i390"], "k": 500}], ids=str)
def test_fitted_models_give_the_same_lists(real, options):
    """Bonuses are added in another order, so two items may swap where their scores all but tie."""
    users = [*real.user_ids[:40], "stranger"]
    found = sparse(real.content).recommend(users, **options)
    expected = real.recommend(users, **options)
    assert found["score"].to_numpy() == pytest.approx(expected["score"].to_numpy(), abs=1e-3)
    assert (found["item_id"] == expected["item_id"]).mean() > 0.99


def test_the_backtests_ranks_are_those_of_whole_rows(without_new_items, real):
    with_ties = made_up(without_new_items, 0, (1.0, -0.5, 2.0, 1.0))
    for content, tolerance in ((with_ties, 0), (real.content, 1)):
        responder = sparse(content).responder
        query = responder.query("u1")
        (row,) = responder.scorer.scores([query], None)
        items = np.arange(1, len(row))
        found = responder.lists.sparse_ranker.mean_ranks(query, items)
        assert found == pytest.approx(mean_ranks(row, items), abs=tolerance)


def test_a_fit_through_it_judges_alike(monkeypatch):
    expected = hetrofair.fit(LOG, **FIT)
    monkeypatch.setattr(lists, "LEAST_ITEMS_FOR_SPARSE_RANKER", 0)
    found = hetrofair.fit(LOG, **FIT)
    assert found.figures["test_result"] == pytest.approx(expected.figures["test_result"], abs=0.01)
