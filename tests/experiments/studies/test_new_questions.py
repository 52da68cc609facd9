"""A finished study answers new questions from its checkpoints, and any scheduler can run its cells."""

import json
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import planted_log

import recbole_hetrofair as hetrofair
from recbole_hetrofair.training.loop import TrainingLoop

FIGURES = ("test_result", "best_valid_result", "best_epoch", "groups", "item_groups", "user_groups", "per_user")
MODELS = ["HetroFair", "BPR", {"model": "MF", "settings": {"preset": "fair", "fair_prices": [0.05]}}]


def stored(folder):
    results = [json.loads(path.read_text()) for path in Path(folder).glob("*.json")]
    return {(each["study"]["label"], each["seed"], str(each["study"]["sweep"])): each for each in results}


def figures(folder, keys=FIGURES):
    return {cell: {key: result.get(key) for key in keys} for cell, result in stored(folder).items()}


@pytest.fixture
def forbid_epochs(monkeypatch):
    return lambda: monkeypatch.setattr(TrainingLoop, "_run_epoch", lambda *_: pytest.fail("an epoch was run"))


def test_other_metrics_and_cut_offs_run_no_epoch_and_give_a_fresh_runs_figures(write_study, forbid_epochs):
    study = write_study(models=MODELS[:2])
    asked = {"metrics": ["NDCG", "MRR", "TrecMAP", "PRU", "PRI", "Recall", "Hit"], "topk": [20, 50], "n_groups": 10}
    hetrofair.study(study, "fresh", checkpoint_dir="other", **asked)
    hetrofair.study(study, "results")
    forbid_epochs()
    outcome = hetrofair.study(study, "results", metrics="Hit", topk=50, n_groups=10)
    assert (len(outcome.measured), outcome.failed) == (2, {})
    assert figures("results") == figures("fresh")
    assert len(hetrofair.study(study, "results").skipped) == 2


def test_a_preset_that_searched_keeps_its_choice(write_study, forbid_epochs):
    study = write_study(models=MODELS[2:])
    hetrofair.study(study, "results")
    (before,) = stored("results").values()
    forbid_epochs()
    hetrofair.study(study, "results", topk=[20, 50])
    (after,) = stored("results").values()
    assert after["test_result"].items() > before["test_result"].items()
    assert after["model_alone"]["test_result"].items() > before["model_alone"]["test_result"].items()
    assert (after["fair"], after["timings"]) == (before["fair"], before["timings"])


