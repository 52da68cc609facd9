"""The model classes against the outputs of each model's authors' own code."""

import numpy as np
import pytest
import torch
from helpers import EXPECTED_MODELS as EXPECTED
from helpers import ReferenceGraph, needs_interpreter
from recbole.data.interaction import Interaction

from recbole_hetrofair.config.build import build_config

USERS, ITEMS = len(EXPECTED["user_embedding"]), len(EXPECTED["item_embedding"])

back_ends = pytest.mark.parametrize(
    ("backend", "dtype", "tolerance"),
    [
        ("fused", torch.float32, 2e-5),
        pytest.param("triton", torch.float32, 2e-5, marks=needs_interpreter),
        ("torch", torch.float64, 1e-7),
    ],
)


def padded(*tables):
    return torch.cat([torch.tensor([[0.0] * 4, *table], dtype=torch.float64) for table in tables])


def reference_model(name, dtype, **settings):
    settings |= {"embedding_size": 4, "n_layers": EXPECTED["n_layers"], "reg_weight": 0.0}
    config = build_config(name, "ml-100k", settings=settings)
    model = config.model_class(config, ReferenceGraph(EXPECTED)).to(dtype).eval()
    model.embedding.data = padded(EXPECTED["user_embedding"], EXPECTED["item_embedding"]).to(dtype)
    return model


def batch(triples):
    return Interaction(dict(zip(("user_id", "item_id", "neg_item_id"), torch.tensor(triples).T + 1, strict=True)))


def check(actual, expected, tolerance):
    np.testing.assert_allclose(actual.detach(), expected, rtol=tolerance, atol=tolerance)


def check_outputs(model, expected, tolerance):
    users, items = model.vectors()
    check(users[1:], expected["user_output"], tolerance)
    check(items[1:], expected["item_output"], tolerance)


@back_ends
def test_hetrofair(backend, dtype, tolerance):
    expected = EXPECTED["HetroFair"]
    model = reference_model("HetroFair", dtype, backend=backend, delta=expected["delta"])
    model.weight_halves.data = torch.tensor([expected["feature_weights"]] * 2, dtype=dtype) / 2
    check_outputs(model, expected, tolerance)
    loss = model.calculate_loss(batch(expected["triples"]))
    loss.backward()
    check(loss, expected["bpr_loss"], tolerance)
    check(model.embedding.grad[1 : USERS + 1], expected["user_embedding_grad"], tolerance)
    check(model.embedding.grad[USERS + 2 :], expected["item_embedding_grad"], tolerance)
    check(model.weight_halves.grad[0], expected["feature_weights_grad"], tolerance)


@back_ends
@pytest.mark.parametrize("weighting", ["linear", "exponential"])
def test_apda(backend, dtype, tolerance, weighting):
    shared, expected = {key: EXPECTED["APDA"][key] for key in ("residual", "temperature")}, EXPECTED["APDA"][weighting]
    model = reference_model("APDA", dtype, backend=backend, edge_weighting=weighting, **shared)
    check_outputs(model, expected, tolerance)
    loss = model.calculate_loss(batch(EXPECTED["APDA"]["triples"]))
    loss.backward()
    check(loss, expected["bpr_loss"], tolerance)
    check(model.embedding.grad[1 : USERS + 1], expected["user_embedding_grad"], tolerance)


@back_ends
def test_r_adjnorm_at_one_half_is_lightgcn(backend, dtype, tolerance):
    check_outputs(reference_model("r-AdjNorm", dtype, backend=backend, r=0.5), EXPECTED["LightGCN"], tolerance)


@back_ends
@pytest.mark.parametrize(("stage", "shortcut_epochs"), [("shortcut_loss", 5), ("target_loss", 0)])
def test_popgo(backend, dtype, tolerance, stage, shortcut_epochs):
    expected = EXPECTED["PopGo"]
    model = reference_model("PopGo", dtype, backend=backend, shortcut_epochs=shortcut_epochs)
    loss = model.loss_parts[0]
    loss.degree_embedding.data = padded(expected["user_degree_embedding"], expected["item_degree_embedding"]).to(dtype)
    losses = []
    for user, item, negatives in zip(expected["users"], expected["positives"], expected["negatives"], strict=True):
        loss.draw_shared_negatives = lambda _, negatives=negatives: torch.tensor(negatives) + 1
        losses.append(model.calculate_loss(batch([[user, item, 0]])))
    check(2 * torch.stack(losses).mean(), expected[stage], tolerance)


@back_ends
def test_without_feature_weighting_the_weight_is_delta_times_sigmoid_of_the_score(backend, dtype, tolerance):
    model = reference_model("HetroFair", dtype, backend=backend, feature_weighting=False, delta=0.7)
    edges, layers = np.array(EXPECTED["edges"]) + np.array([1, USERS + 2]), [model.embedding.detach().double().numpy()]
    degree = np.bincount(edges.ravel())
    for _ in range(EXPECTED["n_layers"]):
        h, following = layers[-1], np.zeros_like(layers[-1])
        for u, i in edges:
            w = 0.7 / (1 + np.exp(-h[u] @ h[i]))
            following[[u, i]] += h[[i, u]] / np.sqrt(degree[u] * degree[i]) / w
        layers.append(following)
    check(model(), np.mean(layers, axis=0), 5 * tolerance)
    assert [name for name, _ in model.named_parameters()] == ["embedding"]
