"""The vectors at a batch's nodes, and the sampled softmax and the L2 term on them, on the back end that suits."""

from collections.abc import Callable, Collection
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import normalize

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.graph.backends import Implementation
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.fused import softmax
from recbole_hetrofair.core.graph.operators import exclude_own_items, half_squares, table_rows, values_at


class BatchVectors:
    """The backbone runs once, at all nodes of the batch.

    Args:
        graph: The training graph.
        ids: By group: users and items, and perhaps negatives and shared_negatives.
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
        self._nodes = torch.cat([group if name == "users" else group + graph.n_users for name, group in ids.items()])
        self._n_penalised = sum(len(ids[name]) for name in penalised)
        self._outputs_at = outputs_at
        self._cosine = cosine
        self._may_fuse = implementation == "fused" and not torch.is_autocast_enabled("cpu")
        # The fused softmax runs the backbone at the distinct nodes only. Any other use finds its rows among those.
        self._distinct: softmax.DistinctNodes | None = None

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
        return dict(zip(self._ids, vectors.split([len(group) for group in self._ids.values()]), strict=True))

    def of(self, group: str) -> Tensor:
        self.ids(group)
        return self._vectors[group]

    @cached_property
    def positive_scores(self) -> Tensor:
        return (self.of("users") * self.of("items")).sum(1)

    def without_own_items(self, shared_scores: Tensor) -> Tensor:
        is_own = torch.zeros_like(shared_scores)
        exclude_own_items(self._graph, is_own, self.ids("users"), self.ids("shared_negatives"))
        return shared_scores.masked_fill(is_own < 0, -torch.inf)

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

    def half_squares_in(self, table: Tensor, *others: Tensor) -> Tensor:
        """Of the table's rows at the penalised nodes, and of the other tensors."""
        if self._distinct is None:
            return half_squares(table_rows(table, self._nodes[: self._n_penalised]), *others)
        return self._distinct.half_squares_in(table, self._n_penalised) + sum(map(half_squares, others))

    def half_squares_of_outputs(self) -> Tensor:
        covers_all = self._n_penalised == len(self._nodes)
        return half_squares(self._outputs if covers_all else self._outputs[: self._n_penalised])
