"""One of RecBole's general or sequential models in a backtest.

It trains on the past of the last validation window until its NDCG on that window stops rising. For each test window it
then goes on from its weights of the window before: it catches up on the interactions that came since, and trains for
one epoch on all interactions.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from recbole.data import create_dataset, get_dataloader
from recbole.data.interaction import Interaction
from recbole.sampler import RepeatableSampler, Sampler
from recbole.utils import ModelType, init_seed
from torch import Tensor

from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.evaluation.accuracy import ndcg_of_each_user
from recbole_hetrofair.production.backtest.baselines import MostPopular
from recbole_hetrofair.production.backtest.contenders import Audience, Contender, Past
from recbole_hetrofair.production.backtest.folds import Fold
from recbole_hetrofair.production.backtest.scored_contender import ScoredContender
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.fitting.warm_start import LearnedWeights, warm_start
from recbole_hetrofair.training.loop import TrainingBatches, TrainingLoop
from recbole_hetrofair.training.model_repairs import repaired

DATASET_NAME = "past"
# What the config must say, for a dataset that holds one window's past and nothing else.
DATASET_SETTINGS = {
    "load_col": {"inter": ["user_id", "item_id", "timestamp"]},
}
_USERS_PER_BATCH = 256


def _write_interactions(config: RunConfig, snapshot: Snapshot) -> int:
    """Return how many were written. The snapshot's numbers stand for the ids, and positions for the times."""
    rows = snapshot.with_repeats or snapshot.edges
    table = pd.DataFrame(
        {"user_id:token": rows.users, "item_id:token": rows.items, "timestamp:float": np.arange(len(rows.users))}
    )
    folder = Path(config["data_path"])
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{DATASET_NAME}.inter", sep="\t", index=False)
    return len(table)


def _unsplit(dataset: Any) -> Any:
    """`build` would split the dataset. This is its first step alone, which makes tensors, and sequences if need be."""
    dataset._change_feat_format()
    return dataset


def _negative_sampler(config: RunConfig, rows: Any) -> Any:
    sampling = config["train_neg_sample_args"]
    if sampling["distribution"] == "none":
        return None
    sampler_class = RepeatableSampler if config["repeatable"] else Sampler
    data = rows if config["repeatable"] else [rows]
    return sampler_class(["train"], data, sampling["distribution"], sampling["alpha"]).set_phase("train")


def _new_among_old(rows: Any, n_old: int, passes: int) -> Any:
    """Return each new interaction `passes` times, and as many random old ones, so that those are not forgotten."""
    is_new = rows.inter_feat["timestamp"] >= n_old
    new_rows = torch.nonzero(is_new).flatten().repeat(passes)
    drawn_rows = torch.randint(len(is_new), new_rows.shape)
    return rows.copy(rows.inter_feat[torch.cat([new_rows, drawn_rows])])


