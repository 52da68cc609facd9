"""What a loss sees of a training step."""

from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding

from recbole_hetrofair.core.graph.batch_vectors import BatchVectors
from recbole_hetrofair.core.graph.operators import is_own, sums_over_histories


class TrainingBatch:
    """B interactions of `users` with `items`. Vectors and scores are differentiable, and computed once, on first use.

    `negatives` has one item or n for each interaction, and `shared_negatives` a sample of N items for the whole batch.
    Under `similarity=cosine` the vectors have length 1. `model` is the backbone, and `vectors` runs it,
    on its own embeddings or on `table`.
    """

    def __init__(self, model: Any, vectors: BatchVectors, table: Tensor | None = None) -> None:
        self.model = model
        self._vectors = vectors
        self._table = model.embedding if table is None else table
        self.notes: dict[Any, Any] = {}  # what a loss keeps from its `prepare` for its `forward`
        self.users = vectors.ids("users")
        self.items = vectors.ids("items")

    def __len__(self) -> int:
        return len(self.users)

    @property
    def item_nodes(self) -> Tensor:
        """The items' rows in a table of all nodes. Those of the users are their ids."""
        return self.items + self.model.n_users

    def use_outputs(self, outputs: Tensor) -> None:
        """Take the vectors of all losses from these outputs at all nodes. Only `Loss.prepare` may call this."""
        self._vectors = self._vectors.with_outputs(lambda nodes: embedding(nodes, outputs))

    def on_table(self, table: Tensor) -> "TrainingBatch":
        """The same interactions, with the backbone run on another table of embeddings."""
        return TrainingBatch(self.model, self._vectors.with_outputs(partial(self.model.outputs_of, table)), table)

    @property
    def negatives(self) -> Tensor:
        return self._vectors.ids("negatives")

    @property
    def shared_negatives(self) -> Tensor:
        return self._vectors.ids("shared_negatives")

    @property
    def user_vectors(self) -> Tensor:
        return self._vectors.of("users")

    @property
    def item_vectors(self) -> Tensor:
        return self._vectors.of("items")

    @property
    def negative_vectors(self) -> Tensor:
        return self._vectors.of("negatives")

    @property
    def shared_vectors(self) -> Tensor:
        return self._vectors.of("shared_negatives")

    @property
    def positive_scores(self) -> Tensor:
        return self._vectors.positive_scores

    @cached_property
    def negative_scores(self) -> Tensor:
        return self._vectors.negative_scores()

    @cached_property
    def shared_scores(self) -> Tensor:
        """B x N, with -inf where the user has that item."""
        scores = self.user_vectors @ self.shared_vectors.T
        return scores.masked_fill(is_own(self.model.graph, self.users, self.shared_negatives), -torch.inf)

    @property
    def all_item_vectors(self) -> Tensor:
        """Of the items from 1 on: the padding is left out."""
        return self._vectors.of("all_items")

    def sums_over_histories(self, values: Tensor) -> Tensor:
        """B rows: for each user, the sum over that user's training items. `values` has the rows from item 1 on."""
        return sums_over_histories(self.model.graph, self.users, values)

    @property
    def user_degrees(self) -> Tensor:
        return self.model.user_degrees[self.users]

    @property
    def item_degrees(self) -> Tensor:
        return self.model.item_degrees[self.items]

    @property
    def negative_degrees(self) -> Tensor:
        """At least 1, also for an item that training never saw."""
        return self.model.item_degrees[self.negatives].clamp(min=1)

    @cached_property
    def is_first_of_user(self) -> Tensor:
        """True once for each distinct user. Unlike `unique`, this never waits for a GPU."""
        return _is_first(self.users)

    @cached_property
    def is_first_of_item(self) -> Tensor:
        return _is_first(self.items)

    def sampled_softmax(self, temperature: float | Tensor, item_bias: Tensor | None = None) -> Tensor:
        """The mean cross-entropy against the shared negatives, of the logits score / temperature + item_bias."""
        return self._vectors.sampled_softmax(temperature, item_bias)

    def cross_entropy(self, positive_logits: Tensor, shared_logits: Tensor) -> Tensor:
        """The same of any logits, B and B x N. A user's own items are left out."""
        return self._vectors.cross_entropy(positive_logits, shared_logits)

    def half_squares_of_embeddings(self) -> Tensor:
        """Summed over the h(0) of the users, the items and the main loss's negatives, and the backbone's weights."""
        return self._vectors.half_squares_in(self._table, *self.model.decayed_parameters())

    def half_squares_of_outputs(self) -> Tensor:
        """Summed over the same nodes' outputs, before any scaling to length 1."""
        return self._vectors.half_squares_of_outputs()

    def norms_of_outputs(self) -> Tensor:
        """The Frobenius norm of the users' outputs plus that of the items', before any scaling to length 1."""
        return self._vectors.norms_of_outputs()


def _is_first(ids: Tensor) -> Tensor:
    in_order, places = ids.sort(stable=True)
    return places[torch.searchsorted(in_order, ids)] == torch.arange(len(ids), device=ids.device)
