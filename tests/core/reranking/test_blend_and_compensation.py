"""PC and the item-to-item term against direct calculations."""

import numpy as np
import pytest
import torch
from helpers import build, interactions_of, scores_of

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.ease import ItemToItem


def ease(x, regularisation):
    p = np.linalg.inv(x.T @ x + regularisation * np.eye(x.shape[1]))
    return x @ (np.eye(len(p)) - p / np.diag(p))


@pytest.mark.parametrize(("model", "prefix"), [("PC", ""), ("HetroFair", ""), ("BPR", "pc_")])
def test_pc_equals_its_formula(quick, model, prefix):
    _, data, plain = build(model, **quick, **{f"{prefix}alpha": 0.0})
    compensated = build(model, **quick, **{f"{prefix}alpha": 0.7, f"{prefix}beta": 0.3})[2]
    x, scores = interactions_of(data)[1:, 1:], scores_of(plain)[1:, 1:]
    c = (scores * 0.3 + 0.7) / np.maximum(x.sum(0), 1)
    ratio = np.linalg.norm(scores * (1 - x), axis=1) / np.linalg.norm(c * (1 - x), axis=1)
    np.testing.assert_allclose(scores_of(compensated)[1:, 1:], scores + 0.7 * c * ratio[:, None], atol=1e-5)


def test_the_item_to_item_term_is_ease_across_its_blocks():
    generator = np.random.default_rng(0)
    graph = BipartiteGraph(*generator.integers(600, size=(2, 9000)), 600, 600)
    scores = ItemToItem(graph, 20.0, 1.0).scores(torch.arange(600))
    np.testing.assert_allclose(scores, ease(graph.matrix.toarray().astype(float), 20), atol=1e-5)


def test_the_blend_mixes_scores_standardised_for_each_user(quick):
    _, data, plain = build("HetroFair", **quick)
    blended, x = build("HetroFair", **quick, blend_weight=0.7, blend_lambda=9.0)[2], interactions_of(data)[1:, 1:]

    def standardised(scores):
        candidates = np.ma.array(scores, mask=x > 0)
        return (scores - candidates.mean(1).data[:, None]) / candidates.std(1).data[:, None]

    expected = 0.7 * standardised(ease(x, 9)) + 0.3 * standardised(scores_of(plain)[1:, 1:])
    np.testing.assert_allclose(scores_of(blended)[1:, 1:], expected, atol=1e-3)


def test_a_memory_budget_limits_the_term_to_popular_items_and_says_so(quick, caplog):
    _, data, model = build("HetroFair", **quick, blend_weight=0.5, blend_memory_gb=4 * 30.5**2 / 1e9)
    assert np.isfinite(scores_of(model)).all()
    assert "covers the 30 most popular of 120 items" in caplog.text
    x, term = interactions_of(data), model.reranker.term(100.0)
    assert x.sum(0)[term.items].min() >= np.delete(x.sum(0), term.items).max()
    np.testing.assert_allclose(term.scores(torch.arange(len(x))), ease(x[:, term.items], 100), atol=1e-5)
