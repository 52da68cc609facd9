import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import recbole_hetrofair as hetrofair
from recbole_hetrofair import properties
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row
from recbole_hetrofair.experiments.results import unpack_per_user
from recbole_hetrofair.experiments.study_plan import plan, study_path


@pytest.fixture
def write_study(quick):
    def write(**content):
        settings = {key: value for key, value in quick.items() if key != "dataset"} | content.pop("settings", {})
        study = {"datasets": ["planted"], "models": ["HetroFair"], "settings": settings, **content}
        Path("mine.yaml").write_text(yaml.safe_dump(study))
        return "mine.yaml"

    return write


def table_rows(folder):
    with (folder / "tables.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["metric"] == "ndcg@20"]


def test_finished_cells_are_skipped_and_changed_ones_are_new(write_study):
    study = write_study(seeds=[1, 2], grid={"delta": [0.3, 0.6]})
    first = hetrofair.study(study)
    assert len(first.ran) == 4
    first.ran[0].unlink()
    again = hetrofair.study(study, threads=1)
    assert (again.ran, again.skipped) == (first.ran[:1], first.ran[1:])
    assert len(hetrofair.study(study, seeds=[1], n_layers=1).ran) == 2
    assert len(list(first.folder.iterdir())) == 6


def test_a_failed_cell_is_reported_and_the_rest_go_on(write_study, refusal):
    assert "1 cells failed" in refusal("study", write_study(grid={"learning_rate": [1e30, 0.01]}))
    assert len(list(Path("results/mine").iterdir())) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"grid": {"delta": [0.5, 0]}}, "delta=0 is refused"),
        ({"seed": 1}, "seed is not a known key"),
        ({"models": ["HetroFair", "hetrofair"]}, "a model twice"),
        ({"datasets": ["planted", "absent"]}, "Unknown dataset"),
    ],
)
def test_a_bad_study_is_refused_before_any_cell_runs(write_study, refusal, content, message):
    assert message in refusal("study", write_study(**content))
    assert not Path("saved").exists()


@pytest.mark.parametrize("name", properties.names("study"))
def test_the_built_in_studies_are_valid(name):
    cells = plan(study_path(name), {}, ["amazon-beauty"], [1])
    assert cells
    for cell in cells:
        assert build_config(cell.model, cell.dataset, None, cell.settings)["protocol"] == cell.settings["protocol"]


def test_the_report_has_means_deviations_the_best_and_a_paired_test(write_study):
    outcome = hetrofair.study(write_study(models=["LightGCN", "HetroFair"], seeds=[1, 2]))
    rows, runs = table_rows(hetrofair.report(outcome.folder)), [json.loads(path.read_text()) for path in outcome.ran]
    by_user = []
    for row in rows:
        own = [run for run in runs if run["model"] == row["model"]]
        values = [run["test_result"]["ndcg@20"] for run in own]
        assert (float(row["mean"]), float(row["deviation"])) == pytest.approx(
            (np.mean(values), np.std(values, ddof=1)), rel=1e-4
        )
        assert (row["best"] == "true") == (row is max(rows, key=lambda row: float(row["mean"])))
        by_user.append(np.mean([unpack_per_user(run["per_user"]) for run in own], axis=0))
        assert by_user[-1].mean() == pytest.approx(np.mean(values), abs=0.0001)
    assert float(rows[1]["p_value"]) == pytest.approx(stats.ttest_rel(*by_user).pvalue, rel=1e-4)


def test_biases_of_opposite_signs_do_not_cancel_into_the_best():
    def row(label, biases):
        return Row(label, {}, {}, {seed: {"test_result": {"pri": bias}} for seed, bias in enumerate(biases)})

    comparison = Comparison("holdout", "runs", "planted", [row("erratic", [0.3, -0.3]), row("steady", [-0.1, -0.1])])
    assert [comparison.is_best(row, "pri") for row in comparison.rows] == [False, True]


def test_protocols_never_share_a_comparison_and_only_paper_has_the_papers_figure(quick):
    for protocol in ("holdout", "paper"):
        path = Path(f"runs/{protocol}.json")
        hetrofair.run(**quick, protocol=protocol, result_file=path)
        path.write_text(path.read_text().replace('"planted"', '"amazon-beauty"'))
    folder = hetrofair.report("runs")
    assert [(row["protocol"], row["paper"]) for row in table_rows(folder)] == [("holdout", ""), ("paper", "0.2308")]
    assert (folder / "tables.tex").read_text(encoding="utf-8").count(r"\begin{tabular}") == 2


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
    assert figures == {"trade-off", "sweep-delta", "head-tail", "degrees", "ranks"}


@pytest.mark.parametrize(("text", "message"), [("{}", "no result file"), ("{", "not valid JSON")])
def test_a_folder_without_results_is_refused(refusal, text, message):
    Path("other.json").write_text(text)
    assert message in refusal("report", ".")
