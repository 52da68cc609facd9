"""When a training stops, and which trainings are refused."""

import importlib.util
import json
import shlex
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import FAULTS, ROOT, flags, for_model, shop_log

import recbole_hetrofair as hetrofair
from recbole_hetrofair.cli.main import main
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.loop import TrainingLoop
from recbole_hetrofair.training.trainer import ResumableTrainer


@pytest.mark.slow
def test_a_model_gets_past_the_opening_plateau():
    hetrofair.convert(FAULTS / "shop.csv", "shop")
    result = hetrofair.run("PC", "shop", alpha=0.0, epochs=130, metrics=["NDCG"], tensorboard=False)
    assert result["best_epoch"] > 60
    assert result["test_result"]["ndcg@20"] > 0.9 * 0.135  # what 300 epochs reach


@pytest.mark.parametrize(
    ("settings", "patience"),
    [({}, 10), ({"eval_args": {"mode": "uni20"}, "metrics": ["NDCG"], "topk": [5]}, 10), ({"protocol": "paper"}, 2)],
    ids=["holdout", "sampled", "paper"],
)
def test_patience_on_the_plateau_has_an_end(quick, settings, patience):
    result = hetrofair.run("BPR", **quick | settings | {"epochs": 99, "learning_rate": 1e-30}, stopping_step=2)
    assert result["epochs_run"] - 1 - result["best_epoch"] == patience


def test_a_model_that_beats_popularity_at_once_may_be_on_the_plateau_too(quick):
    result = hetrofair.run(
        "APDA", **quick | {"epochs": 99, "learning_rate": 1e-30, "embedding_size": 256}, stopping_step=1
    )
    assert (
        result["test_result"]["ndcg@20"]
        > 1.5 * hetrofair.run("Pop", **for_model("LocalRidge", quick))["test_result"]["ndcg@20"]
    )
    assert result["epochs_run"] == 6


def test_a_divergence_that_only_the_longer_patience_meets_keeps_the_best_epoch(quick, monkeypatch):
    stock = ResumableTrainer._seed_epoch

    def spoil(self, epoch, batches):
        if epoch == 4:
            self.model.embedding.data.fill_(torch.nan)
        stock(self, epoch, batches)

    settings = quick | {"epochs": 99, "learning_rate": 1e-30, "stopping_step": 2}
    unspoilt = hetrofair.run(**settings)
    monkeypatch.setattr(ResumableTrainer, "_seed_epoch", spoil)
    result = hetrofair.run(**settings)
    assert (result["diverged_at_epoch"], result["test_result"]) == (4, unspoilt["test_result"])


def test_a_contender_of_compare_has_the_same_patience(monkeypatch):
    stock, epochs = TrainingLoop.load_best_weights, []
    monkeypatch.setattr(
        TrainingLoop, "load_best_weights", lambda self: epochs.append(self.progress.epochs_run) or stock(self)
    )
    hetrofair.compare(shop_log(rows=4000), ["BPR"], default_fit=False, learning_rate=1e-30, stopping_step=1)
    assert epochs == [6]


def test_scores_are_compared_before_rounding(quick):
    settings = quick | {"epochs": 8, "learning_rate": 0.002, "model": "BPR"}
    exact, coarse = (hetrofair.run(**settings, metric_decimal_place=places) for places in (8, 0))
    assert coarse["best_epoch"] == exact["best_epoch"] > 0
    assert coarse["best_valid_result"]["ndcg@20"] == round(exact["best_valid_result"]["ndcg@20"])


def test_no_committed_cell_stopped_on_the_plateau():
    for path in (ROOT / "results" / "tuned").glob("*.json"):
        assert json.loads(path.read_text())["best_epoch"] > 5, path.name


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "PopGo", "epochs": 5}, "leaves the ranking untrained"),
        ({"model": "BPR", "epochs": 0}, "leaves BPR untrained"),
        ({"model": "RaCT", "pretrain_epochs": 1}, "three stages"),
        ({"model": "BPR", "epochs": 4, "eval_step": 0, "learning_rate": 30}, "Lower --learning_rate"),
    ],
    ids=str,
)
def test_a_model_that_is_not_trained_is_refused(quick, refusal, settings, message):
    assert message in refusal("run", "--dataset=planted", f"--data_path={quick['data_path']}", *flags(settings))


