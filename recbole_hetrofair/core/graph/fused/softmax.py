"""The sampled softmax of a batch, from the vectors of its distinct nodes.

A user's logits against the shared negatives are the same in each of that user's rows, so they are computed once:

    loss = mean over rows of softplus(logsumexp over negatives j of logit(u, j) - logit(u, i))
    logit(u, i) = z_u . z_i / tau, plus the item's bias if there is one
"""

from typing import NamedTuple

import numpy as np
import torch
from numba import prange
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad, softplus

from recbole_hetrofair.core.common.interfaces import Context
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused.layout import NodeBuffers, as_array, buffers_of, pad_features
from recbole_hetrofair.core.graph.fused.simd import LANES, add_product, exp2, load, splat, store, total, where_at_most
from recbole_hetrofair.core.graph.fused.unit_rows import normalise, through_normalise
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads

# Users go through the logits in blocks of about this many cells, which stay in the processor's cache.
_BLOCK_CELLS = 1 << 19
# With fewer users in a block, the matrix products slow down.
_LEAST_BLOCK = 256
_LOG2_E = np.float32(np.log2(np.e))


class Pairs(NamedTuple):
    """A batch. Its vectors are those of `users`, then those of its distinct items; the rest are rows among them."""

    users: np.ndarray
    user_rows: np.ndarray
    item_rows: np.ndarray
    negative_rows: np.ndarray
    negative_column: np.ndarray  # for each item of the catalogue, its place among the negatives, or -1


@kernel(parallel=True)
def _pair_products(z: np.ndarray, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    width = z.shape[1]
    for pair in prange(len(left)):
        dot = splat(0)
        for f in range(0, width, LANES):
            dot += load(z, left[pair] * width + f) * load(z, right[pair] * width + f)
        out[pair] = total(dot)


@kernel(parallel=True)
def _through_products(
    grad: np.ndarray, z: np.ndarray, left: np.ndarray, right: np.ndarray, shares: np.ndarray, threads: int
) -> None:
    width = z.shape[1]
    for thread in prange(threads):
        for pair in range(len(left)):
            for target, source in ((left[pair], right[pair]), (right[pair], left[pair])):
                if target % threads == thread:
                    for f in range(0, width, LANES):
                        add_product(grad, target * width + f, splat(shares[pair]), load(z, source * width + f))


@kernel(fastmath={"reassoc", "nnan", "nsz"})
def _largest(row: np.ndarray) -> np.float32:
    peak = np.float32(-1e30)
    for place in range(len(row)):
        peak = row[place] if row[place] > peak else peak
    return peak


@kernel
def _add(row: np.ndarray, biases: np.ndarray) -> None:
    for f in range(0, len(biases), LANES):
        store(row, f, load(row, f) + load(biases, f))


@kernel
def _exclude(row: np.ndarray, count: int, own_items: np.ndarray, negative_column: np.ndarray) -> None:
    row[count:] = -np.inf
    for item in own_items:
        if negative_column[item] >= 0:
            row[negative_column[item]] = -np.inf


@kernel
def _exponentiate(row: np.ndarray) -> tuple[np.float32, np.float32]:
    """exp(logit - the row's peak), in place. Returns the peak and the sum."""
    peak, summed = _largest(row), splat(0)
    for f in range(0, len(row), LANES):
        power = (load(row, f) + splat(-peak)) * splat(_LOG2_E)
        value = where_at_most(splat(-60), power, exp2(power))  # smaller ones would turn denormal in the products
        store(row, f, value)
        summed += value
    return peak, total(summed)


@kernel(parallel=True)
def _to_gradients(
    logits: np.ndarray,
    biases: np.ndarray,
    first: int,
    pairs: Pairs,
    starts: np.ndarray,
    items: np.ndarray,
    by_user: np.ndarray,
    cuts: np.ndarray,
    margins: np.ndarray,
) -> None:
    """Turn the logits of the users from `first` on into the loss's gradient by them, and finish their rows' margins."""
    users, count, negative_column = pairs.users, len(pairs.negative_rows), pairs.negative_column
    for place in prange(len(logits)):
        row, user = logits[place], first + np.int64(place)
        _add(row, biases)
        _exclude(row, count, items[starts[users[user]] : starts[users[user] + 1]], negative_column)
        peak, summed = _exponentiate(row)
        share = 0.0
        for pair in by_user[cuts[user] : cuts[user + 1]]:
            margins[pair] += peak + np.log(summed)
            share += 1 / (1 + np.exp(-np.float64(margins[pair])))
        factor = splat(share / (len(margins) * max(summed, 1)))
        for f in range(0, len(row), LANES):
            store(row, f, factor * load(row, f))


def _rows(buffers: NodeBuffers, like: Tensor) -> Tensor:
    return torch.from_numpy(buffers.empty_rows(like.shape[1], len(like)))


class _SampledSoftmax(torch.autograd.Function):
    """The forward pass also finds the gradient through the negatives, so their logits are never kept."""

    @staticmethod
    def forward(
        ctx: Context,
        z: Tensor,
        item_biases: Tensor | None,
        negative_biases: Tensor | None,
        graph: BipartiteGraph,
        pairs: Pairs,
        temperature: float,
        cosine: bool,
    ) -> tuple[Tensor, Tensor]:
        kernel_threads()
        buffers = buffers_of(graph)
        n_users = len(pairs.users)
        count = len(pairs.negative_rows)
        unit = z.detach().contiguous()
        factors = None
        if cosine:
            unit = _rows(buffers, z)
            factors = np.empty(len(z), np.float32)
            normalise(as_array(z), unit.numpy(), factors)
        scores = torch.empty(len(pairs.user_rows))
        _pair_products(unit.numpy(), pairs.user_rows, pairs.item_rows, scores.numpy())

        negative_rows = torch.from_numpy(pairs.negative_rows)
        negatives = pad(unit[negative_rows] / temperature, (0, 0, 0, -count % LANES))
        margins = scores / -temperature
        biases = torch.zeros(0)
        if item_biases is not None and negative_biases is not None:
            margins -= item_biases
            biases = pad(negative_biases.detach(), (0, -count % LANES))
        grad = _rows(buffers, z)
        to_negatives = torch.zeros_like(negatives)
        to_biases = torch.zeros_like(biases)
        users_per_block = max(_BLOCK_CELLS // len(negatives), _LEAST_BLOCK)
        block = torch.empty(min(users_per_block, n_users), len(negatives))
        own_items = graph.matrix.indptr, graph.matrix.indices
        own_rows = np.argsort(pairs.user_rows, kind="stable"), np.cumsum(np.bincount(pairs.user_rows + 1))
        for first in range(0, n_users, users_per_block):
            here = slice(first, min(first + users_per_block, n_users))
            weights = torch.mm(unit[here], negatives.T, out=block[: here.stop - first])
            _to_gradients(weights.numpy(), biases.numpy(), first, pairs, *own_items, *own_rows, margins.numpy())
            torch.mm(weights, negatives, out=grad[here])
            to_negatives.addmm_(weights.T, unit[here])
            if len(biases):
                to_biases += weights.sum(0)
        grad[n_users:] = 0
        grad[negative_rows] = to_negatives[:count] / temperature
        to_scores = margins.sigmoid() / (-temperature * len(scores))
        bias_grads = (to_scores * temperature, to_biases[:count]) if len(biases) else ()
        ctx.state = pairs, unit, factors, grad, to_scores, bias_grads
        return softplus(margins).mean(), scores

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, loss_grad: Tensor, scores_grad: Tensor) -> tuple[Tensor | None, ...]:
        if ctx.state is None:
            raise RuntimeError("The fused softmax allows one backward pass. Use backend=torch for more.")
        pairs, unit, factors, grad, to_scores, bias_grads = ctx.state
        ctx.state = None
        if loss_grad != 1:
            grad *= loss_grad
        shares = as_array(to_scores * loss_grad + scores_grad)
        _through_products(grad.numpy(), unit.numpy(), pairs.user_rows, pairs.item_rows, shares, kernel_threads())
        if factors is not None:
            through_normalise(grad.numpy(), unit.numpy(), factors)
        to_biases = [loss_grad * each for each in bias_grads] or [None, None]
        return grad, *to_biases, None, None, None, None


class _HalfSquaresOfRows(torch.autograd.Function):
    """L2 penalty on these rows, weighted by their counts. They are sorted and distinct, and the gradient is sparse."""

    @staticmethod
    def forward(ctx: Context, table: Tensor, rows: Tensor, counts: Tensor) -> Tensor:
        values = table.index_select(0, rows)
        ctx.state = table.shape, rows, counts, values
        return 0.5 * torch.linalg.vector_norm(values, dim=1).square() @ counts

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, grad: Tensor) -> tuple[Tensor | None, ...]:
        shape, rows, counts, values = ctx.state
        scaled = values * (counts * grad)[:, None]
        return torch.sparse_coo_tensor(rows[None], scaled, shape, check_invariants=False, is_coalesced=True), None, None


