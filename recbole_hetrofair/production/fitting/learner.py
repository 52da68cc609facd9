"""Learning the components of a model from a log's growing past."""

import hashlib
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from recbole_hetrofair.config.build import training_settings
from recbole_hetrofair.core.common.files import digest, replacing
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.reranking.terms import TrainedModel
from recbole_hetrofair.core.runtime.devices import describe_device
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.losses.registry import our_setting
from recbole_hetrofair.models.reranking.settings import RerankSettings, read_term_settings
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.components import Components, fitted_terms
from recbole_hetrofair.production.fitting.constraints import Constraints
from recbole_hetrofair.production.fitting.recipe import ExposureGuarantees, Pricing, Recipe
from recbole_hetrofair.production.fitting.warm_start import LearnedWeights, warm_start
from recbole_hetrofair.runs.trained import backend, model_term
from recbole_hetrofair.training import checkpoints, pipeline, plain_data
from recbole_hetrofair.training.batches import Batches
from recbole_hetrofair.training.loop import TrainingLoop

logger = logging.getLogger(__name__)

# Each epoch has a seed of its own, and each snapshot has this many seeds set aside for its epochs.
_SEEDS_PER_SNAPSHOT = 10_000


class _SnapshotDataset:
    """As much of RecBole's dataset as a graph model needs."""

    def __init__(self, config: RunConfig, snapshot: Snapshot) -> None:
        self.uid_field: str = config["USER_ID_FIELD"]
        self.iid_field: str = config["ITEM_ID_FIELD"]
        self.user_num = snapshot.users.size
        self.item_num = snapshot.items.size
        self.inter_feat = {
            self.uid_field: snapshot.edges.users.astype(np.int64),
            self.iid_field: snapshot.edges.items.astype(np.int64),
        }

    def __len__(self) -> int:
        return len(self.inter_feat[self.uid_field])

    def num(self, field: str) -> int:
        return self.user_num if field == self.uid_field else self.item_num


class GraphTraining:
    """One graph model that goes through the log: trained on each snapshot in turn, from its weights on the last."""

    def __init__(self, config: RunConfig) -> None:
        self._config = config
        self._last: LearnedWeights | None = None
        self._n_snapshots = 0
        # Of the settings and all snapshots so far. It names the saved weights, so that a killed fit finds them again.
        self._training_digest = digest(
            [training_settings(config), config["replay_epochs"], config["replay_further_epochs"]]
        )
        self.epochs_run = 0
        self.seconds = 0.0
        self.backend = "fused"

    def _add_to_digest(self, snapshot: Snapshot) -> None:
        edges_digest = hashlib.sha256(snapshot.edges.users.tobytes() + snapshot.edges.items.tobytes()).hexdigest()
        self._training_digest = digest([self._training_digest, edges_digest])

    def train_on(self, snapshot: Snapshot) -> TrainedModel:
        """Train on this snapshot, or load the weights that a killed fit saved for it."""
        config = self._config
        dataset = _SnapshotDataset(config, snapshot)
        started = time.perf_counter()
        model = pipeline.model_on(config, dataset)
        if self._last is None:
            logger.info("Training on %s, %s back end", describe_device(config["device"]), backend(model))
        epochs_key = "replay_epochs" if self._last is None else "replay_further_epochs"
        epochs = min(config["epochs"], config[epochs_key])
        self._add_to_digest(snapshot)
        saved = Path(config["checkpoint_dir"], f"replay-{self._training_digest}.weights")
        if saved.exists():
            checkpoints.load_weights(model, plain_data.decode(torch.load(saved, weights_only=True)))
        else:
            if self._last is not None:
                warm_start(model, snapshot.user_ids, snapshot.item_ids, self._last)
            loop = TrainingLoop(config, model, seed_offset=self._n_snapshots * _SEEDS_PER_SNAPSHOT)
            loop.train_epochs(Batches(config, model, dataset), epochs)
            with replacing(saved) as partial, partial.open("wb") as file:
                torch.save(plain_data.encode(checkpoints.weights_of(model)), file)
        self._last = LearnedWeights.of(model, snapshot.user_ids, snapshot.item_ids)
        self._n_snapshots += 1
        self.epochs_run += epochs
        self.seconds += time.perf_counter() - started
        self.backend = backend(model)
        return model_term(model)


class Learner:
    """Learns components from one snapshot after another.

    Each snapshot must include the one before, since the graph model goes on from its last weights.
    """

    def __init__(self, config: RunConfig, catalog: ItemTexts | None, follows_time: bool) -> None:
        self.config = config
        self.catalog = catalog
        self.constraints = Constraints(config)
        self.graph_training = GraphTraining(config) if self.constraints.trains_graph else None
        self._follows_time = follows_time
        self._latest: Components | None = None

    def _term_settings(self, has_times: bool) -> dict[str, Any]:
        settings = RerankSettings.read(self.config).model_dump() | read_term_settings(self.config)
        settings["recency_power"] = (self.constraints.recency_power or 0.0) if has_times else 0.0
        settings["histories_have_times"] = has_times
        return settings

    def learn(self, snapshot: Snapshot) -> Components:
        """Return the snapshot's components. The latest are kept, since several contenders may ask for them."""
        if self._latest is None or self._latest.snapshot is not snapshot:
            self.release()
            settings = self._term_settings(has_times=snapshot.log.times is not None)
            terms = fitted_terms(snapshot, settings, self.catalog, follows_time=self._follows_time)
            vectors = self.graph_training.train_on(snapshot) if self.graph_training else None
            self._latest = Components(snapshot=snapshot, terms=terms, vectors=vectors, catalog=self.catalog)
        return self._latest

    def release(self) -> None:
        """Let go of the latest components, so that they are not held while the next snapshot is made."""
        self._latest = None

    def _compensation(self, key: str) -> float:
        """pc_alpha and pc_beta override the alpha and beta of a model such as PC."""
        override = self.config[f"pc_{key}"]
        if override is not None:
            return override
        return our_setting(self.config, key) if issubclass(self.config.model_class, GraphRecommender) else 0.0

    def starting_recipe(self, components: Components) -> Recipe:
        """Return a recipe with a weight of 1 for every term that may be used, and no prices."""
        terms = self.constraints.terms_among(components.terms.applicable())
        pricing = Pricing(
            steps=(0.0,),
            places=self.config["price_places"],
            curve=self.config["price_curve"],
            most_users=self.config["price_users"],
        )
        return Recipe(
            weights=dict.fromkeys(terms, 1.0),
            pricing=pricing,
            seed=self.config["seed"],
            alpha=self._compensation("alpha"),
            beta=self._compensation("beta"),
            guarantees=ExposureGuarantees.of(None if self.catalog is None else self.catalog.options),
        )
