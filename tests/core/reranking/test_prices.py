"""Exposure prices and the popularity term against their formulas."""

from pathlib import Path

import numpy as np
import pytest
from helpers import build, for_model, interactions_of, scores_of
from hypothesis import given
from hypothesis import strategies as st

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.reranking.selection import top_lists


@pytest.mark.parametrize(
    ("name", "curve"), [("log", lambda e: np.log(e + 0.1)), ("saturating", lambda e: 2 * (e - 1) / (e + 1))]
)
def test_prices_equal_a_direct_calculation(quick, name, curve):
    _, data, plain = build("HetroFair", **quick)
    priced = build("HetroFair", **quick, price_strength=0.1, price_curve=name, price_places=5)[2]
    scores = np.ma.array(scores_of(plain)[1:, 1:], mask=interactions_of(data)[1:, 1:] > 0)
    centred = (scores - scores.mean(1)[:, None]).filled(-np.inf)
    relevance, exposure = centred / np.sort(centred)[:, -5:].mean(1, keepdims=True), np.ones(120)
    for step in range(40):
        lists = np.argsort(0.1 * curve(exposure) - relevance)[:, :5]
        found = np.bincount(lists.ravel(), np.tile(1 / np.log2(np.arange(5) + 2), len(lists)), 120)
        exposure += 2 / (step + 3) * (found / found.mean() - exposure)
    expected = relevance - 0.1 * curve(exposure)
    np.testing.assert_allclose(scores_of(priced)[1:, 1:][~scores.mask], expected[~scores.mask], atol=1e-3)


def test_the_popularity_term_equals_its_formula(quick):
    _, data, plain = build("HetroFair", **quick)
    x = interactions_of(data)[1:, 1:]
    scores = np.ma.array(scores_of(plain)[1:, 1:], mask=x > 0)
    expected = (scores.data - scores.mean(1).data[:, None]) / scores.std(1).data[:, None] + 0.8 * np.log1p(x.sum(0))
    np.testing.assert_allclose(
        scores_of(build("HetroFair", **quick, popularity_weight=0.2)[2])[1:, 1:], expected, atol=1e-3
    )


@pytest.mark.parametrize("model", ["HetroFair", "LocalRidge", "BPR", "EASE"])
def test_prices_even_out_exposure_on_any_model(quick, model):
    # BPR gives a community of HetroFair's users one and the same list, which no price for each item can spread.
    training = quick | {"epochs": 30} | ({"preset": "fast"} if model == "HetroFair" else {})
    settings = for_model("LocalRidge" if model == "EASE" else model, training) | {"topk": 5, "price_places": 5}
    free, priced = (hetrofair.run(model, **settings, price_strength=value)["groups"] for value in (0, 0.3))
    assert priced["exposuregini@5"] < free["exposuregini@5"] - 0.05


@pytest.mark.parametrize(("model", "sparse"), [("LocalRidge", {"n_neighbours": 5}), ("ItemKNN", {"k": 3})])
def test_an_item_without_evidence_does_not_rise_on_its_price(quick, model, sparse):
    plain, priced = (
        scores_of(build(model, **for_model("LocalRidge", quick), **sparse, price_strength=s)[2]) for s in (0, 5)
    )
    for own, final in zip(plain[1:, 1:], priced[1:, 1:], strict=True):
        assert final[own > 1e-9].min() > final[own <= 1e-9].max()


@pytest.mark.parametrize(
    ("settings", "features"),
    [
        ({}, 17),
        ({"model": "BPR"}, 17),
        ({"popularity_weight": 0.2}, 19),
        ({"popularity_weight": -0.1, "alpha": 0.2}, 38),
    ],
)
def test_the_price_is_one_more_feature_of_an_export(quick, settings, features):
    result = hetrofair.run(**quick, **settings, price_strength=0.2)
    vectors = hetrofair.export(result["checkpoint"])
    assert vectors.shape[1] == 2 + features
    audited = hetrofair.audit(embeddings=vectors, data_path=quick["data_path"])["value"]
    assert audited[list(result["test_result"])].to_dict() == result["test_result"]


def test_stock_recbole_prices_the_weights_that_it_keeps(quick, quick_start):
    settings = quick | {"price_strength": 0.2, "show_progress": False}
    result = quick_start.run_recbole("BPR", config_dict=settings)["test_result"]
    assert hetrofair.audit(next(Path("saved").iterdir()))["value"]["pri"] == result["pri"]


@given(st.integers(0, 10**6), st.integers(1, 900), st.integers(1, 30), st.sampled_from([2, 20, 10**6]))
def test_top_lists_equal_a_full_sort(seed, width, k, levels):
    generator = np.random.default_rng(seed)
    scores, popularity = (
        generator.integers(levels, size=(3, width)).astype(np.float32),
        generator.integers(4, size=width),
    )
    scores[generator.random(scores.shape) < generator.random()] = -np.inf
    for row, items, values in zip(scores, *top_lists(scores, k, popularity), strict=True):
        expected = np.lexsort((-popularity, -row))[:k]
        assert items[values > -np.inf].tolist() == expected[row[expected] > -np.inf].tolist()
