"""Each method's time for an epoch with its authors' settings, as a multiple of LightGCN's on our kernels.

The authors' batches run from 128 to 4,096, so a second figure has each method's part on LightGCN's own settings.
"""

import argparse
import logging
import statistics
from typing import Any

from benchmarks.measuring import median_seconds, repeated, seconds_of
from benchmarks.training import Training
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common.text_tables import table
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.models import MODELS, GraphRecommender
from recbole_hetrofair.training import pipeline

_STEPS = 5
_LIGHTGCN = {"model": "LightGCN", "loss_type": "BPR"}


def _past_warm_up(dataset: str, data: pipeline.Data, settings: dict[str, Any]) -> Training:
    training = Training(dataset=dataset, data=data, **settings)
    if key := training.model.loss_parts.main.warm_up_key:
        training = Training(dataset=dataset, data=data, **settings | {key: 0})
    training.step()  # it compiles, and lays the graph out
    return training


def _epoch_seconds(training: Training, rounds: int) -> float:
    return statistics.median(
        seconds_of(lambda: training.trainer._train_epoch(training.batches, 0)) for _ in range(rounds)
    )


def measure(dataset: str, names: list[str], rounds: int, settings: dict[str, Any]) -> list[dict[str, str]]:
    data = pipeline.load_data(build_config("HetroFair", dataset, None, settings | {"protocol": "paper"}))
    lightgcn = _past_warm_up(dataset, data, settings | _LIGHTGCN)
    lightgcn_seconds = _epoch_seconds(lightgcn, max(rounds, 3))
    rows = [{"method": "LightGCN", "epoch, s": f"{lightgcn_seconds:.2f}", "multiple": "1.0", "its part's step": "1.0"}]
    for name in names:
        named = _past_warm_up(dataset, data, settings | {"model": name})
        seconds = _epoch_seconds(named, rounds)
        losses = {key: named.config[key] for key in ("loss_type", "aux_loss")}
        as_part = _past_warm_up(dataset, data, settings | _LIGHTGCN | losses)
        steps = median_seconds({"part": repeated(as_part.step, _STEPS), "BPR": repeated(lightgcn.step, _STEPS)}, 3)
        figures = f"{seconds:.2f}", f"{seconds / lightgcn_seconds:.1f}", f"{steps['part'] / steps['BPR']:.1f}"
        rows.append(dict(zip(rows[0], (name, *figures), strict=True)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    graph_models = [name for name, model in MODELS.items() if issubclass(model, GraphRecommender)]
    parser.add_argument("--datasets", nargs="+", default=["amazon-beauty", "amazon-cds"])
    parser.add_argument("--models", nargs="+", default=graph_models)
    parser.add_argument("--rounds", type=int, default=3, help="epochs of each method, of which the median counts")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--data_path", default="datasets")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    settings = {"data_path": arguments.data_path, "tensorboard": False}
    with thread_limit(arguments.threads):
        for dataset in arguments.datasets:
            print(dataset, table(measure(dataset, arguments.models, arguments.rounds, settings)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
