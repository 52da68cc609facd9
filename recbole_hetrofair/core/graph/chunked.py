"""Message passing in plain PyTorch, for any device and dtype.

Edges go through in chunks and the backward pass computes each chunk again, so memory never holds
edges x features. On a CPU, chunks are small enough for its cache. On another device, launching an operation costs more
than a small chunk's work, so they are as large as its memory allows.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.runtime.devices import device_memory

CHUNK_CELLS = 1 << 20
# What the costliest rule holds for each edge and feature of a chunk, in its backward pass, with room for the rest.
_BYTES_PER_CELL = 160

# (user nodes, item nodes, their rows of h, parameters...) -> (messages to users, messages to items)
Messages = Callable[..., tuple[torch.Tensor, torch.Tensor]]


def _cut_edges(graph: BipartiteGraph, h: torch.Tensor) -> list[tuple[torch.Tensor, torch.Tensor]]:
    memory = device_memory(h.device)
    cells = CHUNK_CELLS if memory is None else max(CHUNK_CELLS, memory * 4 // (_BYTES_PER_CELL * h.element_size()))
    count = max(1, math.ceil(graph.n_edges / max(1, cells // h.shape[1])))
    users, items = (torch.from_numpy(nodes).to(h.device).tensor_split(count) for nodes in graph.edges())
    return list(zip(users, items, strict=True))


def _chunks(graph: BipartiteGraph, h: torch.Tensor) -> list[tuple[torch.Tensor, torch.Tensor]]:
    return graph.derived(("chunks", h.device, h.dtype, h.shape[1], CHUNK_CELLS), lambda: _cut_edges(graph, h))


class _SumMessages(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Context, graph: BipartiteGraph, messages: Messages, h: torch.Tensor, *parameters: torch.Tensor
    ) -> torch.Tensor:
        out = torch.zeros_like(h)
        for users, items in _chunks(graph, h):
            to_users, to_items = messages(users, items, h[users], h[items], *parameters)
            out.index_add_(0, users, to_users).index_add_(0, items, to_items)
        ctx.save_for_backward(h, *parameters)
        ctx.state = graph, messages
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (graph, messages), (h, *parameters) = ctx.state, ctx.saved_tensors
        h_grad, parameter_grads = torch.zeros_like(h), [torch.zeros_like(p) for p in parameters]
        for users, items in _chunks(graph, h):
            inputs = [tensor.detach().requires_grad_() for tensor in (h[users], h[items], *parameters)]
            with torch.enable_grad():
                sent = messages(users, items, *inputs)
            at_users, at_items, *parts = torch.autograd.grad(sent, inputs, (grad[users], grad[items]))
            h_grad.index_add_(0, users, at_users).index_add_(0, items, at_items)
            for whole, part in zip(parameter_grads, parts, strict=True):
                whole.add_(part)
        return None, None, h_grad, *parameter_grads


def sum_messages(graph: BipartiteGraph, messages: Messages, h: torch.Tensor, *parameters: torch.Tensor) -> torch.Tensor:
    """Each node's sum of the messages that its edges send it."""
    return _SumMessages.apply(graph, messages, h, *parameters)


class _SymmetricProduct(torch.autograd.Function):
    """The gradient is the same product, so the matrix is never transposed."""

    @staticmethod
    def forward(ctx: Context, matrix: torch.Tensor, h: torch.Tensor) -> torch.Tensor:
        ctx.state = matrix
        with torch.autocast(h.device.type, enabled=False) if h.device.type in ("cpu", "cuda") else nullcontext():
            return torch.mm(matrix, h)

    @staticmethod
    def backward(ctx: Context, grad: torch.Tensor) -> tuple[None, torch.Tensor]:
        return None, _SymmetricProduct.apply(ctx.state, grad)


def _adjacency(graph: BipartiteGraph, like: torch.Tensor) -> torch.Tensor:
    entries = graph.adjacency().tocoo()
    places = torch.from_numpy(np.stack([entries.row, entries.col]).astype(np.int64))
    ones = torch.ones(entries.nnz, dtype=like.dtype)
    return torch.sparse_coo_tensor(places, ones, entries.shape, check_invariants=False).coalesce().to(like.device)


def sum_neighbours(graph: BipartiteGraph, h: torch.Tensor) -> torch.Tensor:
    """Each node's sum of its neighbours' rows: one sparse product, where the device has that."""
    if h.device.type == "mps" or h.dtype not in (torch.float32, torch.float64):
        return sum_messages(graph, lambda users, items, h_u, h_i: (h_i, h_u), h)
    return _SymmetricProduct.apply(graph.derived(("adjacency", h.device, h.dtype), lambda: _adjacency(graph, h)), h)
