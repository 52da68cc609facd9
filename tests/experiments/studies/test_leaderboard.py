"""Equal terms: the popularity term for every method, shared training, and a researcher's method beside the others."""

import json
import math
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.experiments.reporting.comparisons import Row
from recbole_hetrofair.experiments.reporting.sweeps import Curves
from recbole_hetrofair.experiments.studies import executing, tuning
from recbole_hetrofair.experiments.studies.newcomers import Newcomers
from recbole_hetrofair.experiments.studies.plan import plan
from recbole_hetrofair.experiments.studies.study_file import study_path
from recbole_hetrofair.models import MODELS
from recbole_hetrofair.runs.swept_points import best_place

WEIGHTS = [-0.3, 0.0, 0.2]
OWN_CODE = """
from recbole.model.general_recommender import BPR
import recbole_hetrofair as hetrofair

class Hinge(hetrofair.Loss):
    class Settings(hetrofair.LossSettings):
        margin: float = 1.0

    def forward(self, batch):
        return (self.settings.margin - batch.positive_scores + batch.negative_scores).relu().mean()

class Plain(BPR):
    pass
"""


def table_lines(markdown, title):
    section = next(part for part in markdown.split("### ") if title in part.partition("\n")[0])
    return [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")][2:]


@pytest.mark.parametrize("model", ["HetroFair", "BPR", "LocalRidge"])
def test_each_point_of_a_sweep_is_the_run_with_that_weight(quick, model):
    settings = {key: quick[key] for key in ("dataset", "data_path")} if model == "LocalRidge" else quick
    swept = hetrofair.run(model, **settings, popularity_sweep=[0.2, -0.3])
    assert [point["popularity_weight"] for point in swept["popularity_sweep"]] == WEIGHTS
    for point in swept["popularity_sweep"]:
        alone = hetrofair.run(model, **settings, popularity_weight=point["popularity_weight"])
        assert point["best_valid_score"] == alone["best_valid_score"]
        assert {"ndcg@20", "tailndcg@20", "gini@20"} <= point["test_result"].keys()
        assert point["test_result"].items() <= (alone["test_result"] | alone["groups"]).items()
        if point["popularity_weight"] == 0:
            assert [swept[key] for key in ("test_result", "groups", "per_user")] == [
                alone[key] for key in ("test_result", "groups", "per_user")
            ]


def test_validation_chooses_and_of_equals_the_nearest_to_zero():
    assert best_place(WEIGHTS, [0.5, 0.4, 0.3], bigger_is_better=True) == 0
    assert best_place(WEIGHTS, [0.5, 0.4, 0.5], bigger_is_better=True) == 2
    assert best_place(WEIGHTS, [None, 0.4, math.nan], bigger_is_better=False) == 1


def test_a_gini_that_only_an_overshoot_reaches_is_not_reached():
    points = [(-0.9, 0.9, 0.01), (-0.3, 0.3, 0.1), (0.0, 0.5, 0.2), (0.2, 0.7, 0.3)]
    rows = [
        Row("MF", {"popularity_weight": weight}, {}, {1: {"test_result": {"gini@20": gini, "ndcg@20": ndcg}}})
        for weight, gini, ndcg in points
    ]
    curves = Curves("popularity_weight", "20", {"MF": rows})
    found = [curves.at_gini("MF", "ndcg", gini)[0] for gini in (0.4, 0.6, 0.8)]
    assert found == pytest.approx([0.15, 0.25, math.nan], nan_ok=True)
    assert curves.common_gini() == 0.5


@pytest.mark.parametrize("setting", ["--preset=fair", "--train_on_valid=true"])
def test_a_sweep_needs_validation_data_of_its_own(refusal, setting):
    assert "popularity_sweep chooses on" in refusal("run", "--dataset=ml-100k", "--popularity_sweep=[0.1]", setting)


def test_a_finished_study_gains_a_sweep_whose_tables_are_those_of_a_grid(write_study):
    entries = {"models": ["HetroFair", "MF"], "seeds": [1, 2]}
    study = write_study(**entries)
    hetrofair.study(study, "swept")
    assert len(hetrofair.study(study, "swept", popularity_sweep=WEIGHTS).measured) == 4
    assert not hetrofair.study(study, "swept").ran
    hetrofair.study(write_study(**entries, grid={"popularity_weight": WEIGHTS}), "grid")
    swept, grid = ((hetrofair.report(name, figures=[]) / "tables.md").read_text() for name in ("swept", "grid"))
    for title in ("with the chosen", "at a Gini"):
        assert table_lines(swept, title) == table_lines(grid, title)

    runs = hetrofair.load_results("grid").runs.sort_values("popularity_weight", key=abs)
    ndcg = runs.filter(regex="^ndcg@").columns[0]
    chosen = runs.loc[runs.groupby(["label", "seed"])[f"valid_{ndcg}"].idxmax()]
    means = chosen.groupby("label")[ndcg].mean().sort_values(ascending=False)
    lines = table_lines(swept, "with the chosen")
    assert [(line[0], line[5][:6]) for line in lines] == [(label, f"{mean:.4f}") for label, mean in means.items()]
    stored = hetrofair.load_results("swept").runs.sort_values(["label", "seed"])
    assert stored[f"chosen_{ndcg}"].tolist() == chosen[ndcg].tolist()


def test_the_leaderboard_has_every_method_on_equal_terms():
    cells = {cell.label: cell for cell in plan(study_path("leaderboard"), {}, ["coat"], [2020])}
    assert cells.keys() == {*MODELS, "LightGCN", "Most popular"}
    assert cells.pop("Most popular").tuning is None
    budgets = {(cell.tuning.num_samples, math.prod(map(len, cell.tuning.space.values()))) for cell in cells.values()}
    assert budgets == {(8, 16)}
    assert "embedding_size" not in cells.pop("LocalRidge").settings
    assert 2 * cells.pop("DICE").settings["embedding_size"] == 64
    assert {cell.settings["embedding_size"] for cell in cells.values()} == {64}


@pytest.mark.usefixtures("paper_source")
def test_the_committed_results_count_as_finished(monkeypatch):
    """Otherwise a researcher who adds a method would search and train all the others again."""
    monkeypatch.delattr(tuning, "tune")
    monkeypatch.delattr(executing, "execute")
    shutil.copytree(ROOT / "results" / "leaderboard", "results/leaderboard")
    outcome = hetrofair.study("leaderboard", datasets=["coat"], seeds=[2021])
    assert (len(outcome.skipped), outcome.ran, outcome.failed) == (21, [], {})


def test_newcomers_get_the_studys_terms_and_their_own_spaces():
    Path("mine.py").write_text(OWN_CODE)
    Path("Hinge.search.yaml").write_text("margin: [0.5, 1.0]")
    Path("Plain.search.yaml").write_text("weight_decay: [0.0, 0.001]")
    newcomers = Newcomers(model="mine.py:Plain", loss="mine.py:Hinge", aux_loss="xsimgcl", backbone="lightgcn")
    *others, model, loss = plan(study_path("leaderboard"), {}, ["coat"], [2020], newcomers=newcomers)
    assert others == plan(study_path("leaderboard"), {}, ["coat"], [2020])
    assert (model.label, list(model.tuning.space)) == ("Plain", ["learning_rate", "weight_decay"])
    assert (model.settings["embedding_size"], "max_steps_per_epoch" in model.settings) == (64, False)
    assert loss.label == "Hinge + xsimgcl on LightGCN"
    assert list(loss.tuning.space) == ["learning_rate", "reg_weight", "n_layers", "margin"]
    assert loss.settings["max_steps_per_epoch"] == 40


def test_a_loss_on_a_backbone_joins_a_finished_study(write_study, cli):
    Path("mine.py").write_text(OWN_CODE)
    study = write_study(models=["HetroFair", "MF"])
    cli("study", study, "--output=results")
    printed = cli("study", study, "--output=results", "--add_loss=mine.py:Hinge", "--backbone=MF")
    assert "1 cells run, 2 already finished" in printed
    result = json.loads(next(Path("results").glob("*Hinge-on-MF*")).read_text())
    assert (result["model"], result["settings"]["loss_type"]) == ("MF", "Hinge")
    with pytest.raises(HetroFairError, match="go with --backbone"):
        hetrofair.study(study, add_loss="mine.py:Hinge")