class RecBoleContender(ScoredContender):
    def __init__(self, config: RunConfig, validation: Fold) -> None:
        super().__init__()
        self._config = config
        self._validation: Fold | None = validation
        self._is_sequential = config["MODEL_TYPE"] == ModelType.SEQUENTIAL
        self._weights: LearnedWeights | None = None
        self._best_epoch = 0
        self._n_interactions = 0  # of the past that it was last trained on

    def _start_on(self, past: Past) -> None:
        """Build the model for these interactions, with what the last one has learned."""
        config = self._config
        self.snapshot = past.snapshot
        self._n_interactions = _write_interactions(config, self.snapshot)
        init_seed(config["seed"], config["reproducibility"])
        dataset = create_dataset(config)
        self._dataset = _unsplit(dataset)
        # The snapshot's number of each of RecBole's users and items, and the other way round.
        self._users = np.array([0, *map(int, dataset.field2id_token["user_id"][1:])])
        self._items = np.array([0, *map(int, dataset.field2id_token["item_id"][1:])])
        self._own_user = np.zeros(self.snapshot.users.size, np.int64)
        self._own_user[self._users] = np.arange(len(self._users))
        self._own_item = np.zeros(self.snapshot.items.size, np.int64)
        self._own_item[self._items] = np.arange(len(self._items))

        self._sampler = _negative_sampler(config, self._dataset)
        self._model = repaired(config.model_class)(config, self._dataset).to(config["device"])
        if self._weights is not None:
            warm_start(self._model, *self._ids(), self._weights)
        self._loop = TrainingLoop(config, self._model)

    def _ids(self) -> tuple[list[str], list[str]]:
        """Those of RecBole's users and items, from number 1 on."""
        user_ids = [self.snapshot.user_ids[number - 1] for number in self._users[1:].tolist()]
        item_ids = [self.snapshot.item_ids[number - 1] for number in self._items[1:].tolist()]
        return user_ids, item_ids

    def _training_batches(self, rows: Any) -> TrainingBatches:
        loader = get_dataloader(self._config, "train")(self._config, rows, self._sampler, shuffle=True)
        return self._loop.batches_of(loader)

    def _train_until_best(self, validation: Fold) -> None:
        self._start_on(validation.past)
        k = max(self._config["topk"])
        self._loop.valid_metric = f"ndcg@{k}"

        def ndcg_of(contender: Contender) -> float:
            ranking = validation.lists_of(contender, Audience.RETURNING_USERS, k)
            return float(ndcg_of_each_user(self._config, ranking).mean())

        def validate() -> Metrics:
            self._model.eval()
            return {f"ndcg@{k}": ndcg_of(self)}

        popular = MostPopular()
        popular.fit(validation.past)
        self._loop.popular_score = ndcg_of(popular)
        self._loop.train(self._training_batches(self._dataset), validate)
        self._loop.load_best_weights()
        self._best_epoch = self._loop.kept_epoch
        self._weights = LearnedWeights.of(self._model, *self._ids())

    def fit(self, past: Past) -> None:
        is_solved = self._config["MODEL_TYPE"] == ModelType.TRADITIONAL  # it has no weights to go on from
        if self._validation is not None and not is_solved:
            self._train_until_best(self._validation)
        self._validation = None
        n_old = self._n_interactions
        self._start_on(past)
        # Without this, a new item would have one epoch behind it where the others have dozens.
        if self._best_epoch > 0 and self._n_interactions > n_old:
            catching_up = _new_among_old(self._dataset, n_old, passes=self._best_epoch)
            if len(catching_up):
                self._loop.train_epochs(self._training_batches(catching_up), 1)
        self._loop.train_epochs(self._training_batches(self._dataset), 1)
        self._model.eval()
        if not is_solved:
            self._weights = LearnedWeights.of(self._model, *self._ids())

    def _inputs(self, users: np.ndarray) -> Interaction:
        config = self._config
        inputs = {"user_id": torch.from_numpy(self._own_user[users])}
        if self._is_sequential:
            sequences = np.zeros((len(users), config["MAX_ITEM_LIST_LENGTH"]), np.int64)
            for sequence, user in zip(sequences, users.tolist(), strict=True):
                latest = self._own_item[self.snapshot.histories.of(user)[-len(sequence) :]]
                sequence[: len(latest)] = latest
            inputs["item_id" + config["LIST_SUFFIX"]] = torch.from_numpy(sequences)
            inputs[config["ITEM_LIST_LENGTH_FIELD"]] = torch.from_numpy(np.count_nonzero(sequences, axis=1))
        return Interaction(inputs).to(config["device"])

    @torch.no_grad()
    def _own_scores(self, users: np.ndarray) -> np.ndarray:
        inputs = self._inputs(users)
        n_items = len(self._items)
        try:
            scores = self._model.full_sort_predict(inputs)
        except NotImplementedError:
            scores = torch.cat([self._scores_by_pairs(inputs[row : row + 1]) for row in range(len(users))])
        return scores.reshape(len(users), -1)[:, :n_items].cpu().numpy()

    def _scores_by_pairs(self, user: Interaction) -> Tensor:
        pairs = user.repeat_interleave(len(self._items))
        pairs["item_id"] = torch.arange(len(self._items), device=self._config["device"])
        return self._model.predict(pairs)

    def scores(self, users: np.ndarray) -> np.ndarray:
        """A user whom the model cannot score gets the most popular items."""
        scores = np.tile(self.snapshot.popularity.astype(np.float32), (len(users), 1))
        has_history = np.diff(self.snapshot.histories.starts)[users] > 0
        rows = np.flatnonzero(has_history & (self._own_user[users] > 0))
        # Some of RecBole's general models score one user at a time.
        step = _USERS_PER_BATCH if self._is_sequential else 1
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            scores[batch] = self._own_scores(users[batch])[:, self._own_item]
        return scores