class DistinctNodes(NamedTuple):
    nodes: Tensor  # sorted, so users come first
    row_of_node: np.ndarray  # for each node of the graph that is among them
    rows: np.ndarray  # for each of the batch's nodes

    @classmethod
    def of(cls, graph: BipartiteGraph, batch_nodes: Tensor) -> "DistinctNodes":
        occurs = np.bincount(batch_nodes.numpy(), minlength=graph.n_nodes) > 0
        row_of_node = np.cumsum(occurs) - 1
        return cls(torch.from_numpy(np.flatnonzero(occurs)), row_of_node, row_of_node[batch_nodes.numpy()])

    def pairs(self, graph: BipartiteGraph, users: Tensor, items: Tensor, negatives: Tensor) -> Pairs:
        column = np.full(graph.n_items, -1, np.int32)
        column[negatives.numpy()] = np.arange(len(negatives))
        nodes = self.nodes.numpy()
        row_of_item = self.row_of_node[graph.n_users :]
        return Pairs(
            users=nodes[nodes < graph.n_users],
            user_rows=self.row_of_node[users.numpy()],
            item_rows=row_of_item[items.numpy()],
            negative_rows=row_of_item[negatives.numpy()],
            negative_column=column,
        )

    def half_squares_in(self, table: Tensor, n_first: int) -> Tensor:
        """Of the table's rows at so many of the batch's first nodes."""
        counts = np.bincount(self.rows[:n_first], minlength=len(self.nodes))
        return _HalfSquaresOfRows.apply(table, self.nodes, torch.from_numpy(counts).float())


def sampled_softmax(
    graph: BipartiteGraph,
    z: Tensor,
    pairs: Pairs,
    temperature: float,
    cosine: bool,
    biases: tuple[Tensor, Tensor] | None = None,
) -> tuple[Tensor, Tensor]:
    """The loss, and each interaction's score. `biases` are those of the interactions' items and of the negatives."""
    return _SampledSoftmax.apply(pad_features(z), *(biases or (None, None)), graph, pairs, temperature, cosine)
