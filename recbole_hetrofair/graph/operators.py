"""The propagation rules, each on the back end that suits the tensor.

`nodes` picks the rows to return (all by default). With `backend="auto"`, float32 on the CPU runs on
the fused kernels and everything else on plain PyTorch.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import softplus

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.graph import counter_random
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.graph.chunked import sum_messages, sum_neighbours
from recbole_hetrofair.graph.fused import apda, apda_layer, fair_attention, sliced, stack
from recbole_hetrofair.graph.fused.linear import LinearLayer

Backend = Literal["auto", "fused", "torch"]


def is_fused(h: Tensor, backend: Backend) -> bool:
    suitable = h.device.type == "cpu" and h.dtype == torch.float32
    if backend == "fused" and not suitable:
        raise HetroFairError(f"backend=fused needs float32 on the CPU, not {h.dtype} on {h.device}. Use backend=auto.")
    return suitable and backend != "torch"


def _check_bounds(graph: BipartiteGraph, h: Tensor, nodes: Tensor | None = None) -> None:
    """The kernels do not check their indices."""
    if len(h) != graph.n_nodes:
        raise ValueError(f"expected a row for each of {graph.n_nodes} nodes, got {len(h)}")
    if nodes is not None and len(nodes) and not 0 <= int(nodes.min()) <= int(nodes.max()) < graph.n_nodes:
        raise IndexError(f"nodes must lie in [0, {graph.n_nodes})")


def _degree_power(graph: BipartiteGraph, exponent: float, like: Tensor) -> Tensor:
    key = "degree power", exponent, like.device, like.dtype
    return graph.derived(key, lambda: torch.from_numpy(graph.degree_power(exponent)).to(like)[:, None])


def layer_mean(h: Tensor, layer: Callable[[int, Tensor], Tensor], n_layers: int, nodes: Tensor | None) -> Tensor:
    """The mean of h(0)..h(K), where h(k + 1) = layer(k, h(k))."""
    summed = h if nodes is None else h.index_select(0, nodes)
    for k in range(n_layers):
        h = layer(k, h)
        summed = summed + (h if nodes is None else h.index_select(0, nodes))
    return summed / (n_layers + 1)


def linear_mean(
    graph: BipartiteGraph,
    h0: Tensor,
    n_layers: int,
    r: float = 0.5,
    nodes: Tensor | None = None,
    backend: Backend = "auto",
) -> Tensor:
    """A message from x to v weighs d_v ** (r - 1) * d_x ** -r; r = 0.5 is LightGCN."""
    _check_bounds(graph, h0, nodes)
    if is_fused(h0, backend):
        if sliced.suits(graph, h0.shape[1], n_layers):
            return sliced.linear_mean(graph, h0, n_layers, r, nodes)
        return stack.layer_mean(graph, [LinearLayer(graph, r)] * n_layers, h0, nodes)
    receive, send = _degree_power(graph, r - 1, h0), _degree_power(graph, -r, h0)

    def layer(_: int, h: Tensor) -> Tensor:
        return receive * sum_neighbours(graph, send * h)

    return layer_mean(h0, layer, n_layers, nodes)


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
    _check_bounds(graph, h0, nodes)
    if weights.shape[1:] != h0.shape[1:] or weights.dtype != h0.dtype:
        raise ValueError("weights must have the embeddings' size and dtype")
    if is_fused(h0, backend):
        return fair_attention.propagate(graph, h0, weights, delta, relu, nodes, any_order)
    scale = _degree_power(graph, -0.5, h0)

    def messages(users: Tensor, items: Tensor, h_u: Tensor, h_i: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
        gated = (h_u * h_i).sum(1, keepdim=True) * weight
        if relu:
            # Unlike torch.relu, this passes a gradient at 0, so that a W of zeros can learn.
            gated = torch.where(gated >= 0, gated, 0)
        factor = scale[users] * scale[items] / delta * (1 + torch.exp(-gated))
        return factor * h_i, factor * h_u

    return layer_mean(h0, lambda k, h: sum_messages(graph, messages, h, weights[k]), len(weights), nodes)


def apda_aggregate(
    graph: BipartiteGraph,
    y: Tensor,
    temperature: float,
    exponential: bool,
    dropout: float = 0.0,
    key: int = 0,
    backend: Backend = "auto",
) -> Tensor:
    """APDA's weighted sum over neighbours; `key` fixes the dropout mask."""
    _check_bounds(graph, y)
    if is_fused(y, backend):
        return apda.aggregate(graph, y, apda.EdgeRule(y.shape[1], float(temperature), exponential, 1.0 - dropout, key))
    scale = _degree_power(graph, -0.5, y)

    def message(receivers: Tensor, senders: Tensor, y_v: Tensor, y_n: Tensor) -> Tensor:
        t = (2 - 2 * (y_v.detach() * y_n).mean(1, keepdim=True)) / temperature
        weight = 0.5 * torch.exp(t) * softplus(t) if exponential else t
        if dropout:
            keys = counter_random.derive(counter_random.derive(key, receivers), senders)
            y_n = y_n * (counter_random.uniform(keys, y_n.shape[1]) <= 1 - dropout) / (1 - dropout)
        return scale[receivers] * scale[senders] * weight * y_n

    return sum_messages(graph, lambda u, i, y_u, y_i: (message(u, i, y_u, y_i), message(i, u, y_i, y_u)), y)


class APDARule(NamedTuple):
    residual: float
    noise: float
    temperature: float
    exponential: bool
    dropout: float


def fused_apda_mean(
    graph: BipartiteGraph, h0: Tensor, rule: APDARule, keys: list[tuple[int, int]], nodes: Tensor | None = None
) -> Tensor:
    """APDA's whole propagation. `keys` fixes each layer's noise and dropout mask."""
    _check_bounds(graph, h0, nodes)
    edges = h0.shape[1], float(rule.temperature), rule.exponential, 1.0 - rule.dropout
    rules = [
        (apda_layer.NodeRule(float(rule.residual), float(rule.noise), noise_key), apda.EdgeRule(*edges, mask_key))
        for noise_key, mask_key in keys
    ]
    return apda_layer.propagate(graph, h0, rules, nodes)


def node_noise(graph: BipartiteGraph, like: Tensor, key: int, backend: Backend = "auto") -> Tensor:
    """Uniform draws in [0, 1), one for each node and feature."""
    if is_fused(like, backend):
        return apda.node_noise(graph, like.shape[1], key)
    keys = counter_random.derive(key, torch.arange(graph.n_nodes, device=like.device))
    return counter_random.uniform(keys, like.shape[1]).to(like.dtype)
