"""What a model computes on its graph, each on the back end that suits the tensor. On a GPU, none waits for the device.

The means are those of h(0)..h(K), and `nodes` picks the rows to return (all by default).
"""

from types import ModuleType

import torch
from torch import Tensor
from torch.nn.functional import embedding, embedding_bag

from recbole_hetrofair.core.graph import plain
from recbole_hetrofair.core.graph.backends import Backend, Implementation, choose_backend
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.counter_random import new_keys
from recbole_hetrofair.core.graph.fused import apda, apda_layer, dot_products, fair_attention, sliced, stack
from recbole_hetrofair.core.graph.fused.linear import LinearLayer, ScaledSum
from recbole_hetrofair.core.graph.fused.noise import WithNoise
from recbole_hetrofair.core.graph.plain import APDARule


def _checked_backend(graph: BipartiteGraph, h: Tensor, nodes: Tensor | None, backend: Backend) -> Implementation:
    """The kernels do not check their indices. On a GPU, PyTorch checks `nodes` without waiting."""
    if h.dim() != 2 or len(h) != graph.n_nodes:
        raise ValueError(f"expected a row for each of {graph.n_nodes} nodes, got the shape {tuple(h.shape)}")
    if nodes is not None and nodes.device.type == "cpu":
        numbers = nodes.numpy()
        if numbers.min(initial=0) < 0 or numbers.max(initial=0) >= graph.n_nodes:
            raise IndexError(f"nodes must lie in [0, {graph.n_nodes})")
    return choose_backend(h, backend)


def _rules(implementation: Implementation) -> ModuleType:
    """Triton's rules and the plain ones have the same functions."""
    if implementation == "torch":
        return plain
    from recbole_hetrofair.core.graph.gpu import rules

    return rules


def linear_mean(
    graph: BipartiteGraph,
    h0: Tensor,
    n_layers: int,
    r: float = 0.5,
    nodes: Tensor | None = None,
    backend: Backend = "auto",
) -> Tensor:
    """A message from x to v weighs d_v ** (r - 1) * d_x ** -r; r = 0.5 is LightGCN."""
    implementation = _checked_backend(graph, h0, nodes, backend)
    if implementation != "fused":
        return _rules(implementation).linear_mean(graph, h0, n_layers, r, nodes)
    if sliced.suits(graph, h0.shape[1], n_layers):
        return sliced.linear_mean(graph, h0, n_layers, r, nodes)
    return stack.layer_mean(graph, [LinearLayer(graph, r)] * n_layers, h0, nodes)


def linear_layer(graph: BipartiteGraph, h: Tensor, r: float, backend: Backend, self_loops: bool = False) -> Tensor:
    """One layer of `linear_mean`. A self loop counts in its node's degree."""
    implementation = _checked_backend(graph, h, nodes=None, backend=backend)
    receive, send = (plain.degree_power(graph, power, h, self_loops) for power in (r - 1, -r))
    if implementation == "fused":
        summed = ScaledSum.apply(h, graph, receive, send)
    else:
        summed = _rules(implementation).scaled_sum(graph, h, receive, send)
    return torch.addcmul(summed, receive * send, h) if self_loops else summed


def with_noise(graph: BipartiteGraph, h: Tensor, length: float, backend: Backend) -> Tensor:
    """h + length * sign(h) * unit(uniform draws), for each node's row."""
    key = new_keys((), h.device)
    if _checked_backend(graph, h, nodes=None, backend=backend) == "fused":
        return WithNoise.apply(h, graph, float(length), int(key))
    return plain.with_noise(h, length, key)


def fair_attention_mean(
    graph: BipartiteGraph,
    h0: Tensor,
    weights: Tensor,
    delta: float,
    relu: bool = True,
    nodes: Tensor | None = None,
    backend: Backend = "auto",
    any_order: bool = False,
) -> Tensor:
    """HetroFair's propagation, with one row of `weights` for each layer. `any_order` lets the features be permuted."""
    implementation = _checked_backend(graph, h0, nodes, backend)
    if (weights.shape[1:], weights.dtype, weights.device) != (h0.shape[1:], h0.dtype, h0.device):
        raise ValueError("weights must have the embeddings' size, dtype and device")
    if implementation != "fused":
        return _rules(implementation).fair_attention_mean(graph, h0, weights, delta, relu, nodes)
    return fair_attention.propagate(graph, h0, weights, delta, relu, nodes, any_order)