def test_a_sweep_of_the_reranking_runs_no_epoch_and_each_point_has_its_checkpoint(write_study, forbid_epochs):
    grid = {"popularity_weight": [-0.2, 0.0, 0.3]}
    for weight in grid["popularity_weight"]:
        hetrofair.study(
            write_study(grid={"popularity_weight": [weight]}), f"one/{weight}", checkpoint_dir=f"of{weight}"
        )
    hetrofair.study(write_study(), "results")
    forbid_epochs()
    assert len(hetrofair.study(write_study(grid=grid), "results").measured) == 3
    found = figures("results")
    for weight in grid["popularity_weight"]:
        assert figures(f"one/{weight}").items() <= found.items()
    for result in stored("results").values():
        assert hetrofair.audit(result["checkpoint"])["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]


def test_cells_that_share_a_training_do_not_overwrite_its_checkpoint(write_study):
    models = [{"model": "MF", "label": f"at {weight}", "settings": {"popularity_weight": weight}} for weight in (0, 1)]
    hetrofair.study(write_study(models=models), "results")
    for result in stored("results").values():
        assert hetrofair.audit(result["checkpoint"])["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]


def test_a_rerun_trains_a_sweep_once_and_leaves_each_point_its_checkpoint(write_study, monkeypatch):
    study = write_study(grid={"popularity_weight": [-0.2, 0.0, 0.3]})
    hetrofair.study(study, "results", topk=[20, 50])
    trainings = []
    train = TrainingLoop.train
    monkeypatch.setattr(TrainingLoop, "train", lambda *arguments: trainings.append(train(*arguments)))
    hetrofair.study(study, "results", rerun=True)
    hetrofair.study(study, "results", rerun=True, cell=2)
    assert (len(trainings), len(stored("results"))) == (2, 3)
    for result in stored("results").values():
        assert hetrofair.audit(result["checkpoint"])["value"]["ndcg@50"] == result["test_result"]["ndcg@50"]


def test_a_further_seed_is_chosen_as_its_row_was_and_a_given_valid_metric_has_its_own_cells(write_study):
    study = write_study()
    hetrofair.study(study, "results", valid_metric="Recall@20")
    assert hetrofair.study(study, "results").ran
    hetrofair.study(study, "results", seeds=[2020, 7], topk=50)
    runs = hetrofair.load_results("results").runs
    found = sorted(zip(runs["valid_metric"], runs["seed"], runs["ndcg@50"].notna(), strict=True))
    assert found == [("NDCG@20", 7, True), ("NDCG@20", 2020, True), ("Recall@20", 2020, False)]


def test_an_untuned_model_of_a_tuned_study_has_the_searchs_split_also_when_it_runs_alone():
    models = ["MF", {"model": "LocalRidge", "tune": False}]
    Path("mine.yaml").write_text(
        json.dumps({"datasets": ["ml-100k"], "models": models, "tune": {"num_samples": 2, "seed": 5}})
    )
    hetrofair.study("mine.yaml", "results", models=["LocalRidge"], tensorboard=False)
    assert hetrofair.load_results("results").runs["split_seed"].tolist() == [5]


def test_a_named_test_that_is_added_later_runs_no_epoch(write_study, forbid_epochs):
    log = planted_log()
    place = log.groupby("user_id").cumcount()
    train, test, ood = log[place < 14], log[place.between(14, 16)], log[place > 16]
    study = write_study(datasets=["mine"], settings={"data_path": "datasets"})
    hetrofair.convert(train, "mine", test=test)
    hetrofair.study(study, "results")
    hetrofair.convert(train, "mine", test=test, named_test={"ood": ood}, overwrite=True)
    hetrofair.study(study, "fresh", checkpoint_dir="other")
    forbid_epochs()
    hetrofair.study(study, "results")
    keys = ("named_tests", "test_result")
    assert figures("results", keys) == figures("fresh", keys)
    assert all(result["named_tests"]["ood"] for result in stored("results").values())


def test_without_its_checkpoint_a_new_metric_is_not_run_until_rerun(write_study, cli, monkeypatch):
    study = write_study(models=["HetroFair", "MF"])
    cli("study", study, "--output=results")
    next(Path("saved").glob("MF*.pth")).unlink()
    with monkeypatch.context() as patched:
        patched.setattr(TrainingLoop, "_run_epoch", lambda *_: pytest.fail("an epoch was run"))
        printed = cli("study", study, "--output=results", "--topk=20,50")
        assert "Not run for 1 cells, whose checkpoints are gone: 'ndcg@50'" in printed
        assert hetrofair.study(study, "results", models=["MF"], popularity_weight=0.1).not_run
    hetrofair.report("results", metrics="Recall@50", figures=[])
    lines = Path("results/report/tables.md").read_text().splitlines()
    assert ["not run" in line for line in lines if line.startswith(("| HetroFair", "| MF"))] == [False, True, True]
    cli("study", study, "--output=results", "--topk=20,50", "--models=MF", "--rerun")
    assert all("recall@50" in result["test_result"] for result in stored("results").values())


def test_list_numbers_the_cells_and_cell_runs_one(write_study, cli, refusal):
    study = write_study(models=["HetroFair", "MF"], seeds=[1, 2])
    assert cli("study", study, "--list").splitlines()[2] == "3\tHetroFair on planted, seed 2"
    assert not Path("results").exists()
    cli("study", study, "--cell=3")
    assert list(stored("results/mine")) == [("HetroFair", 2, "{}")]
    assert "cells 1 to 4" in refusal("study", study, "--cell=0")


@pytest.mark.slow
def test_cells_that_run_at_once_and_one_that_is_killed_give_the_results_of_one_study(write_study):
    study = write_study(
        models=["HetroFair", "MF"], seeds=[1, 2], settings={"epochs": 400, "stopping_step": 400, "threads": 1}
    )

    def start(cell):
        return subprocess.Popen([sys.executable, "-m", "recbole_hetrofair", "study", study, f"--cell={cell}"])

    running = [start(cell) for cell in (1, 2, 3, 4)]
    while len(list(Path("saved").glob("HetroFair*.pth"))) < 2 and running[0].poll() is None:
        time.sleep(0.05)
    running[0].kill()
    assert [process.wait() for process in (*running, start(1))] == [-9, 0, 0, 0, 0]
    hetrofair.study(study, "plain", checkpoint_dir="other")
    keys = (*FIGURES, "history")
    assert figures("results/mine", keys) == figures("plain", keys)


class FakeWandb:
    __spec__ = True

    def __init__(self):
        self.run = None
        self.finished = []

    def init(self, project, config, name=None, group=None):
        self.run = SimpleNamespace(name=name, group=group, config=config, summary={}, epochs=0)

    def log(self, metrics, commit):
        self.run.epochs += "train_step" in metrics
        self.run.summary |= metrics

    def define_metric(self, name, step_metric):
        pass

    def finish(self, exit_code=0):
        self.finished += [self.run] if self.run else []
        self.run = None


def test_each_cell_is_a_wandb_run_of_its_own(write_study, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", wandb := FakeWandb())
    hetrofair.study(write_study(models=["HetroFair", "MF"], seeds=[1, 2]), "results", log_wandb=True)
    found = {
        (run.config["model"], run.config["seed"], run.epochs): run.summary["test/ndcg@20"] for run in wandb.finished
    }
    assert found == {
        (each["model"], each["seed"], 3): each["test_result"]["ndcg@20"] for each in stored("results").values()
    }
    assert not any("eval/ndcg@20" in run.summary for run in wandb.finished)  # that of the most popular items
    assert (wandb.run, wandb.finished[0].name) == (None, "HetroFair on planted, seed 1")
