"""One graph model that goes through the log: trained on each snapshot in turn, from its weights on the last."""

import hashlib
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.common.files import digest, replacing
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.config.build import training_settings
from recbole_hetrofair.data.snapshot import Snapshot, numbers_among
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.reranking.terms import TrainedModel
from recbole_hetrofair.training import checkpoints, pipeline
from recbole_hetrofair.training.trainer import ResumableTrainer
from recbole_hetrofair.workflows.trained import backend, model_term

# The epochs of one snapshot take their seeds from this many.
_SEEDS_PER_SNAPSHOT = 10_000


class _SnapshotRows:
    """As much of RecBole's dataset as a graph model needs."""

    def __init__(self, config: RunConfig, snapshot: Snapshot) -> None:
        self.uid_field: str = config["USER_ID_FIELD"]
        self.iid_field: str = config["ITEM_ID_FIELD"]
        self.user_num = snapshot.users.size
        self.item_num = snapshot.items.size
        self.inter_feat = {
            self.uid_field: snapshot.edge_users.astype(np.int64),
            self.iid_field: snapshot.edge_items.astype(np.int64),
        }

    def __len__(self) -> int:
        return len(self.inter_feat[self.uid_field])

    def num(self, field: str) -> int:
        return self.user_num if field == self.uid_field else self.item_num


class _Trained(NamedTuple):
    user_ids: list[str]
    item_ids: list[str]
    weights: dict[str, Tensor]


def _weights(model: GraphRecommender) -> dict[str, Tensor]:
    return checkpoints.weights_of(model)["state_dict"]


class GraphTraining:
    """A snapshot's rows must include those of the one before, so that no weight has seen more than its snapshot."""

    def __init__(self, config: RunConfig) -> None:
        self._config = config
        self._last: _Trained | None = None
        self._snapshots = 0
        # Names the weights so far, so that a killed fit finds them again.
        self._trail = digest([training_settings(config), config["replay_epochs"], config["replay_further_epochs"]])
        self.epochs_run = 0
        self.seconds = 0.0
        self.backend = "fused"

    def _inherit(self, model: GraphRecommender, snapshot: Snapshot) -> None:
        assert self._last is not None
        weights = self._last.weights
        users = numbers_among(snapshot.user_ids, self._last.user_ids)
        items = numbers_among(snapshot.item_ids, self._last.item_ids)
        # The embedding has the users' rows and then the items', each with a row of padding.
        first_item_row = len(self._last.user_ids) + 1
        is_inherited = torch.from_numpy(np.concatenate([users, items]) > 0)
        sources = torch.from_numpy(np.concatenate([users, items + first_item_row]))[is_inherited]
        state = _weights(model)
        state["embedding"][is_inherited] = weights["embedding"][sources]
        # PopGo's rows stand for distinct degrees, which change; it learns them again.
        for name in dict(model.named_parameters()).keys() - {"embedding", "degree_embedding"}:
            if state[name].shape == weights[name].shape:
                state[name] = weights[name]
        model.load_state_dict(state)

    def _saved_at(self, snapshot: Snapshot) -> Path:
        edges = hashlib.sha256(snapshot.edge_users.tobytes() + snapshot.edge_items.tobytes()).hexdigest()
        self._trail = digest([self._trail, edges])
        return Path(self._config["checkpoint_dir"], f"replay-{self._trail}.weights")

    def train_on(self, snapshot: Snapshot) -> TrainedModel:
        config = self._config
        rows = _SnapshotRows(config, snapshot)
        started = time.perf_counter()
        model = pipeline.model_on(config, rows)
        epochs = min(config["epochs"], config["replay_epochs" if self._last is None else "replay_further_epochs"])
        saved = self._saved_at(snapshot)
        if saved.exists():
            model.load_state_dict(torch.load(saved, weights_only=True))
        else:
            if self._last is not None:
                self._inherit(model, snapshot)
            ResumableTrainer(config, model).train_epochs(rows, epochs, self._snapshots * _SEEDS_PER_SNAPSHOT)
            with replacing(saved) as partial, partial.open("wb") as file:
                torch.save(_weights(model), file)
        self._last = _Trained(snapshot.user_ids, snapshot.item_ids, _weights(model))
        self._snapshots += 1
        self.epochs_run += epochs
        self.seconds += time.perf_counter() - started
        self.backend = backend(model)
        return model_term(model)