def apda_mean(
    graph: BipartiteGraph,
    h0: Tensor,
    rule: APDARule,
    keys: Tensor,
    nodes: Tensor | None = None,
    backend: Backend = "auto",
) -> Tensor:
    """APDA's propagation. `keys` has a row for each layer: the key of its noise, and that of its dropout mask."""
    implementation = _checked_backend(graph, h0, nodes, backend)
    if implementation != "fused":
        return _rules(implementation).apda_mean(graph, h0, rule, keys, nodes)
    edges = h0.shape[1], float(rule.temperature), rule.exponential, 1.0 - rule.dropout
    layers = [
        (apda_layer.NodeRule(float(rule.residual), float(rule.noise), noise_key), apda.EdgeRule(*edges, mask_key))
        for noise_key, mask_key in keys.tolist()
    ]
    return apda_layer.propagate(graph, h0, layers, nodes)


def table_rows(table: Tensor, nodes: Tensor) -> Tensor:
    """Rows of an embedding table that also has a dense gradient, as the L2 term needs them."""
    # On the CPU a sparse gradient adds into the dense one, instead of filling a second table with zeros.
    return embedding(nodes, table, sparse=table.device.type == "cpu")


def values_at(values: Tensor, places: Tensor) -> Tensor:
    """`values[places]`, with a gradient that repeats exactly: indexing would add it up atomically."""
    if values.device.type == "cpu":
        return values.index_select(0, places)
    return embedding(places, values[:, None])[:, 0]


def dot_products_at(vectors: Tensor, table: Tensor, rows: Tensor, implementation: Implementation) -> Tensor:
    """B x n: the dot product of each of the B vectors with its own n rows of the table."""
    if implementation == "fused" and vectors.dtype == table.dtype == torch.float32:
        return dot_products.dot_products_at(vectors, table, rows)
    return (embedding(rows, table) @ vectors[:, :, None])[:, :, 0]


def distinct(ids: Tensor) -> tuple[Tensor, Tensor]:
    """Return places in `ids`, and how often the id at each occurs; every id has one place with a count above 0.

    A GPU would have to wait for the number of distinct ids, so there the repeats stay, with a count of 0.
    """
    in_order, places = ids.sort(stable=True)
    starts = torch.searchsorted(in_order, in_order)
    counts = torch.searchsorted(in_order, in_order, right=True) - starts
    is_first = starts == torch.arange(len(ids), device=ids.device)
    if ids.device.type == "cpu":
        return places[is_first], counts[is_first]
    return places, counts * is_first


def half_squares(*tensors: Tensor) -> Tensor:
    return 0.5 * torch.stack([tensor.square().sum() for tensor in tensors]).sum()


def _edge_keys(graph: BipartiteGraph, device: torch.device) -> Tensor:
    """user * n_items + item for each edge, sorted."""
    users, item_nodes = graph.edges()
    return torch.from_numpy(users * graph.n_items + item_nodes - graph.n_users).to(device)


def exclude_own_items(graph: BipartiteGraph, scores: Tensor, users: Tensor, items: Tensor) -> None:
    """Write -inf wherever a user has the item, into scores of `users` x `items`."""
    if scores.device.type == "cpu":
        scores[graph.history(users, items)] = -torch.inf
        return
    edges = graph.derived(("edge keys", scores.device), lambda: _edge_keys(graph, scores.device))
    cells = users[:, None] * graph.n_items + items
    nearest_edges = edges[torch.searchsorted(edges, cells).clamp_(max=len(edges) - 1)]
    scores.masked_fill_(nearest_edges == cells, -torch.inf)


def is_own(graph: BipartiteGraph, users: Tensor, items: Tensor) -> Tensor:
    """`users` x `items`: whether the user has the item."""
    marks = torch.zeros(len(users), len(items), device=users.device)
    exclude_own_items(graph, marks, users, items)
    return marks < 0


def sums_over_histories(graph: BipartiteGraph, users: Tensor, values: Tensor) -> Tensor:
    """For each user, the sum of the rows of that user's items. `values` has none for the padding."""
    if users.device.type != "cpu":
        return is_own(graph, users, torch.arange(1, graph.n_items, device=users.device)).to(values.dtype) @ values
    histories = graph.matrix[users.numpy()]
    return embedding_bag(
        torch.from_numpy(histories.indices - 1), values, torch.from_numpy(histories.indptr[:-1]), mode="sum"
    )
