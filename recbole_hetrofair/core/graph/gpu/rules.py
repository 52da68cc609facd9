"""The propagation rules of core/graph/plain.py, on the kernels."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import embedding, normalize

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.gpu.apda_edges import APDAEdges
from recbole_hetrofair.core.graph.gpu.apda_nodes import APDANodes
from recbole_hetrofair.core.graph.gpu.fair_attention import FairAttentionLayer
from recbole_hetrofair.core.graph.gpu.linear import LinearLayer
from recbole_hetrofair.core.graph.gpu.segments import segments_of
from recbole_hetrofair.core.graph.plain import APDARule, degree_power

# (the layer's number, its input, a mask of the nodes whose output is used or None for all) -> its output
Layer = Callable[[int, Tensor, Tensor | None], Tensor]


def _layer_mean(h: Tensor, layer: Layer, n_layers: int, nodes: Tensor | None) -> Tensor:
    """The mean of h(0)..h(K). Only the last layer can skip nodes: every other one feeds the whole next layer."""
    wanted = None if nodes is None else h.new_zeros(len(h), dtype=torch.int8).index_fill_(0, nodes, 1)
    summed = h
    for k in range(n_layers):
        h = layer(k, h, wanted if k == n_layers - 1 else None)
        summed = summed + h
    # The backward pass of `embedding` repeats exactly, while that of `index_select` adds atomically.
    return (summed if nodes is None else embedding(nodes, summed)) / (n_layers + 1)


def scaled_sum(graph: BipartiteGraph, h: Tensor, receive: Tensor, send: Tensor) -> Tensor:
    return LinearLayer.apply(h, segments_of(graph, h.device), None, receive, send)


def linear_mean(graph: BipartiteGraph, h0: Tensor, n_layers: int, r: float, nodes: Tensor | None) -> Tensor:
    segments = segments_of(graph, h0.device)
    receive, send = degree_power(graph, r - 1, h0), degree_power(graph, -r, h0)

    def layer(k: int, h: Tensor, wanted: Tensor | None) -> Tensor:
        return LinearLayer.apply(h, segments, wanted, receive, send)

    return _layer_mean(h0, layer, n_layers, nodes)


def fair_attention_mean(
    graph: BipartiteGraph, h0: Tensor, weights: Tensor, delta: float, relu: bool, nodes: Tensor | None
) -> Tensor:
    segments = segments_of(graph, h0.device)
    scale = degree_power(graph, -0.5, h0)
    layer_weights = weights.unbind()

    def layer(k: int, h: Tensor, wanted: Tensor | None) -> Tensor:
        return FairAttentionLayer.apply(h, layer_weights[k], segments, wanted, scale, delta, relu)

    return _layer_mean(h0, layer, len(weights), nodes)


def apda_mean(graph: BipartiteGraph, h0: Tensor, rule: APDARule, keys: Tensor, nodes: Tensor | None) -> Tensor:
    segments = segments_of(graph, h0.device)
    scale = degree_power(graph, -0.5, h0)
    e = normalize(h0)

    def layer(k: int, h: Tensor, wanted: Tensor | None) -> Tensor:
        noise_key, mask_key = keys[k]
        x, y = APDANodes.apply(h, e, noise_key, rule)
        return APDAEdges.apply(y, segments, wanted, scale, mask_key, rule).add(x - e, alpha=rule.residual)

    return _layer_mean(h0, layer, len(keys), nodes)
