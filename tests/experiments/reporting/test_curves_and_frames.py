"""The trade-off curves, costs and provenance of a report, and results as DataFrames."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import QUICK, ROOT, TESTS, python

import recbole_hetrofair as hetrofair
from recbole_hetrofair.experiments.reporting.comparisons import Row
from recbole_hetrofair.experiments.reporting.drawing import styles_of

WEIGHTS = [-0.4, -0.2, 0.0, 2.0]


@pytest.fixture(scope="module")
def swept(planted_path, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    settings = QUICK | {"data_path": planted_path, "checkpoint_dir": str(folder / "saved"), "topk": [5]}
    study = {"datasets": ["planted"], "models": ["HetroFair", "MF"], "seeds": [1, 2], "settings": settings}
    (folder / "mine.yaml").write_text(yaml.safe_dump(study | {"grid": {"popularity_weight": WEIGHTS}}))
    return hetrofair.study(folder / "mine.yaml", folder / "results").folder


def cells_of(text, first):
    return [line.strip("| ").split(" | ")[1:] for line in text.splitlines() if line.startswith(f"| {first} |")]


def test_the_frames_hold_the_files_figures(swept):
    runs, epochs = hetrofair.load_results(swept)
    assert (len(runs), len(epochs), runs.columns.is_unique) == (16, 16 * 3, True)
    for _, run in runs.iterrows():
        stored = json.loads((swept / run["file"]).read_text())
        assert run[["recall@5", "gini@5"]].tolist() == [stored["test_result"]["recall@5"], stored["groups"]["gini@5"]]
        assert run["valid_ndcg@5"] == stored["best_valid_result"]["ndcg@5"]
        assert run["popularity_weight"] == stored["study"]["sweep"]["popularity_weight"]
        assert (run["epoch_seconds"], run["peak_memory_gb"]) == (
            stored["timings"]["epoch_seconds"],
            stored["peak_memory_gb"],
        )
        assert (
            epochs.loc[epochs["file"] == run["file"], list(stored["history"][0])].to_dict("records")
            == stored["history"]
        )


def test_results_of_earlier_releases_load_without_pytorch():
    shutil.copytree(ROOT / "results" / "initialisation", "results")
    shutil.copy(TESTS / "fixtures" / "v1" / "result.json", "results")
    code = """
import sys, recbole_hetrofair
runs, epochs = recbole_hetrofair.load_results("results")
print(len(runs), runs.filter(regex="^ndcg@").notna().any(axis=1).all(), len(epochs), "torch" in sys.modules)
"""
    assert python(code) == f"{len(list(Path('results').rglob('*.json')))} True 0 False"


def test_a_report_shows_only_the_named_models_and_datasets(swept, cli, refusal):
    cli("report", str(swept), "--output=report", "--figures=holdout-mine-learning", "--models=mf", "--datasets=planted")
    latex = Path("report/tables.tex").read_text()
    assert ("MF" in latex, "HetroFair" in latex, r"\label{tab:chosen-planted}" in latex) == (True, False, True)
    assert "HetroFair" in refusal("report", str(swept), "--models=HetroFiar")
    assert "planted" in refusal("report", str(swept), "--datasets=plantd")


@pytest.mark.parametrize(("n_others", "black"), [(3, []), (10, ["mine"])])
def test_where_colours_repeat_the_users_own_method_is_black(n_others, black):
    rows = {str(place): Row(str(place), {}, {}) for place in range(n_others)}
    styles = styles_of(rows | {"mine": Row("mine", {}, {"loss_source": {"Hinge": "digest"}})})
    assert [name for name, style in styles.items() if style["color"] == "black"] == black


def test_the_table_at_a_gini_interpolates_each_seeds_curve(swept):
    runs = hetrofair.load_results(swept).runs.sort_values("popularity_weight")
    curves = [curve[curve["popularity_weight"] >= 0] for _, curve in runs[runs["model"] == "HetroFair"].groupby("seed")]
    gini = round(
        (max(curve["gini@5"].min() for curve in curves) + min(curve["gini@5"].max() for curve in curves)) / 2, 3
    )
    expected = [np.interp(gini, curve["gini@5"], curve["ndcg@5"]) for curve in curves]
    text = (hetrofair.report(swept, "report", figures=[], gini=gini) / "tables.md").read_text()
    assert cells_of(text, "HetroFair")[-1][0] == f"{np.mean(expected):.4f} ± {np.std(expected, ddof=1):.4f}"
    assert f"at a Gini@5 of {gini:g}" in Path("report/tables.tex").read_text()
    text = (hetrofair.report(swept, "report", figures=[], gini=0.01) / "tables.md").read_text()
    assert cells_of(text, "MF")[-1] == ["not reached"] * 2


def test_a_report_has_the_figures_costs_and_provenance(swept):
    names = [
        f"holdout-mine-{name}"
        for name in ("trade-off-popularity-weight", "item-groups", "user-groups", "learning", "norms")
    ]
    hetrofair.report(swept, "report", metrics="NDCG,UPD,epoch_seconds,peak_memory_gb", figures=names)
    assert re.findall(r"figures/(.*)\.pdf", Path("report/figures.tex").read_text()) == names
    text = Path("report/tables.md").read_text()
    runs = hetrofair.load_results(swept).runs
    own = runs[(runs["model"] == "MF") & (runs["popularity_weight"] == 0)]
    assert cells_of(text, "MF, popularity_weight=0.0")[0][4].startswith(f"{own['peak_memory_gb'].mean():.3f}")
    stored = json.loads(next(swept.glob("*.json")).read_text())
    for fact in (stored["data_digest"], stored["processor"], f"torch {stored['versions']['torch']}"):
        assert fact in text
        assert fact in Path("report/report.html").read_text()
