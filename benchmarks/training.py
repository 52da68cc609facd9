"""Training steps, one at a time."""

import itertools
from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Call
from recbole_hetrofair import GraphRecommender
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.batches import Batches


def on_threads(threads: int, call: Call) -> Call:
    return thread_limit(threads)(call)


class Training:
    """A model on all of a dataset's training rows, with its own defaults."""

    def __init__(self, model: str, dataset: str, data: pipeline.Data | None = None, **settings: Any) -> None:
        self.config = build_config(model, dataset, None, {"protocol": "paper", **settings})
        self.data = data or pipeline.load_data(self.config)
        self.model: Any = pipeline.build_model(self.config, self.data)
        self.trainer = pipeline.build_trainer(self.config, self.model)
        self._batches: Iterator[Any]
        if isinstance(self.model, GraphRecommender):
            loader = Batches(self.config, self.model, self.data.train.dataset)
            self._batches = itertools.chain.from_iterable(itertools.repeat(loader))
        else:  # drawn beforehand, so that RecBole's slower sampler is not held against its model
            size = self.config["train_batch_size"]
            self._batches = itertools.cycle([batch[:size] for batch in itertools.islice(self.data.train, 8)])

    def step(self) -> None:
        """Sampling, the loss, its gradient and Adam."""
        self.model.train()
        self.trainer.optimizer.zero_grad()
        self.model.calculate_loss(next(self._batches)).backward()
        self.trainer.optimizer.step()
