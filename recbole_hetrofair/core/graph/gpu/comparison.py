"""The kernels' values and gradients beside those of plain PyTorch in float64."""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.graph import counter_random, plain
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.gpu import rules, segments

# On an H100 the error is 3e-7, and a fault gives far more.
TOLERANCE = 1e-4

# (the module with the rules, the graph, h(0), each layer's weights, each layer's keys, the nodes) -> their outputs
Rule = Callable[[ModuleType, BipartiteGraph, Tensor, Tensor, Tensor, Tensor | None], Tensor]


def _linear(r: float) -> Rule:
    return lambda module, graph, h, weights, keys, nodes: module.linear_mean(graph, h, len(weights), r, nodes)


def _fair_attention(relu: bool) -> Rule:
    return lambda module, graph, h, weights, keys, nodes: module.fair_attention_mean(
        graph, h, weights, 0.6, relu, nodes
    )


def _apda(exponential: bool, dropout: float) -> Rule:
    rule = plain.APDARule(residual=0.6, noise=0.1, temperature=1.1, exponential=exponential, dropout=dropout)
    return lambda module, graph, h, weights, keys, nodes: module.apda_mean(graph, h, rule, keys, nodes)


# Between them, these launch every kernel.
DEFAULT_RULES = {
    "linear": _linear(r=0.75),
    "HetroFair": _fair_attention(relu=True),
    "APDA": _apda(exponential=True, dropout=0.4),
}
ALL_RULES = DEFAULT_RULES | {
    "HetroFair without ReLU": _fair_attention(relu=False),
    "APDA, linear and without dropout": _apda(exponential=False, dropout=0.0),
}


def awkward_graph(n_items: int = 4, n_random_edges: int = 0) -> BipartiteGraph:
    """User 0 and item 0 are isolated, and item 1 has more users than fit into a segment."""
    generator = np.random.default_rng(0)
    all_users = np.arange(1, segments.SEGMENT_LENGTH + n_items)
    n_random_edges = n_random_edges or len(all_users)
    users = np.concatenate([all_users, generator.choice(all_users, n_random_edges)])
    items = np.concatenate([np.ones_like(all_users), generator.integers(1, n_items, n_random_edges)])
    return BipartiteGraph(users, items, len(all_users) + 1, n_items)


@torch.inference_mode(False)
@torch.enable_grad()
def largest_error(
    rule: Rule, graph: BipartiteGraph, device: torch.device, size: int, n_layers: int, at_all_nodes: bool
) -> float:
    """The largest relative error among the output and its gradients; infinite if one is NaN.

    It draws from a generator of its own, so that a run's numbers do not depend on it.
    """
    generator = torch.Generator().manual_seed(0)
    h0 = 0.1 * torch.randn(graph.n_nodes, size, generator=generator)
    layer_weights = 0.3 * torch.randn(n_layers, size, generator=generator)
    keys = torch.randint(counter_random.MASK, (n_layers, 2), generator=generator)
    nodes = None if at_all_nodes else torch.randint(graph.n_nodes, (graph.n_nodes // 2,), generator=generator)
    output_grad = torch.randn(graph.n_nodes if nodes is None else len(nodes), size, generator=generator)

    def output_and_gradients(module: ModuleType, device: torch.device, dtype: torch.dtype) -> list[Tensor]:
        inputs = [tensor.to(device, dtype, copy=True).requires_grad_() for tensor in (h0, layer_weights)]
        h, weights = inputs
        output = rule(module, graph, h, weights, keys.to(device), None if nodes is None else nodes.to(device))
        gradients = torch.autograd.grad(output, inputs, output_grad.to(output), materialize_grads=True)
        return [tensor.detach().cpu().double() for tensor in (output, *gradients)]

    found = output_and_gradients(rules, device, torch.float32)
    exact = output_and_gradients(plain, torch.device("cpu"), torch.float64)
    errors = [(ours - right).norm() / right.norm().clamp(min=1e-30) for ours, right in zip(found, exact, strict=True)]
    return float(torch.stack(errors).nan_to_num(nan=torch.inf, posinf=torch.inf).max())
