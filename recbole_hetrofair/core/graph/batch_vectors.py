"""The vectors at a batch's nodes, and the sampled softmax and the L2 term on them, on the back end that suits."""

from collections.abc import Callable, Collection
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import embedding, normalize

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.graph.backends import Implementation
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused import softmax
from recbole_hetrofair.core.graph.operators import (
    dot_products_at,
    exclude_own_items,
    half_squares,
    table_rows,
    values_at,
)


def _list_negatives(negatives: Tensor, n_items: int) -> tuple[Tensor, Tensor]:
    """Return the negatives, or all items if those are fewer; and each negative's place in that list."""
    if negatives.numel() >= n_items:
        return torch.arange(n_items, device=negatives.device), negatives
    return negatives.flatten(), torch.arange(negatives.numel(), device=negatives.device).view_as(negatives)


class BatchVectors:
    """The backbone runs once, at all nodes of the batch.

    Args:
        graph: The training graph.
        ids: By group: users and items, and perhaps negatives (B, or B x n), shared_negatives and all_items.
        penalised: The leading groups, which the L2 term covers.
        outputs_at: The backbone, as a function of nodes.
        cosine: Whether its outputs are scaled to length 1.
        implementation: The backbone's.
    """

    def __init__(
        self,
        graph: BipartiteGraph,
        ids: dict[str, Tensor],
        penalised: Collection[str],
        outputs_at: Callable[[Tensor], Tensor],
        cosine: bool,
        implementation: Implementation,
    ) -> None:
        self._graph = graph
        self._ids = ids
        self._listed = ids  # by group, the ids at which the backbone runs
        self._negative_rows: Tensor | None = None  # the places of B x n negatives among the listed ones
        if "negatives" in ids and ids["negatives"].dim() == 2:
            listed, self._negative_rows = _list_negatives(ids["negatives"], graph.n_items)
            self._listed = ids | {"negatives": listed}
        groups = self._listed.items()
        self._nodes = torch.cat([group if name == "users" else group + graph.n_users for name, group in groups])
        self._penalised = penalised
        self._n_penalised = sum(len(self._listed[name]) for name in penalised)
        self._implementation = implementation
        self._outputs_at = outputs_at
        self._cosine = cosine
        self._may_fuse = implementation == "fused" and not torch.is_autocast_enabled("cpu")
        # The fused softmax runs the backbone at the distinct nodes only. Any other use finds its rows among those.
        self._distinct: softmax.DistinctNodes | None = None

    def with_outputs(self, outputs_at: Callable[[Tensor], Tensor]) -> "BatchVectors":
        return BatchVectors(self._graph, self._ids, self._penalised, outputs_at, self._cosine, self._implementation)

    def ids(self, group: str) -> Tensor:
        if group not in self._ids:
            raise HetroFairError(f"This batch has no {group}. Set needs_{group} = True in the loss that reads them.")
        return self._ids[group]

    @cached_property
    def _computed(self) -> Tensor:
        self._may_fuse = False  # the nodes are settled now
        return self._outputs_at(self._nodes if self._distinct is None else self._distinct.nodes)

    @cached_property
    def _outputs(self) -> Tensor:
        if self._distinct is None:
            return self._computed
        return self._computed.index_select(0, torch.from_numpy(self._distinct.rows))

    @cached_property
    def _vectors(self) -> dict[str, Tensor]:
        vectors = normalize(self._outputs, dim=1) if self._cosine else self._outputs
        return dict(zip(self._ids, vectors.split([len(group) for group in self._listed.values()]), strict=True))

    def of(self, group: str) -> Tensor:
        self.ids(group)
        if group == "negatives" and self._negative_rows is not None:
            return embedding(self._negative_rows, self._vectors[group])
        return self._vectors[group]

    @cached_property
    def positive_scores(self) -> Tensor:
        return (self.of("users") * self.of("items")).sum(1)

    def negative_scores(self) -> Tensor:
        if self._negative_rows is None:
            return (self.of("users") * self.of("negatives")).sum(1)
        return dot_products_at(self.of("users"), self._vectors["negatives"], self._negative_rows, self._implementation)

    def cross_entropy(self, positive_logits: Tensor, shared_logits: Tensor) -> Tensor:
        logits = torch.cat([positive_logits[:, None], shared_logits], dim=1)
        # In place and unrecorded, since the softmax gives these cells no gradient.
        exclude_own_items(self._graph, logits.detach()[:, 1:], self.ids("users"), self.ids("shared_negatives"))
        return -logits.log_softmax(1)[:, 0].mean()

    def sampled_softmax(self, temperature: float | Tensor, item_bias: Tensor | None) -> Tensor:
        negatives = self.ids("shared_negatives")
        biases = None
        if item_bias is not None:
            biases = values_at(item_bias, self.ids("items")), values_at(item_bias, negatives)
        # The kernel has no gradient by the temperature, and one column for each negative item.
        if self._may_fuse and not isinstance(temperature, Tensor) and len(negatives.unique()) == len(negatives):
            self._distinct = softmax.DistinctNodes.of(self._graph, self._nodes)
            pairs = self._distinct.pairs(self._graph, self.ids("users"), self.ids("items"), negatives)
            loss, self.positive_scores = softmax.sampled_softmax(
                self._graph, self._computed, pairs, temperature, self._cosine, biases
            )
            return loss
        positive_logits = self.positive_scores / temperature
        shared_logits = self.of("users") @ (self.of("shared_negatives") / temperature).T
        if biases is not None:
            positive_logits = positive_logits + biases[0]
            shared_logits = shared_logits + biases[1]
        return self.cross_entropy(positive_logits, shared_logits)

    def _half_squares_of(self, rows: Tensor) -> Tensor:
        """Of a row for each penalised node. A listed negative counts as often as it was drawn."""
        if self._negative_rows is None or "negatives" not in self._penalised:
            return half_squares(rows)
        counts = [rows.new_full((len(self._listed[name]),), float(name != "negatives")) for name in self._penalised]
        drawn = self._negative_rows.flatten()
        counts[list(self._penalised).index("negatives")].index_add_(0, drawn, rows.new_ones(len(drawn)))
        return 0.5 * (torch.cat(counts) * rows.square().sum(1)).sum()

    def half_squares_in(self, table: Tensor, *others: Tensor) -> Tensor:
        """Of the table's rows at the penalised nodes, and of the other tensors."""
        if self._distinct is not None and self._negative_rows is None:
            return self._distinct.half_squares_in(table, self._n_penalised) + sum(map(half_squares, others))
        of_rows = self._half_squares_of(table_rows(table, self._nodes[: self._n_penalised]))
        return of_rows + half_squares(*others) if others else of_rows

    def norms_of_outputs(self) -> Tensor:
        users, items = self._outputs[: 2 * len(self.ids("users"))].chunk(2)
        return users.norm() + items.norm()

    def half_squares_of_outputs(self) -> Tensor:
        covers_all = self._n_penalised == len(self._nodes)
        return self._half_squares_of(self._outputs if covers_all else self._outputs[: self._n_penalised])
