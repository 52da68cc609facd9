"""LocalRidge on amazon-cds and two threads: against ALS, and its whole `fair` command against HetroFair's `fast`."""

import itertools
import sys
import tempfile

import torch

from benchmarks.als import fit_als
from benchmarks.measuring import command, median_seconds, seconds_of
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common.interfaces import Loader, RunConfig
from recbole_hetrofair.core.graph import local_ridge
from recbole_hetrofair.evaluation.batches import held_out_batches, measure
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.training import pipeline

_METRICS = ["NDCG", "TailNDCG", "Gini"]
_ALS_GRID = list(itertools.product([10, 30, 90], [10, 50, 250]))


def _als_figures(config: RunConfig, train: Loader, held_out: Loader, point: tuple[int, int]) -> dict[str, float]:
    graph = graph_of(train.dataset)
    als = fit_als(graph.matrix, *point)
    users, items = map(torch.from_numpy, (als.user_factors, als.item_factors))
    ranking = Ranking.join([batch.rank(users[batch.users] @ items.T, 20) for batch in held_out_batches(held_out, 256)])
    return measure(config, _METRICS, ranking, graph.item_degree)


def _accuracy_and_fitting() -> None:
    config = build_config("LocalRidge", "amazon-cds")
    data = pipeline.load_data(config)
    searched = {point: _als_figures(config, data.train, data.valid, point)["ndcg@20"] for point in _ALS_GRID}
    print("ALS on validation data, by alpha and regularisation:", searched)
    best = max(searched, key=searched.__getitem__)

    config = build_config("LocalRidge", "amazon-cds", None, {"train_on_valid": True, "metrics": _METRICS})
    data = pipeline.load_data(config)
    trainer, graph = pipeline.build_trainer(config, pipeline.build_model(config, data)), graph_of(data.train.dataset)
    print("On all training rows: ALS", best, _als_figures(config, data.train, data.test, best))
    print("LocalRidge", {key: float(value) for key, value in trainer.evaluate(data.test, False).items()})
    problem = local_ridge.RidgeProblem(*(config[key] for key in local_ridge.RidgeProblem._fields))
    calls = {"LocalRidge": lambda: local_ridge.solve(graph, problem), "ALS": lambda: fit_als(graph.matrix, *best)}
    print("Seconds to fit:", median_seconds(calls, 5), flush=True)


def main() -> None:
    torch.set_num_threads(2)
    _accuracy_and_fitting()
    with tempfile.TemporaryDirectory() as folder:
        run = sys.executable, "-m", "recbole_hetrofair", "run", "-d", "amazon-cds", "--threads=2", "--tensorboard=false"
        fair = median_seconds(
            {"": command(*run, f"--checkpoint_dir={folder}", "-m", "LocalRidge", "--preset=fair")}, 1
        )[""]
        fast = seconds_of(command(*run, f"--checkpoint_dir={folder}", "--preset=fast"))
    print(f"LocalRidge with fair {fair:.1f} s, HetroFair with fast {fast:.1f} s; ratio {fair / fast:.2f}")


if __name__ == "__main__":
    main()
