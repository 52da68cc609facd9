"""Peak memory of a whole run of each model on amazon-cds, with its epochs cut to a few steps."""

import itertools
import tempfile
from collections.abc import Iterable
from typing import Any
from unittest import mock

import recbole_hetrofair as hetrofair
from benchmarks.measuring import in_new_process, peak_gb
from recbole_hetrofair.models import MODELS
from recbole_hetrofair.training.steps import EpochSteps

_STEPS_PER_EPOCH = 3


def _peak_of_a_run(model: str) -> float:
    whole_epoch = EpochSteps.step_through

    def few_steps(self: EpochSteps, batches: Iterable[Any]) -> None:
        whole_epoch(self, itertools.islice(batches, _STEPS_PER_EPOCH))

    settings = {"PopGo": {"shortcut_epochs": 0, "epochs": 2}, "LocalRidge": {}}.get(model, {"epochs": 2})
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(EpochSteps, "step_through", few_steps):
        hetrofair.run(model, "amazon-cds", None, settings, checkpoint_dir=folder, tensorboard=False)
    return peak_gb()


def main() -> None:
    for model in (*MODELS, "LightGCN"):
        print(f"{model:12}{in_new_process(_peak_of_a_run, model):6.2f} GB", flush=True)


if __name__ == "__main__":
    main()
