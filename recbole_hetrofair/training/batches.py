"""An epoch's batches, drawn with array operations; RecBole's loader spends milliseconds on each in Python."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from recbole.data.interaction import Interaction

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Interactions, RunConfig
from recbole_hetrofair.core.data.splits import pair_keys
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.models.base import GraphRecommender


class Batches:
    """Draws from numpy's global generator, as RecBole's sampler does."""

    def __init__(self, config: RunConfig, model: GraphRecommender, dataset: Interactions) -> None:
        self._model, self._shuffle = model, config["shuffle"]
        self._users, self._items = pairs_of(dataset)
        self._edge_keys = np.unique(pair_keys(self._users, self._items))
        self._draws_negatives = model.needs_negatives and config["train_neg_sample_args"]["distribution"] != "none"
        if self._draws_negatives:
            has_negative = model.graph.user_degree[self._users] < model.n_items - 1
            self._users, self._items = self._users[has_negative], self._items[has_negative]
            if not has_negative.any():
                raise HetroFairError("Every user has every item, so there is nothing to rank. Use more data.")
        self._sampling = model.settings.epoch_sampling
        self._count = len(np.unique(self._users) if self._sampling == "each_user" else self._users)
        steps = model.settings.max_steps_per_epoch
        self._size = max(config["train_batch_size"], math.ceil(self._count / steps) if steps else 0)

    def __len__(self) -> int:
        return math.ceil(self._count / self._size)

    def _order(self) -> np.ndarray:
        count = self._count
        if self._sampling == "interactions":
            return np.random.permutation(count) if self._shuffle else np.arange(count)
        _, degrees = np.unique(self._users, return_counts=True)
        drawn = (
            np.random.permutation(count)
            if self._sampling == "each_user"
            else np.random.randint(len(degrees), size=count)
        )
        within_user = np.random.randint(degrees[drawn])
        return np.argsort(self._users, kind="stable")[(np.cumsum(degrees) - degrees)[drawn] + within_user]

    def _negatives(self, users: np.ndarray) -> np.ndarray:
        negatives, pending = np.empty_like(users), np.arange(len(users))
        while len(pending):
            negatives[pending] = np.random.randint(1, self._model.n_items, len(pending))
            keys = pair_keys(users[pending], negatives[pending])
            pending = pending[self._edge_keys.take(np.searchsorted(self._edge_keys, keys), mode="clip") == keys]
        return negatives

    def __iter__(self) -> Iterator[Interaction]:
        model, order = self._model, self._order()
        for start in range(0, len(order), self._size):
            rows = order[start : start + self._size]
            columns = {model.USER_ID: self._users[rows], model.ITEM_ID: self._items[rows]}
            if self._draws_negatives:
                columns[model.NEG_ITEM_ID] = self._negatives(self._users[rows])
            yield Interaction({field: torch.from_numpy(column) for field, column in columns.items()})
