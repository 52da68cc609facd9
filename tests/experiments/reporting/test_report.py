import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import table_rows

import recbole_hetrofair as hetrofair
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.runs.result_files import unpack_per_user


def test_the_report_has_means_deviations_the_best_and_a_test_of_every_metric(write_study):
    outcome = hetrofair.study(write_study(models=["LightGCN", "HetroFair"], seeds=[1, 2]))
    rows, runs = table_rows(hetrofair.report(outcome.folder)), [json.loads(path.read_text()) for path in outcome.ran]
    for row in rows:
        own = [run for run in runs if run["model"] == row["model"]]
        values = [run["test_result"]["ndcg@20"] for run in own]
        assert (float(row["mean"]), float(row["deviation"])) == pytest.approx(
            (np.mean(values), np.std(values, ddof=1)), rel=1e-4
        )
        assert (row["best"] == "true") == (row is max(rows, key=lambda row: float(row["mean"])))
        by_user = np.mean([unpack_per_user(run["per_user"]) for run in own], axis=0)
        assert by_user.mean() == pytest.approx(np.mean(values), abs=0.0001)
    with (outcome.folder / "report" / "tables.csv").open(encoding="utf-8") as file:
        scopes = {line["metric"]: line["tested_over"] for line in csv.DictReader(file) if line["model"] == "HetroFair"}
    assert {scopes[key] for key in ("ndcg@20", "pru", "pri", "gini@20", "ipsrecall@20")} == {"seeds and users"}


def test_it_names_an_untrained_model_and_a_missing_baseline(write_study, caplog):
    models = [{"model": "PopGo", "label": label} for label in ("cut short", "trained")]
    outcome = hetrofair.study(write_study(models=models, seeds=[1], settings={"shortcut_epochs": 1}))
    outcome.ran[0].write_text(json.dumps(json.loads(outcome.ran[0].read_text()) | {"epochs_run": 1}))
    folder = hetrofair.report(outcome.folder, figures=[])
    for name in ("tables.md", "tables.tex", "report.html"):
        assert re.findall("The ranking of (.*?) is untrained", (folder / name).read_text("utf-8")) == ["cut short"]
    assert "No row is LightGCN" in caplog.text


def test_biases_of_opposite_signs_do_not_cancel_into_the_best():
    def row(label, biases):
        return Row(label, {}, {}, {seed: {"test_result": {"pri": bias}} for seed, bias in enumerate(biases)})

    comparison = Comparison("holdout", "runs", "planted", [row("erratic", [0.3, -0.3]), row("steady", [-0.1, -0.1])])
    assert [comparison.is_best(row, "pri") for row in comparison.rows] == [False, True]


@pytest.mark.parametrize(
    ("third", "best"),
    [([{"pri": None}], ["low"]), ([{}], []), ([{"pri": 0.0}, {}], [])],
    ids=["undefined", "not run", "not run for one seed"],
)
def test_a_column_has_a_best_only_if_every_row_was_measured(third, best):
    figures = {"low": [{"pri": 0.1}], "high": [{"pri": 0.2}], "third": third}
    rows = [
        Row(label, {}, {}, {seed: {"test_result": run} for seed, run in enumerate(runs)})
        for label, runs in figures.items()
    ]
    comparison = Comparison("holdout", "runs", "planted", rows)
    assert [row.label for row in rows if comparison.is_best(row, "pri")] == best


def test_protocols_never_share_a_comparison_and_only_paper_has_the_papers_figure(quick):
    for protocol in ("holdout", "paper"):
        path = Path(f"runs/{protocol}.json")
        hetrofair.run(**quick, protocol=protocol, result_file=path)
        path.write_text(path.read_text().replace('"planted"', '"amazon-beauty"'))
    folder = hetrofair.report("runs", figures=[])
    assert [(row["protocol"], row["paper"]) for row in table_rows(folder)] == [("holdout", ""), ("paper", "0.2308")]
    assert (folder / "tables.tex").read_text(encoding="utf-8").count(r"\begin{table*}") == 2


def test_the_page_is_self_contained_and_names_stay_text(write_study):
    name = "=<script>$x_{|}&"
    study = write_study(models=[{"model": "HetroFair", "label": name}], grid={"delta": [0.3, 0.6]})
    folder = hetrofair.report(hetrofair.study(study).folder)
    page, markdown, latex = (
        (folder / f).read_text(encoding="utf-8") for f in ("report.html", "tables.md", "tables.tex")
    )
    assert "<script" not in page + markdown
    assert "=&lt;script&gt;$x_{|}&amp;" in page
    assert r"\$x\_{\|}" in markdown
    assert r"\$x\_\{\textbar{}\}\&" in latex
    assert table_rows(folder)[0]["model"].startswith("'=")
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    figures = {path.stem.removeprefix("holdout-mine-") for path in (folder / "figures").iterdir()}
    of_each_run = {"item-groups", "user-groups", "learning", "norms"}
    assert figures == {"trade-off", "sweep-delta", "head-tail", "degrees", "lists", "ranks"} | of_each_run


@pytest.mark.parametrize(("text", "message"), [("{}", "no result file"), ("{", "not valid JSON")])
def test_a_folder_without_results_is_refused(refusal, text, message):
    Path("other.json").write_text(text)
    assert message in refusal("report", ".")
