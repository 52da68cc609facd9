"""Both back ends against each other and against plain autograd."""

from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from recbole_hetrofair import HetroFairError
from recbole_hetrofair.core.graph import chunked, counter_random
from recbole_hetrofair.core.graph.backends import choose_backend
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused import layout, renumbering, sliced
from recbole_hetrofair.core.graph.operators import apda_mean, fair_attention_mean, linear_mean
from recbole_hetrofair.core.graph.plain import APDARule
from recbole_hetrofair.core.runtime.threads import thread_limit

SEEDS = st.integers(0, 2**31)
SIZES = st.sampled_from([1, 3, 16, 17, 64, 83])
THREADS = st.sampled_from([1, 2])


def random_graph(seed):
    """The last user and the last item are isolated."""
    generator = np.random.default_rng(seed)
    n_users, n_items, count = generator.integers(2, 40), generator.integers(2, 40), generator.integers(1, 900)
    users, items = generator.integers(n_users - 1, size=count), generator.integers(n_items - 1, size=count)
    torch.manual_seed(seed)
    return BipartiteGraph(users, items, int(n_users), int(n_items))


def output_and_gradients(operator, inputs, backend, dtype):
    inputs = [tensor.to(dtype, copy=True).requires_grad_() for tensor in inputs]
    output = operator(*inputs, backend)
    direction = torch.randn(output.shape, generator=torch.Generator().manual_seed(0)).to(dtype)
    return output, *torch.autograd.grad(output, inputs, direction)


def assert_back_ends_agree(operator, inputs, threads, tolerance=2e-5):
    with thread_limit(threads):
        fused = output_and_gradients(operator, inputs, "fused", torch.float32)
    for ours, exact in zip(fused, output_and_gradients(operator, inputs, "torch", torch.float64), strict=True):
        torch.testing.assert_close(ours.double(), exact, rtol=0, atol=tolerance * max(1e-3, exact.abs().max().item()))


@given(SEEDS, SIZES, THREADS, st.integers(1, 3), st.booleans(), st.booleans())
def test_fair_attention(seed, size, threads, layers, relu, every_node):
    graph = random_graph(seed)
    nodes = None if every_node else torch.randint(graph.n_nodes, (9,))
    inputs = torch.randn(graph.n_nodes, size) * 0.3 / size**0.25, torch.randn(layers, size) * 0.1
    assert_back_ends_agree(lambda h, w, b: fair_attention_mean(graph, h, w, 0.9, relu, nodes, b), inputs, threads)


@given(SEEDS, SIZES, THREADS, st.lists(st.sampled_from([0.0, 0.1, 0.5, 1.0]), min_size=0, max_size=3))
def test_fair_attention_with_mostly_closed_or_open_gates(seed, size, threads, open_shares):
    graph, shares = random_graph(seed), torch.tensor([0.1, *open_shares])[:, None]
    signs = torch.where(torch.rand(len(shares), size) < shares, 1, -1)
    inputs = torch.randn(graph.n_nodes, size) * 0.3 / size**0.25, signs * torch.rand(len(shares), size) * 0.2
    assert_back_ends_agree(lambda h, w, b: fair_attention_mean(graph, h, w, 0.9, True, None, b), inputs, threads)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("nodes", [None, torch.tensor([0, 1])])
def test_nothing_is_left_over_in_reused_buffers(monkeypatch, threads, nodes):
    reuse = layout.NodeBuffers.empty

    def spoilt(buffers, width):
        rows = reuse(buffers, width)
        rows[:] = np.nan
        return rows

    monkeypatch.setattr(layout.NodeBuffers, "empty", spoilt)
    graph = random_graph(8)
    inputs = torch.randn(graph.n_nodes, 17) * 0.1, torch.randn(2, 17) * 0.1
    assert_back_ends_agree(lambda h, w, b: fair_attention_mean(graph, h, w, 0.6, True, nodes, b), inputs, threads)
    assert_back_ends_agree(lambda h, b: linear_mean(graph, h, 3, 0.75, nodes, b), inputs[:1], threads)


def test_fair_attention_without_layers_is_the_identity():
    graph = random_graph(7)
    h = torch.randn(graph.n_nodes, 5)
    assert torch.equal(fair_attention_mean(graph, h, torch.zeros(0, 5), 0.6, backend="fused"), h)


@given(SEEDS, THREADS, st.sampled_from([(True, 30.0), (True, 3.0), (False, 1.5)]))
def test_fair_attention_with_large_scores(seed, threads, case):
    graph, (relu, scale) = random_graph(seed), case
    inputs = torch.randn(graph.n_nodes, 17) * scale, torch.rand(1, 17) * 2 - 1
    assert_back_ends_agree(lambda h, w, b: fair_attention_mean(graph, h, w, 0.6, relu, None, b), inputs, threads, 1e-3)


