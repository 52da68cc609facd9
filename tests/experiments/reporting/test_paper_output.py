"""Chosen metrics, marks and LaTeX, from the committed result files, which earlier releases wrote."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import ROOT
from scipy import stats

import recbole_hetrofair as hetrofair


@pytest.fixture
def results():
    folder = Path("results")
    folder.mkdir()
    for dataset in ("amazon-beauty", "epinions"):
        for model in ("LightGCN*", "APDA", "PopGo"):
            for path in (ROOT / "results" / "main").glob(f"{dataset}_{model}_*"):
                shutil.copy(path, folder)
    return folder


def written(results, name, **options):
    return (hetrofair.report(results, figures=[], **options) / name).read_text(encoding="utf-8")


def test_metrics_chooses_the_columns_and_their_order(results, cli):
    cli("report", "results", "--metrics=Coverage,ndcg@20", "--figures=paper-main-degrees")
    assert "| Model | Seeds | Coverage@20 | NDCG@20 | p |" in (results / "report/tables.md").read_text(encoding="utf-8")
    pdf = (results / "report/figures/paper-main-degrees.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


@pytest.mark.parametrize(("metrics", "message"), [("NDGC", "ndcg@20"), ("NDCG@5", "ndcg@20"), ("", "names no metric")])
def test_a_metric_that_no_file_holds_is_refused(results, refusal, metrics, message):
    assert message in refusal("report", "results", f"--metrics={metrics}")
    assert not (results / "report").exists()


def test_each_test_says_what_it_covers(results):
    lines = csv.DictReader(written(results, "tables.csv", metrics=["NDCG", "PRI"]).splitlines())
    popgo = {(line["dataset"], line["metric"]): line for line in lines if line["model"] == "PopGo"}
    assert {cell: (line["tested_over"], line["significant"]) for cell, line in popgo.items()} == {
        ("amazon-beauty", "ndcg@20"): ("seeds and users", "true"),
        ("amazon-beauty", "pri"): ("seeds only", "true"),
        ("epinions", "ndcg@20"): ("users only", "false"),
        ("epinions", "pri"): ("", ""),
    }
    by_seed = [
        [json.loads(path.read_text())["test_result"]["pri"] for path in results.glob(f"amazon-beauty_{model}_*")]
        for model in ("PopGo", "LightGCN")
    ]
    line = popgo["amazon-beauty", "pri"]
    statistic = stats.ttest_ind(*by_seed, equal_var=False).statistic
    assert float(line["p_value"]) == pytest.approx(2 * stats.t.sf(abs(statistic), df=2), rel=1e-4)
    assert float(line["p_holm"]) > float(line["p_value"])


def test_a_bias_of_the_same_size_and_the_other_sign_is_no_difference(results):
    for path in list(results.glob("amazon-beauty_LightGCN*")):
        result = json.loads(path.read_text())
        result["study"]["label"] = "mirrored"
        result["test_result"]["pri"] *= -1
        (results / f"mirrored-{path.name}").write_text(json.dumps(result))
    lines = csv.DictReader(written(results, "tables.csv", metrics="PRI").splitlines())
    assert [line["p_value"] for line in lines if line["model"] == "mirrored"] == ["1"]


def test_the_latex_has_datasets_by_models_with_places_marks_and_a_label(results):
    latex = re.sub(r"\{\\tiny.*?\}", "", written(results, "tables.tex", metrics="NDCG,PRI"))
    assert r"\label{tab:paper-main}" in latex
    assert r"Dataset & Metric & LightGCN & APDA & PopGo \\" in latex
    assert r"amazon-beauty & NDCG@20 & 0.2165 & \textbf{0.2442}$^{*}$ & \underline{0.2434}$^{*}$ \\" in latex
    assert r"& \textbf{0.1525}$^{\dagger}$ \\" in latex
    assert "$^" not in latex.partition("epinions & ")[2]
    assert "one seed, nothing is marked" in latex
    assert "On epinions, LightGCN is LightGCN (our kernel)." in latex


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="TeX is not installed")
def test_the_latex_compiles_whatever_the_names(results):
    result = json.loads(next(results.glob("epinions_APDA*")).read_text())
    result["study"]["label"] = r"[my] 100% \undefined $x_{1}^2 & #~ [model] * α≤β é 模"
    (results / "odd.json").write_text(json.dumps(result))
    tables = written(results, "tables.tex")
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}"
    Path("paper.tex").write_text(preamble + r"\begin{document}" + tables + r"\end{document}", encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"], check=True)
    assert "Overfull" not in Path("paper.log").read_text(errors="replace")
