"""Reg and the softmax loss against direct calculations."""

import numpy as np
import pytest
import torch
from helpers import build, interactions_of, scores_of
from scipy.special import logsumexp

from recbole_hetrofair.models.losses.softmax import temperature_for
from recbole_hetrofair.models.methods.reg import squared_pearson
from recbole_hetrofair.training.loop import TrainingLoop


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


@pytest.mark.parametrize(("items", "expected"), [(100, 0.15), (12_000, 0.15), (18_750, 0.12), (10**6, 0.1)])
def test_the_automatic_temperature_falls_with_the_catalogues_size(items, expected):
    assert temperature_for(items) == pytest.approx(expected)


def test_negative_power_favours_popular_items(quick):
    def mean_degree(power):
        model = build("HetroFair", **quick, loss_type="softmax", n_negatives=5, negative_power=power)[2]
        return np.mean(
            [model.item_degrees[model.loss_parts[0].draw_shared_negatives(model)].mean() for _ in range(200)]
        )

    assert mean_degree(2.0) > mean_degree(0.0) + 1


def test_popgo_trains_the_shortcut_and_then_only_the_target(quick):
    def tables(epochs):
        config, data, model = build("PopGo", **quick, shortcut_epochs=2)
        loop = TrainingLoop(config, model)
        loop.epochs = epochs
        loop.train(loop.batches_of(data.train))
        return model.loss_parts[0].degree_embedding, model.embedding

    (p1, h1), (p2, h2), (p4, h4) = tables(1), tables(2), tables(4)
    assert (torch.equal(p1, p2), torch.equal(h1, h2)) == (False, True)
    assert (torch.equal(p2, p4), torch.equal(h2, h4)) == (True, False)
