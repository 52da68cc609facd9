"""Reg, PC, the softmax loss and the item-to-item term against direct calculations."""

import numpy as np
import pytest
import torch
from helpers import build
from scipy.special import logsumexp

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.models.item_to_item import ItemToItem
from recbole_hetrofair.models.losses import squared_pearson
from recbole_hetrofair.models.reranking import all_scores
from recbole_hetrofair.training import pipeline


def scores_of(model):
    return all_scores(model.eval(), torch.arange(model.n_users)).detach().double().numpy()


def interactions_of(data):
    return graph_of(data.train.dataset).matrix.toarray().astype(float)


def ease(x, regularisation):
    p = np.linalg.inv(x.T @ x + regularisation * np.eye(x.shape[1]))
    return x @ (np.eye(len(p)) - p / np.diag(p))


@pytest.mark.parametrize("model", ["Reg", "HetroFair"])
def test_reg_adds_gamma_times_the_squared_correlation(quick, model):
    (_, data, plain), (_, _, penalised) = (build(model, **quick, gamma=gamma) for gamma in (0.0, 3.0))
    batch = next(iter(data.train))
    users, items = batch["user_id"], batch["item_id"]
    correlation = np.corrcoef(scores_of(plain)[users, items], interactions_of(data).sum(0)[items])[0, 1]
    added = penalised.calculate_loss(batch) - plain.calculate_loss(batch)
    assert added.item() == pytest.approx(3 * correlation**2, rel=1e-3)


def test_a_batch_without_variance_adds_nothing():
    assert squared_pearson(torch.rand(5), torch.full((5,), 3)) == 0


@pytest.mark.parametrize(("model", "prefix"), [("PC", ""), ("HetroFair", ""), ("BPR", "pc_")])
def test_pc_equals_its_formula(quick, model, prefix):
    _, data, plain = build(model, **quick, **{f"{prefix}alpha": 0.0})
    compensated = build(model, **quick, **{f"{prefix}alpha": 0.7, f"{prefix}beta": 0.3})[2]
    x, scores = interactions_of(data)[1:, 1:], scores_of(plain)[1:, 1:]
    c = (scores * 0.3 + 0.7) / np.maximum(x.sum(0), 1)
    ratio = np.linalg.norm(scores * (1 - x), axis=1) / np.linalg.norm(c * (1 - x), axis=1)
    np.testing.assert_allclose(scores_of(compensated)[1:, 1:], scores + 0.7 * c * ratio[:, None], atol=1e-5)


@pytest.mark.parametrize(("model", "off"), [("Reg", {"gamma": 0.0}), ("PC", {"alpha": 0.0}), ("r-AdjNorm", {"r": 0.5})])
def test_switched_off_it_is_recboles_lightgcn(quick, model, off):
    _, data, stock = build("LightGCN", **quick | {"reg_weight": 0.1})
    ours, batch = build(model, **quick | {"reg_weight": 0.1}, **off)[2], next(iter(data.train))
    tables = stock.user_embedding.weight, stock.item_embedding.weight
    ours.embedding.data = torch.cat(tables).detach()
    losses = [model.calculate_loss(batch).squeeze() for model in (ours, stock)]
    sum(losses).backward()
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(ours.embedding.grad, torch.cat([table.grad for table in tables]))
    np.testing.assert_allclose(scores_of(ours), scores_of(stock), atol=1e-6)


def test_the_softmax_loss_leaves_out_the_users_own_items(quick):
    settings = {"loss_type": "softmax", "similarity": "cosine", "softmax_temperature": 0.2, "reg_weight": 0.0}
    _, data, model = build("HetroFair", **quick, **settings, n_negatives=10_000)
    batch, logits, x = next(iter(data.train)), scores_of(model) / 0.2, interactions_of(data)
    assert np.abs(logits).max() <= 5.0001
    expected = [
        logsumexp([logits[u, i], *logits[u, 1:][x[u, 1:] == 0]]) - logits[u, i]
        for u, i in zip(batch["user_id"], batch["item_id"], strict=True)
    ]
    assert model.calculate_loss(batch).item() == pytest.approx(np.mean(expected), rel=1e-5)


def test_negative_power_favours_popular_items(quick):
    def mean_degree(power):
        model = build("HetroFair", **quick, n_negatives=5, negative_power=power)[2]
        return np.mean([model.popularity[model.shared_negatives()].float().mean() for _ in range(200)])

    assert mean_degree(2.0) > mean_degree(0.0) + 1


def test_popgo_trains_the_shortcut_and_then_only_the_target(quick):
    def tables(epochs):
        model = pipeline.restore(hetrofair.run("PopGo", **quick | {"epochs": epochs}, shortcut_epochs=2)["checkpoint"])[
            2
        ]
        return model.degree_embedding, model.embedding

    (p1, h1), (p2, h2), (p4, h4) = tables(1), tables(2), tables(4)
    assert (torch.equal(p1, p2), torch.equal(h1, h2)) == (False, True)
    assert (torch.equal(p2, p4), torch.equal(h2, h4)) == (True, False)


def test_the_item_to_item_term_is_ease_across_its_blocks():
    generator = np.random.default_rng(0)
    graph = hetrofair.graph.bipartite.BipartiteGraph(*generator.integers(600, size=(2, 9000)), 600, 600)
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
