"""Message passing in plain PyTorch, for any device and dtype.

Edges go through in chunks and the backward pass computes each chunk again, so memory never holds
edges x features.
"""

from collections.abc import Callable, Iterator

import torch
from torch.autograd.function import once_differentiable

from recbole_hetrofair.common.interfaces import Context
from recbole_hetrofair.graph.bipartite import BipartiteGraph

CHUNK_CELLS = 1 << 20

# (user nodes, item nodes, their rows of h, parameters...) -> (messages to users, messages to items)
Messages = Callable[..., tuple[torch.Tensor, torch.Tensor]]


def _chunks(graph: BipartiteGraph, h: torch.Tensor) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
    users, items = graph.derived(
        ("edges", h.device), lambda: [torch.from_numpy(nodes).to(h.device) for nodes in graph.edges()]
    )
    size = max(1, CHUNK_CELLS // h.shape[1])
    return zip(users.split(size), items.split(size), strict=True)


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
