"""Which results share a table, and which metrics are ranked and marked."""

import csv
import json
import shutil
import warnings
from pathlib import Path

import pytest
from helpers import ROOT, table_rows

import recbole_hetrofair as hetrofair
from recbole_hetrofair.experiments.reporting.grouping import compare
from recbole_hetrofair.experiments.reporting.plots import plots

(STORED,) = (ROOT / "results" / "tuned").glob("amazon-beauty_PopGo_seed-2021*")


def write_result(label, seed=1, settings=None, **entries):
    result = json.loads(STORED.read_text()) | {"seed": seed} | entries
    result["settings"] |= settings or {}
    result["study"]["label"] = label
    Path("results").mkdir(exist_ok=True)
    Path("results", f"{len(list(Path('results').iterdir()))}.json").write_text(json.dumps(result))
    return result


def report_text(name, **options):
    return (hetrofair.report("results", figures=[], **options) / name).read_text(encoding="utf-8")


def best_in(metric):
    lines = csv.DictReader(report_text("tables.csv").splitlines())
    return [line["model"] for line in lines if line["metric"] == metric and line["best"] == "true"]


ONE_FILE = {"split": {"RS": [0.8, 0.1, 0.1]}, "order": "RO", "group_by": "user", "mode": {"test": "full"}}


@pytest.mark.parametrize(
    ("other", "caption"),
    [
        ({"eval_args": ONE_FILE | {"mode": {"test": "uni100"}}}, "for each user, mode uni100"),
        ({"eval_args": ONE_FILE | {"split": {"LS": "valid_and_test"}, "order": "TO"}}, "LS valid_and_test, by time"),
        ({"user_inter_num_interval": "[20,inf)"}, "user_inter_num_interval="),
    ],
)
def test_other_splits_filters_and_modes_get_tables_of_their_own(other, caption):
    plain = {"benchmark_filename": None, "eval_args": ONE_FILE}
    write_result("LightGCN", settings=plain)
    write_result("other", settings=plain | other)
    first, second = report_text("tables.md").split("### ")[1:-1]
    assert "0.8, 0.1, 0.1\\], random, for each user, mode full" in first
    assert caption in second
    assert best_in("ndcg@20") == []


def test_seeds_that_diverged_are_counted_and_their_model_is_not_ranked(write_study, monkeypatch):
    from recbole_hetrofair.core.common.errors import Diverged
    from recbole_hetrofair.experiments.studies import executing

    def execute(config, checkpoint, stock=executing.execute):
        if config["model"] == "HetroFair" and config["seed"] == 2:
            raise Diverged("The loss is not finite")
        return stock(config, checkpoint)

    study = write_study(models=["HetroFair", "BPR", "PC"], seeds=[1, 2], settings={"epochs": 1})
    with monkeypatch.context() as patch:
        patch.setattr(executing, "execute", execute)
        hetrofair.study(study, output="results")
    (line,) = (line for line in report_text("tables.md", baseline="BPR").splitlines() if line.startswith("| Hetro"))
    assert "1 of 2 diverged" in line
    assert "*" not in line
    assert hetrofair.report("results", figures=["holdout-mine-ranks"])
    hetrofair.study(study, output="results")
    assert "diverged" not in report_text("tables.md")


def test_runs_whose_loss_blew_up_are_counted():
    Path("results").mkdir()
    for path in (ROOT / "results" / "tuned").glob("amazon-health_HetroFair*"):
        shutil.copy(path, "results")
    (line,) = (line for line in report_text("tables.md").splitlines() if line.startswith("| HetroFair w/o"))
    assert "3 of 5 diverged" in line
    assert "diverged" in report_text("tables.tex")


def test_a_study_that_ran_again_with_one_more_metric_shows_each_model_once(write_study):
    study = write_study(settings={"epochs": 1})
    for metrics in (["NDCG"], ["NDCG", "Hit"]):
        hetrofair.study(study, output="results", metrics=metrics)
    assert [row["model"] for row in table_rows(hetrofair.report("results", figures=[]))] == ["HetroFair"]
    assert "Hit@20" in report_text("tables.md")


def test_a_result_records_the_direction_of_an_own_metric(quick):
    from recbole.evaluator import register
    from recbole.evaluator.metrics import Hit

    from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS

    class Misses(Hit):
        smaller = True

        def calculate_metric(self, dataobject):
            return self.topk_result("misses", 1 - self.metric_info(self.used_info(dataobject)[0]))

    hetrofair.register_metric(Misses)
    try:
        settings = {"data_path": quick["data_path"], "metrics": ["NDCG", "Misses"]}
        for model in ("Random", "LocalRidge"):
            hetrofair.run(model, "planted", **settings, result_file=f"results/{model}.json")
    finally:  # the command `report` imports no model
        del OWN_METRICS["misses"], register.metrics_dict["misses"]
        register.smaller_metrics.remove("misses")
    assert best_in("misses@20") == ["LocalRidge"]


@pytest.mark.parametrize("metric", ["shannonentropy@20", "tailshare@20", "unheardof@20"])
def test_nothing_is_bold_where_the_direction_is_not_known(metric):
    for label, value in (("low", 0.1), ("high", 0.2)):
        write_result(label, test_result={"ndcg@20": value, metric: value})
    assert (best_in("ndcg@20"), best_in(metric)) == (["high"], [])


def test_any_label_becomes_latex_that_needs_no_package():
    write_result("α≤β Café 模")
    latex = report_text("tables.tex")
    assert latex.isascii()
    assert r"$\alpha$$\leq$$\beta$ Caf\'{e} (U+6A21)" in latex


def test_the_plot_grows_with_its_labels():
    results = {str(number): write_result(f"模 a model with the number {number}") for number in range(100)}
    drawn = {plot.name: plot.figure for plot in plots(compare(results))}
    for name in ("lists", "head-tail"):
        with warnings.catch_warnings(action="error"):
            drawn[name].draw_without_rendering()
        assert drawn[name].legends[0].get_window_extent().y1 < drawn[name].axes[0].get_window_extent().y0