@pytest.mark.skipif(importlib.util.find_spec("faiss") is not None, reason="faiss is installed")
def test_ncl_names_the_library_that_it_lacks(quick, refusal):
    assert "pip install faiss-cpu" in refusal("run", "--model=NCL", *flags(quick))


def test_racts_last_stage_runs_from_recboles_pretraining(quick, quick_start, caplog):
    settings = {"data_path": quick["data_path"], "mlp_hidden_size": [16], "latent_dimension": 8, "metrics_k": 10}
    pretraining = {"pretrain_epochs": 1, "save_step": 1, "show_progress": False}
    quick_start.run_recbole("RaCT", "planted", config_dict=settings | pretraining | {"state": "ERROR"})
    caplog.set_level("WARNING")  # RaCT has a malformed line of INFO, which pytest would raise
    settings |= {"train_stage": "finetune", "pre_model_path": "saved/RaCT-planted-1.pth", "epochs": 2}
    first, second = (hetrofair.run("RaCT", "planted", **settings, seed=seed) for seed in (1, 2))
    assert first["checkpoint"] != second["checkpoint"]
    assert first["epochs_run"] == 2


class FirstRowsAsClusters:
    """Stands in for faiss.Kmeans."""

    def __init__(self, d, k, gpu):
        self.k, self.index = k, self

    def train(self, rows):
        self.centroids = rows[: self.k].copy()

    def search(self, rows, count):
        return None, np.argmax(rows @ self.centroids.T, axis=1)[:, None]


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("DiffRec", {"dims_dnn": [16], "history_num_per_term": 2}),
        ("MultiVAE", {"mlp_hidden_size": [16], "total_anneal_steps": 20}),
        ("RecVAE", {"hidden_dimension": 16, "latent_dimension": 8}),
        ("LINE", {"embedding_size": 8}),
        ("NCL", {"embedding_size": 8, "num_clusters": 4, "m_step": 3, "warm_up_step": 0, "proto_reg": 0.1}),
    ],
)
def test_a_model_with_a_training_state_resumes_exactly(quick, monkeypatch, model, settings):
    faiss = SimpleNamespace(Kmeans=FirstRowsAsClusters, __spec__=ModuleSpec("faiss", None))
    monkeypatch.setitem(sys.modules, "faiss", faiss)
    settings = settings | {"model": model, "dataset": "planted", "data_path": quick["data_path"], "tensorboard": False}
    resumed = hetrofair.run(resume=hetrofair.run(**settings, epochs=2)["checkpoint"], epochs=4)
    unbroken = hetrofair.run(**settings, epochs=4)
    first, second = (read_checkpoint(result["checkpoint"]) for result in (resumed, unbroken))
    last_weights = [(stored["latest"] or stored)["state_dict"] for stored in (first, second)]
    torch.testing.assert_close(*last_weights, rtol=0, atol=0)
    assert resumed["test_result"] == unbroken["test_result"]


def test_an_interrupted_run_prints_the_command_that_goes_on(quick, monkeypatch, capsys, cli):
    stock = ResumableTrainer._seed_epoch

    def interrupt(self, epoch, batches):
        if epoch == 2:
            raise KeyboardInterrupt
        stock(self, epoch, batches)

    with monkeypatch.context() as patch:
        patch.setattr(ResumableTrainer, "_seed_epoch", interrupt)
        assert main(["run", *flags(quick)]) == 130
    (checkpoint,) = Path("saved").iterdir()
    command = shlex.split(capsys.readouterr().err.rpartition("hetrofair ")[2])
    assert command == ["run", f"--resume={checkpoint}"]
    assert f"{hetrofair.run(**quick)['test_result']['ndcg@20']:.4f}" in cli(*command)
