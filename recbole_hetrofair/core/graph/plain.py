"""The propagation rules in plain PyTorch, for any device and dtype. The kernels are tested against these."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize, softplus

from recbole_hetrofair.core.graph import counter_random
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.chunked import sum_messages, sum_neighbours


class APDARule(NamedTuple):
    residual: float
    noise: float
    temperature: float
    exponential: bool
    dropout: float


def degree_power(graph: BipartiteGraph, exponent: float, like: Tensor, self_loops: bool = False) -> Tensor:
    """A column, on the device and of the type of `like`."""

    def column() -> Tensor:
        powers = (graph.degree + 1.0) ** exponent if self_loops else graph.degree_power(exponent)
        return torch.from_numpy(powers).to(like)[:, None]

    return graph.derived(("degree power", exponent, self_loops, like.device, like.dtype), column)


def scaled_sum(graph: BipartiteGraph, h: Tensor, receive: Tensor, send: Tensor) -> Tensor:
    return receive * sum_neighbours(graph, send * h)


def layer_mean(h: Tensor, layer: Callable[[int, Tensor], Tensor], n_layers: int, nodes: Tensor | None) -> Tensor:
    """The mean of h(0)..h(K), where h(k + 1) = layer(k, h(k))."""
    summed = h if nodes is None else h.index_select(0, nodes)
    for k in range(n_layers):
        h = layer(k, h)
        summed = summed + (h if nodes is None else h.index_select(0, nodes))
    return summed / (n_layers + 1)


def linear_mean(graph: BipartiteGraph, h0: Tensor, n_layers: int, r: float, nodes: Tensor | None) -> Tensor:
    receive, send = degree_power(graph, r - 1, h0), degree_power(graph, -r, h0)
    return layer_mean(h0, lambda _, h: scaled_sum(graph, h, receive, send), n_layers, nodes)


def fair_attention_mean(
    graph: BipartiteGraph, h0: Tensor, weights: Tensor, delta: float, relu: bool, nodes: Tensor | None
) -> Tensor:
    scale = degree_power(graph, -0.5, h0)

    def messages(users: Tensor, items: Tensor, h_u: Tensor, h_i: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
        gated = (h_u * h_i).sum(1, keepdim=True) * weight
        if relu:
            # Unlike torch.relu, this passes a gradient at 0, so that a W of zeros can learn.
            gated = torch.where(gated >= 0, gated, 0)
        factor = scale[users] * scale[items] / delta * (1 + torch.exp(-gated))
        return factor * h_i, factor * h_u

    return layer_mean(h0, lambda k, h: sum_messages(graph, messages, h, weights[k]), len(weights), nodes)


def _apda_aggregate(graph: BipartiteGraph, y: Tensor, rule: APDARule, mask_key: Tensor) -> Tensor:
    scale = degree_power(graph, -0.5, y)
    keep = 1 - rule.dropout

    def message(receivers: Tensor, senders: Tensor, y_v: Tensor, y_n: Tensor) -> Tensor:
        t = (2 - 2 * (y_v.detach() * y_n).mean(1, keepdim=True)) / rule.temperature
        weight = 0.5 * torch.exp(t) * softplus(t) if rule.exponential else t
        if rule.dropout:
            keys = counter_random.derive(counter_random.derive(mask_key, receivers), senders)
            y_n = y_n * (counter_random.uniform(keys, y_n.shape[1]) <= keep) / keep
        return scale[receivers] * scale[senders] * weight * y_n

    return sum_messages(graph, lambda u, i, y_u, y_i: (message(u, i, y_u, y_i), message(i, u, y_i, y_u)), y)


def with_noise(x: Tensor, length: float, noise_key: Tensor) -> Tensor:
    keys = counter_random.derive(noise_key, torch.arange(len(x), device=x.device))
    draws = counter_random.uniform(keys, x.shape[1]).to(x.dtype)
    return x + length * x.detach().sign() * normalize(draws)


def apda_mean(graph: BipartiteGraph, h0: Tensor, rule: APDARule, keys: Tensor, nodes: Tensor | None) -> Tensor:
    e = normalize(h0)

    def layer(k: int, h: Tensor) -> Tensor:
        noise_key, mask_key = keys[k]
        x = normalize(h + rule.residual * e)
        y = with_noise(x, rule.noise, noise_key) if rule.noise else x
        return _apda_aggregate(graph, y, rule, mask_key) + rule.residual * (x - e)

    return layer_mean(h0, layer, len(keys), nodes)
