"""LocalRidge against dense numpy, and its sparse ranking against dense rows."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import FAULTS, build, interactions_of, planted_log, scores_of

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.graph import local_ridge
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.batches import held_out_batches
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.evaluation.scoring import all_scores


def dense_weights(x, problem, neighbours_of=None):
    degrees, popularity = x.sum(1), np.maximum(x.sum(0), 1)
    gram = x.T @ (((np.maximum(degrees, 1) / degrees[degrees > 0].mean()) ** -problem.user_power)[:, None] * x)
    weights = np.zeros_like(gram)
    for j in range(len(gram)):
        near = np.delete(np.arange(len(gram)), j) if neighbours_of is None else neighbours_of(gram, j)
        system = gram[np.ix_(near, near)] + np.diag(problem.ridge + problem.ridge_per_degree * gram[near, near])
        weights[near, j] = (
            np.linalg.solve(system, gram[near, j]) * (popularity[near] / popularity[j]) ** problem.item_power
        )
    return weights


def random_graph(seed, users=150, items=60, rows=1500):
    generator = np.random.default_rng(seed)
    popular = generator.choice(items, rows, p=(shares := 1 / np.arange(1, items + 1)) / shares.sum())
    return BipartiteGraph(generator.integers(users, size=rows), popular, users, items)


@pytest.fixture
def planted(planted_path):
    return {"dataset": "planted", "data_path": planted_path, "tensorboard": False}


@pytest.mark.parametrize("n_neighbours", [119, 500])
def test_with_every_item_as_a_neighbour_it_is_a_dense_solve(planted, n_neighbours):
    problem = local_ridge.RidgeProblem(n_neighbours, 2.0, 0.1, 0.4, 0.2)
    _, data, model = build("LocalRidge", **planted, **problem._asdict())
    x = interactions_of(data)
    np.testing.assert_allclose(scores_of(model), x @ dense_weights(x, problem), atol=1e-5)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_few_neighbours_are_the_nearest_and_are_solved_exactly(seed, threads):
    graph, problem = random_graph(seed), local_ridge.RidgeProblem(8, 1.0, 0.5, 0.7, -0.1)
    with thread_limit(threads):
        found = local_ridge.solve(graph, problem).toarray()

    def checked_neighbours(gram, j):
        near, keys = np.flatnonzero(found[:, j]), gram[:, j] / np.sqrt(np.maximum(gram.diagonal(), 1e-20))
        best = np.sort(np.delete(keys, j))[-8:]
        np.testing.assert_allclose(np.sort(keys[near]), best[best > 0], rtol=1e-5)
        return near

    np.testing.assert_allclose(
        found, dense_weights(graph.matrix.toarray().astype(float), problem, checked_neighbours), atol=1e-5
    )


def test_a_large_problem_is_solved_loosely_but_well(monkeypatch):
    graph, problem = random_graph(0), local_ridge.RidgeProblem(20, 30.0, 2.0, 0.4, 0.1)
    exact = local_ridge.solve(graph, problem).toarray()
    monkeypatch.setattr(local_ridge, "_SMALL_EDGES", 0)
    assert 0 < np.linalg.norm(local_ridge.solve(graph, problem).toarray() - exact) < 0.03 * np.linalg.norm(exact)


def test_users_with_thousands_of_items_still_give_neighbours():
    users, items = np.repeat(np.arange(4), 3000), np.tile(np.arange(6000), 2)
    weights = local_ridge.solve(
        BipartiteGraph(users, items, 4, 6000), local_ridge.RidgeProblem(5, 30, 2, 0.4, 0.1)
    ).tocoo()
    assert weights.nnz == 5 * 6000
    assert np.array_equal(weights.row // 3000, weights.col // 3000)


@pytest.mark.parametrize("k", [5, 130])
@pytest.mark.parametrize(
    "settings",
    [{}, {"n_neighbours": 4}, {"ridge": 0.5, "ridge_per_degree": 0, "popularity_weight": -0.3, "price_strength": 0.2}],
    ids=str,
)
def test_the_sparse_ranking_equals_the_dense_one(settings, k):
    cold = pd.DataFrame({"user_id": ["new", "u1", "u2", "u3"], "item_id": ["i1", "unseen", "i5", "i118"]})
    log = planted_log().sample(frac=1, random_state=0)
    hetrofair.convert(log[:1200], "d", test=pd.concat([log[1200:], cold]))
    _, data, model = build("LocalRidge", dataset="d", **settings)
    sparse = data.test.sparse_ranking(model, k)
    dense = Ranking.join([b.rank(all_scores(model, b.users), k, model.graph) for b in held_out_batches(data.test, 50)])
    assert np.array_equal(sparse.top_items, dense.top_items)
    assert np.array_equal(sparse.ranks, dense.ranks)


def test_a_user_without_evidence_gets_popular_items():
    hetrofair.convert(FAULTS / "no-neighbours.csv", "alone")
    checkpoint = hetrofair.run("LocalRidge", "alone", price_strength=1.0, tensorboard=False)["checkpoint"]
    _, data, model = build("LocalRidge", dataset="alone")
    popularity = dict(zip(data.ids()[1], model.graph.item_degree, strict=True))
    listed = hetrofair.recommend(checkpoint, ["ann"])["item_id"].map(popularity)
    assert listed.is_monotonic_decreasing
    assert listed[0] == max(popularity.values())


def test_recency_weighs_the_nth_latest_item():
    log = planted_log().assign(timestamp=np.random.default_rng(0).permutation(80 * 19))
    hetrofair.convert(log, "timed", split="temporal")
    _, data, model = build("LocalRidge", dataset="timed", recency_power=0.5)
    rows = pd.DataFrame(data.train.dataset.inter_feat.numpy())
    x = np.zeros_like(interactions_of(data))
    x[rows["user_id"], rows["item_id"]] = rows.groupby("user_id")["timestamp"].rank(ascending=False) ** -0.5
    np.testing.assert_allclose(
        scores_of(model),
        x @ dense_weights(np.sign(x), local_ridge.RidgeProblem(**model.reranker.terms.depends_on("local_ridge"))),
        atol=1e-5,
    )
    valid = pd.DataFrame(data.valid.dataset.inter_feat.numpy())
    assert (valid.groupby("user_id")["timestamp"].min() > rows.groupby("user_id")["timestamp"].max()).all()


@pytest.mark.parametrize("model", ["LocalRidge", "HetroFair", "BPR"])
def test_weights_and_prices_are_stored(planted, monkeypatch, model):
    blend = {} if model == "LocalRidge" else {"blend_term": "LocalRidge", "blend_weight": 0.5, "epochs": 2}
    result = hetrofair.run(model, **planted, **blend, price_strength=0.1)
    monkeypatch.setattr(local_ridge, "solve", lambda *_: pytest.fail("solved again"))
    monkeypatch.setattr("recbole_hetrofair.core.reranking.prices.PriceSweep", lambda *_: pytest.fail("priced again"))
    assert hetrofair.audit(result["checkpoint"])["value"]["pri"] == result["test_result"]["pri"]
    assert hetrofair.run(resume=result["checkpoint"])["test_result"] == result["test_result"]
    assert torch.load(result["checkpoint"])["format_version"] == 4
