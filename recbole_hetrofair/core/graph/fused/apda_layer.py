"""APDA's whole layer. What happens at each node takes one pass before the loop over edges, and one after it.

x = unit(h + residual * e)        y = x + noise * sign(x) * unit(draws)        out = aggregate(y) + residual * (x - e)
"""

from typing import NamedTuple

import numpy as np
import torch
from numba import prange

from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused import apda
from recbole_hetrofair.core.graph.fused.layout import buffers_of, tiles_of
from recbole_hetrofair.core.graph.fused.noise import add_noise
from recbole_hetrofair.core.graph.fused.simd import LANES, load, splat, store, total
from recbole_hetrofair.core.graph.fused.stack import Layer, layer_mean
from recbole_hetrofair.core.graph.fused.unit_rows import normalise, through_normalise, through_normalise_row
from recbole_hetrofair.core.runtime.compiling import kernel


class NodeRule(NamedTuple):
    residual: float
    noise: float
    key: int


@kernel(parallel=True)
def _before_edges(
    h: np.ndarray,
    e: np.ndarray,
    rule: NodeRule,
    real: np.ndarray,
    x: np.ndarray,
    factors: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
) -> None:
    width, residual = h.shape[1], rule.residual
    for node in prange(len(h)):
        squares = splat(0)
        for f in range(node * width, (node + 1) * width, LANES):
            summed = load(h, f) + splat(residual) * load(e, f)
            store(x, f, summed)
            squares += summed * summed
        factors[node] = 1 / max(np.sqrt(total(squares)), 1e-12)
        for f in range(node * width, (node + 1) * width, LANES):
            unit = load(x, f) * splat(factors[node])
            store(x, f, unit)
            store(out, f, splat(residual) * (unit + splat(-1) * load(e, f)))
        if rule.noise:
            add_noise(x, y, np.int64(node), rule.noise, rule.key, real)


@kernel(parallel=True)
def _after_edges(
    x_grad: np.ndarray, grad: np.ndarray, x: np.ndarray, factors: np.ndarray, residual: float, e_grad: np.ndarray
) -> None:
    """`x_grad` comes with the gradient through the edges, and leaves with that of h."""
    width = x.shape[1]
    for node in prange(len(x)):
        for f in range(node * width, (node + 1) * width, LANES):
            store(x_grad, f, load(x_grad, f) + splat(residual) * load(grad, f))
        through_normalise_row(x_grad, x, factors[node], np.int64(node))
        for f in range(node * width, (node + 1) * width, LANES):
            store(e_grad, f, load(e_grad, f) + splat(residual) * (load(x_grad, f) + splat(-1) * load(grad, f)))


class _Initial:
    """e = unit(h(0)), which all layers of one pass share, and its gradient."""

    unit: np.ndarray
    factors: np.ndarray
    grad: np.ndarray | None = None


class _APDALayer:
    def __init__(
        self, graph: BipartiteGraph, initial: _Initial, first: bool, nodes: NodeRule, edges: apda.EdgeRule
    ) -> None:
        self._tiles, self._buffers, self._initial, self._first = tiles_of(graph), buffers_of(graph), initial, first
        self._node_rule, self._edge_rule = nodes, edges

    def forward(self, h: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        width, initial = h.shape[1], self._initial
        if self._first:
            initial.unit, initial.factors = self._buffers.empty(width), np.empty(len(h), np.float32)
            normalise(h, initial.unit, initial.factors)
        self._x, self._factors, out = (
            self._buffers.empty(width),
            np.empty(len(h), np.float32),
            self._buffers.empty(width),
        )
        self._y = self._buffers.empty(width) if self._node_rule.noise else self._x
        real, self._dots = (
            (np.arange(width) < self._edge_rule.size).astype(np.float32),
            np.empty_like(self._tiles.norms),
        )
        _before_edges(h, initial.unit, self._node_rule, real, self._x, self._factors, self._y, out)
        apda.add_messages(self._tiles, self._edge_rule, wanted, self._y, self._dots, out)
        return out

    def backward(self, grad: np.ndarray, wanted: np.ndarray, weight_grad: np.ndarray) -> np.ndarray:
        initial, h_grad = self._initial, self._buffers.zeros(grad.shape[1])
        e_grad = initial.grad = self._buffers.zeros(grad.shape[1]) if initial.grad is None else initial.grad
        apda.add_gradients(self._tiles, self._edge_rule, wanted, self._y, self._dots, grad, h_grad)
        _after_edges(h_grad, grad, self._x, self._factors, self._node_rule.residual, e_grad)
        if self._first:
            through_normalise(e_grad, initial.unit, initial.factors)
            torch.from_numpy(h_grad).add_(torch.from_numpy(e_grad))
            initial.grad = None
        return h_grad


def propagate(
    graph: BipartiteGraph, h0: torch.Tensor, rules: list[tuple[NodeRule, apda.EdgeRule]], nodes: torch.Tensor | None
) -> torch.Tensor:
    """The layer mean, with one pair of rules for each layer."""
    initial = _Initial()
    layers: list[Layer] = [_APDALayer(graph, initial, k == 0, *pair) for k, pair in enumerate(rules)]
    return layer_mean(graph, layers, h0, nodes)