@pytest.mark.parametrize("relu", [True, False])
def test_each_edge_weight_is_exact_when_scores_outnumber_the_tables_slots(relu):
    """Every node has one edge. Its first feature makes the score, and the output at its second is the edge's weight."""
    scores, weight = torch.linspace(-300, 300, 6001), torch.tensor([1.0, 0.01])
    scores = scores[torch.randperm(len(scores), generator=torch.Generator().manual_seed(0))]
    pairs, ones = np.arange(len(scores)), torch.ones_like(scores)
    graph = BipartiteGraph(pairs, pairs, len(pairs), len(pairs))
    h = torch.cat([torch.stack([scores, 0 * ones], 1), torch.stack([ones, ones], 1)])
    gated = scores.double() * weight[1]
    expected = 1 / torch.sigmoid(gated.relu() if relu else gated)
    ours = fair_attention_mean(graph, h, weight[None], 0.5, relu, torch.from_numpy(pairs), "fused")[:, 1]
    torch.testing.assert_close(ours.double(), expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize("weight", [0.0, 1e-20, 1.0])
@pytest.mark.parametrize("score", [0.0, 1e-20, 1e30, -1e30])
def test_extreme_scores_and_weights(score, weight):
    graph, root = BipartiteGraph([0], [0], 1, 1), abs(score) ** 0.5
    h = torch.tensor([[root, 1.0, 0.0], [root * np.sign(score), 0.0, 1.0]], dtype=torch.float32)
    weights = torch.tensor([[weight, weight, -weight]])
    fused, plain = (fair_attention_mean(graph, h, weights, 0.6, True, None, backend) for backend in ("fused", "torch"))
    torch.testing.assert_close(fused, plain)


def test_a_score_of_zero_passes_a_gradient_through_every_feature():
    graph = BipartiteGraph([0], [0], 1, 1)
    inputs = torch.eye(2), torch.tensor([[0.5, -2.0]])
    assert_back_ends_agree(lambda h, w, b: fair_attention_mean(graph, h, w, 0.6, True, None, b), inputs, 1)


@pytest.mark.parametrize("broken", [0, 1])
def test_a_nan_is_passed_on(broken):
    graph, inputs = BipartiteGraph([0], [0], 1, 1), [torch.ones(2, 4), torch.ones(1, 4)]
    inputs[broken][0, 0] = torch.nan
    assert fair_attention_mean(graph, *inputs, 0.6, backend="fused")[:, 0].isnan().all()


@pytest.mark.parametrize("bands", [1, 2, 3, 8])
def test_renumbering_keeps_the_edges_and_evens_out_the_tiles(monkeypatch, bands):
    generator = np.random.default_rng(0)
    # Degrees fall along the ids and similar ids are linked, as when ids are given in order of appearance.
    users = (2000 * generator.random(40_000) ** 1.5).astype(int)
    graph = BipartiteGraph(users, users + generator.integers(300, size=len(users)), 2000, 2300)
    for module in (layout, renumbering):
        monkeypatch.setattr(module, "kernel_threads", lambda: bands)
    local = renumbering.renumbered(graph)
    assert set(zip(*local.old[np.stack(local.graph.edges())], strict=True)) == set(zip(*graph.edges(), strict=True))
    sizes = np.diff(layout.tiles_of(local.graph).starts)
    assert sizes.max() < 1.25 * sizes.mean()


@given(SEEDS, SIZES, THREADS, st.integers(0, 3), st.sampled_from([0.5, 0.75, 1.5]), st.booleans(), st.booleans())
def test_linear(seed, size, threads, layers, r, every_node, fits_the_cache):
    graph = random_graph(seed)
    nodes = None if every_node else torch.randint(graph.n_nodes, (9,))
    inputs = [torch.randn(graph.n_nodes, size)]
    with mock.patch.object(sliced, "_MOST_NODES", graph.n_nodes - (not fits_the_cache)):
        assert_back_ends_agree(lambda h, backend: linear_mean(graph, h, layers, r, nodes, backend), inputs, threads)


@given(SEEDS, SIZES, THREADS, st.booleans(), st.sampled_from([0.0, 0.4]))
def test_apda(seed, size, threads, exponential, dropout):
    graph = random_graph(seed)
    rule, keys = APDARule(0.6, 0.1, 1.1, exponential, dropout), counter_random.new_keys((2, 2), "cpu")
    inputs = [torch.randn(graph.n_nodes, max(size, 2)) * 0.5]  # a unit vector of one feature has no gradient
    assert_back_ends_agree(lambda h, b: apda_mean(graph, h, rule, keys, None, b), inputs, threads, 1e-4)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_catalogue_of_several_cache_groups(threads):
    generator = np.random.default_rng(0)
    graph = BipartiteGraph(generator.integers(300, size=20_000), generator.integers(9000, size=20_000), 300, 9000)
    torch.manual_seed(0)
    inputs = torch.randn(graph.n_nodes, 16) * 0.1, torch.randn(1, 16)
    assert_back_ends_agree(lambda h, w, b: fair_attention_mean(graph, h, w, 0.6, False, None, b), inputs, threads)


def dense_adjacency(graph):
    adjacency = torch.zeros(graph.n_nodes, graph.n_nodes, dtype=torch.float64)
    users, items = graph.edges()
    adjacency[users, items] = adjacency[items, users] = 1
    return adjacency, adjacency.sum(1).clamp(min=1)


@pytest.mark.parametrize("relu", [True, False])
def test_chunks_equal_the_formula_under_plain_autograd(monkeypatch, relu):
    monkeypatch.setattr(chunked, "CHUNK_CELLS", 35)
    graph = random_graph(1)
    adjacency, degree = dense_adjacency(graph)

    def formula(h, weights, _):
        layers = [h]
        for weight in weights:
            gated = (h @ h.T)[:, :, None] * weight
            w = 0.6 * torch.sigmoid(gated.relu() if relu else gated)
            h = ((adjacency / degree.outer(degree).sqrt())[:, :, None] * h / w).sum(1)
            layers.append(h)
        return torch.stack(layers).mean(0)

    inputs = torch.randn(graph.n_nodes, 5) * 0.3, torch.randn(2, 5)
    torch.testing.assert_close(
        output_and_gradients(
            lambda h, w, b: fair_attention_mean(graph, h, w, 0.6, relu, None, b), inputs, "torch", torch.float64
        ),
        output_and_gradients(formula, inputs, None, torch.float64),
    )


def test_r_weighs_the_sender_and_the_receiver_differently():
    graph = random_graph(2)
    (adjacency, degree), h = dense_adjacency(graph), torch.randn(graph.n_nodes, 4)
    expected = (h + (degree[:, None] ** -0.2 * adjacency * degree**-0.8).float() @ h) / 2
    torch.testing.assert_close(linear_mean(graph, h, 1, 0.8), expected)


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_zero_weights_get_a_gradient(backend):
    graph = random_graph(3)
    weights = torch.zeros(1, 8, requires_grad=True)
    fair_attention_mean(graph, torch.randn(graph.n_nodes, 8), weights, 0.6, backend=backend).sum().backward()
    assert weights.grad.abs().min() > 0


def test_a_result_outlives_later_calls():
    graph = random_graph(4)
    y = torch.randn(graph.n_nodes, 16)
    view = linear_mean(graph, y, 1)[1:]
    kept = view.clone()
    linear_mean(graph, 2 * y, 1)
    assert torch.equal(view, kept)


def test_dropout_is_drawn_for_each_direction_and_feature():
    graph, h = BipartiteGraph([0], [0], 1, 1), torch.full((2, 4096), 0.1)
    rule = APDARule(residual=0, noise=0, temperature=1.1, exponential=False, dropout=0.4)
    kept = 2 * apda_mean(graph, h, rule, torch.tensor([[0, 7]])) != h
    assert kept.float().mean() == pytest.approx(0.6, abs=0.02)
    assert (kept[0] & kept[1]).float().mean() == pytest.approx(0.36, abs=0.03)


def test_the_draws_are_uniform():
    draws = counter_random.uniform(counter_random.derive(counter_random.MASK - 1, torch.arange(50)), 203)
    assert (draws.mean(), draws.var()) == pytest.approx((1 / 2, 1 / 12), abs=0.02)


def test_the_back_end_follows_the_tensor():
    rows = torch.zeros(1, 1)
    assert choose_backend(rows, "auto") == "fused"
    assert choose_backend(rows.double(), "auto") == choose_backend(rows.double(), "triton") == "torch"
    with pytest.raises(HetroFairError, match="backend=auto"):
        choose_backend(rows.double(), "fused")
    with pytest.raises(HetroFairError, match="--use_gpu=False"):
        choose_backend(rows.to("meta"), "fused")


def test_a_node_out_of_range_never_reaches_a_kernel():
    graph = random_graph(6)
    with pytest.raises(IndexError):
        linear_mean(graph, torch.zeros(graph.n_nodes, 4), 1, nodes=torch.tensor([graph.n_nodes]))
