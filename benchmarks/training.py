"""Training steps, one at a time."""

import itertools
from typing import Any

from benchmarks.measuring import Call
from recbole_hetrofair import GraphRecommender
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.batches import Batches
from recbole_hetrofair.training.steps import EpochSteps

_BATCHES_DRAWN = 8


def on_threads(threads: int, call: Call) -> Call:
    return thread_limit(threads)(call)


class Training:
    """A model on all of a dataset's training rows, with its own defaults, and on the CPU unless `use_gpu` is set."""

    def __init__(self, model: str, dataset: str, data: pipeline.Data | None = None, **settings: Any) -> None:
        self.config = build_config(model, dataset, None, {"protocol": "paper", "use_gpu": False, **settings})
        self.data = data or pipeline.load_data(self.config)
        self.model: Any = pipeline.build_model(self.config, self.data)
        self.trainer = pipeline.build_trainer(self.config, self.model)
        self.batches: Batches | list[Any]
        if isinstance(self.model, GraphRecommender):
            self.batches = Batches(self.config, self.model, self.data.train.dataset)
        else:  # drawn beforehand, so that RecBole's slower sampler is not held against its model
            size, device = self.config["train_batch_size"], self.config["device"]
            self.batches = [batch[:size].to(device) for batch in itertools.islice(self.data.train, _BATCHES_DRAWN)]
        self._endless_batches = itertools.chain.from_iterable(itertools.repeat(self.batches))
        self._steps = EpochSteps(self.config, self.model, self.trainer.optimizer)

    def step(self) -> None:
        """Sampling, the loss, its gradient and Adam."""
        if not self.model.training:
            self.model.train()
        self._steps.step_through([next(self._endless_batches)])
