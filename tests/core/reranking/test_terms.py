"""A new term needs one file and one line; and each term equals its formula."""

from collections import defaultdict

import numpy as np
import pytest
import torch
from helpers import COMMUNITIES, QUICK, assert_same_lists, planted_log, shop_log
from toy_term import Together

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking import terms
from recbole_hetrofair.core.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.core.reranking.packed_rows import PackedRows
from recbole_hetrofair.core.reranking.queries import Queries, ranked
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.terms.base import ItemTerm, TermInputs, Timeline
from recbole_hetrofair.models.reranking.reranker import Reranker

# A model that has learned next to nothing, and no LocalRidge, so that the toy term is all there is to gain from.
WEAK = QUICK | {"epochs": 1, "learning_rate": 1e-9, "n_layers": 0, "fair_weights": [0]}


@pytest.fixture
def toy():
    terms.register(Together)
    yield
    del terms.TERMS[Together.name]


def fails(*arguments):
    raise AssertionError("it should have been stored")


def test_a_toy_term_is_searched_and_stored_in_a_checkpoint(toy, quick, monkeypatch):
    result = hetrofair.run(**quick | WEAK, preset="fair", together_power=0.7)
    assert result["fair"]["chosen"]["together_weight"] > 0
    monkeypatch.setattr(Together, "item_to_item", fails)
    assert hetrofair.audit(result["checkpoint"])["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]
    with pytest.raises(hetrofair.HetroFairError, match="item-to-item term"):
        hetrofair.export(result["checkpoint"])


@pytest.mark.parametrize("log", [planted_log, shop_log])
@pytest.mark.slow
def test_a_toy_term_is_stored_in_a_model_file_served_explained_and_refreshed(toy, log):
    rivals = {} if log is planted_log else {"lately_weight": 0, "next_items_weight": 0}
    fitted = hetrofair.fit(log(), output="m.model", **WEAK, **rivals)
    assert fitted.figures["fair"]["chosen"]["together_weight"] > 0
    model = hetrofair.load("m.model")
    assert_same_lists(model.recommend(), fitted.recommend())
    for served in (model, hetrofair.refresh(log(), model)):
        reply = served.recommend_one(history=["i101", "i105"], k=3, explain=True)
        assert {int(item[1:]) % COMMUNITIES for item in reply.items} == {1}
        assert all(set(because) <= {"i101", "i105"} and because for because in reply.because)
        assert int(served.similar("i101", k=1)["similar_item_id"][0][1:]) % COMMUNITIES == 1


def test_a_file_with_an_unregistered_term_says_so(toy):
    hetrofair.fit(planted_log(), "LocalRidge", output="m.model", together_weight=0.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(terms.TERMS, Together.name)
        with pytest.raises(hetrofair.HetroFairError, match="'together', which is not registered"):
            hetrofair.load("m.model")


def test_an_item_term_is_exported(quick, monkeypatch):
    class Parity(ItemTerm):
        name = "parity"
        item_scores = classmethod(lambda cls, evidence: np.arange(evidence.graph.n_items) % 2)

    monkeypatch.setitem(terms.TERMS, Parity.name, Parity)
    result = hetrofair.run(**quick, parity_weight=0.4, price_strength=0.1)
    audited = hetrofair.audit(embeddings=hetrofair.export(result["checkpoint"]), data_path=quick["data_path"])
    assert audited["value"]["ndcg@20"] == pytest.approx(result["test_result"]["ndcg@20"], abs=2e-3)


def test_a_new_setting_leaves_stored_prices_as_they_were(quick, request, monkeypatch):
    result = hetrofair.run(**quick, price_strength=0.2)
    stored = torch.load(result["checkpoint"])
    stored["config"] |= {"blend_lambda": 7.0, "ridge": 3.0}  # of terms that it does not use
    torch.save(stored, "other.pth")
    request.getfixturevalue("toy")
    monkeypatch.setattr(Reranker, "pool", fails)
    assert hetrofair.audit("other.pth")["value"]["pri"] == result["test_result"]["pri"]


@pytest.fixture(scope="module")
def timed():
    """Rows with some equal times, and one burst. Then each row's weight and age, by the formulas."""
    generator = np.random.default_rng(0)
    pairs = generator.integers(1, [30, 25], (400, 2))
    pairs[200:215, 0] = 7
    users, items = np.array(list(dict.fromkeys(map(tuple, pairs)))).T
    times = np.sort(generator.integers(0, 1000, len(users)))
    places = np.array([(2 * np.sum(times < time) + np.sum(times == time)) // 2 for time in times])
    is_near = (users[:, None] == users) & (abs(places[:, None] - places) <= len(users) // 100)
    weights = np.minimum(1, 3 / is_near.sum(axis=1))
    assert weights.min() < 1
    ages = np.array([weights[times > time].sum() + weights[times == time].sum() / 2 for time in times]) / weights.sum()
    fitted = FittedTerms(TermInputs(BipartiteGraph(users, items, 30, 25), {}, Timeline(users, items, times)))
    return users, items, weights, ages, fitted


def test_trends_and_age_equal_their_formulas(timed):
    _, items, weights, ages, fitted = timed
    recency = weights * 2 ** (-ages / 0.1)
    counts = np.array([recency[items == item].sum() - recency[items == item].max() for item in range(1, 25)])
    np.testing.assert_allclose(fitted.get("long_trend").values[1:], np.log(counts / counts.mean() + 0.3), atol=1e-5)
    first = [ages[items == item][0] for item in range(1, 25)]
    np.testing.assert_allclose(fitted.get("age").values[1:], np.log(np.array(first) + 0.003), atol=1e-5)


def test_what_comes_next_and_lately_equal_their_formulas(timed, monkeypatch):
    monkeypatch.setattr(PackedRows, "of", SparseRows.of)  # packing rounds, and has a test of its own
    users, items, weights, ages, fitted = timed
    x, sequences = np.zeros((30, 25)), defaultdict(list)
    follows, recent = np.zeros((25, 25)), np.zeros((30, 25))
    for user, item, weight, age in zip(users, items, weights, ages, strict=True):
        for gap, earlier in enumerate(sequences[user][::-1][:5], 1):
            follows[earlier, item] += 1 / gap
        sequences[user].append(item)
        x[user, item], recent[user, item] = 1, weight * 2 ** (-age / 0.05) * (age < 0.3)
    damping = np.sqrt(x.sum(0) + 5)
    lately = x.T @ (recent / np.sqrt(x.sum(1) + 5)[:, None]) / damping[:, None] / np.sqrt(1 + recent.sum(0))
    history = np.array([3, 9, 4])
    query = Queries(ranked([history]), x.sum(0))
    for name, matrix, power in (("next_items", follows / np.outer(damping, damping), 1), ("lately", lately, 0.5)):
        expected = np.array([3.0, 2, 1]) ** -power @ matrix[history]
        expected[history] = 0
        np.testing.assert_allclose(
            fitted.get(name).comparable_scores(query)[0] ** 2, expected / expected.max(), atol=1e-5
        )
