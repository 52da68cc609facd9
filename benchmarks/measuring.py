"""Timing, peak memory and training steps, as every benchmark takes them."""

import itertools
import multiprocessing
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from recbole_hetrofair import GraphRecommender
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.threads import thread_limit
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.batches import Batches

Value = TypeVar("Value")
Call = Callable[[], object]


def seconds_in_turns(calls: Mapping[str, Call], rounds: int) -> dict[str, list[float]]:
    """The calls take turns, so that a slow spell of the machine hits all alike. A first round is not counted."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            started = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - started)
    return {name: taken[1:] for name, taken in seconds.items()}


def median_seconds(calls: Mapping[str, Call], rounds: int) -> dict[str, float]:
    return {name: statistics.median(taken) for name, taken in seconds_in_turns(calls, rounds).items()}


def command(*words: object) -> Call:
    return lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True)


def repeated(call: Call, times: int) -> Call:
    return lambda: [call() for _ in range(times)]


def peak_gb() -> float:
    """This process's highest resident memory, on Linux. `getrusage` would inherit the parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9


def in_new_process(function: Callable[..., Value], *arguments: Any) -> Value:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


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
