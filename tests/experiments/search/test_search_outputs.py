"""What a search does around its trials, without Ray."""

import contextlib
import importlib
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import QUICK, ROOT, planted_log, write_atomic

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config

search = importlib.import_module("recbole_hetrofair.experiments.search.tune")


@pytest.fixture
def tuner(monkeypatch, quick_start):
    """Stands in for Ray on 16 cores. It draws as many points at once as it may, and ASHA prunes all but the first."""
    from recbole_hetrofair.experiments.search import driver

    rounds = []

    def tuner(trial, tune_config, run_config):
        (record,) = run_config.callbacks
        searcher, left = tune_config.search_alg, tune_config.num_samples
        while left:
            rounds.append(min(left, tune_config.max_concurrent_trials or 16))
            left -= rounds[-1]
            for number in range(rounds[-1]):
                result = dict.fromkeys(record._metric_keys, 0.5) | {"best_epoch": 0, "epochs_trained": 20, "node": ""}
                result["complete"] = not (tune_config.scheduler and number)
                point = searcher.suggest(f"{left}-{number}")
                record.on_trial_complete(0, [], SimpleNamespace(config=point, last_result=result))
        return SimpleNamespace(fit=lambda: None)

    monkeypatch.setattr(driver.tune, "Tuner", tuner)
    monkeypatch.setattr(driver.ray, "cluster_resources", lambda: {"CPU": 16})
    monkeypatch.setattr(search, "ray_for_jobs", lambda *arguments: contextlib.nullcontext())
    monkeypatch.setattr(search, "resources_for", lambda *arguments: {"CPU": 1})
    monkeypatch.setattr(search, "bind_trial", lambda *arguments: lambda point: None)
    return rounds


SPACE = {"learning_rate": [0.01, 0.02, 0.03]}


def test_without_a_scheduler_pruned_trials_run_to_their_end(quick, tuner):
    first, second = (hetrofair.tune(params_file=SPACE, scheduler=name, **quick) for name in ("asha", "none"))
    assert [trial["status"] for trial in first["trials"]] == ["complete", "pruned", "pruned"]
    assert [trial["status"] for trial in second["trials"]] == ["complete"] * 3


def test_optuna_draws_most_points_after_results_exist(quick, tuner):
    hetrofair.tune(params_file={"delta": {"low": 0.1, "high": 0.9}}, searcher="optuna", num_samples=20, **quick)
    assert tuner == [4] * 5


def test_under_the_papers_protocol_every_output_says_where_the_settings_come_from(quick, tuner):
    result = hetrofair.tune(params_file=SPACE, protocol="paper", result_file="results/r.json", **quick)
    later = hetrofair.run(config_files=result["best_config"], protocol="holdout")
    tables = (hetrofair.report("results", figures=[]) / "tables.md").read_text(encoding="utf-8")
    for text in (
        result["selection"],
        later["selection"],
        hetrofair.audit(result["checkpoint"]).attrs["selection"],
        tables,
    ):
        assert "settings chosen on test data" in text


def test_the_winners_file_keeps_the_split_for_other_seeds(tuner):
    rows = ["\t".join(pair) for pair in planted_log().to_numpy()]
    write_atomic("whole", inter="\n".join(["user_id:token\titem_id:token", *rows]))
    result = hetrofair.tune(dataset="whole", params_file=SPACE, **QUICK)
    later = hetrofair.run(config_files=result["best_config"], seed=7)
    assert later["settings"]["data_fingerprint"] == result["settings"]["data_fingerprint"]
    assert later["test_result"] != result["test_result"]


def test_the_winners_file_of_an_own_model_can_be_moved(quick, tuner, monkeypatch):
    shutil.copytree(ROOT / "examples", "project/examples")
    monkeypatch.chdir("project")
    hetrofair.tune("examples/ips_bpr.py:IPSBPR", params_file=SPACE, output="search", **quick)
    monkeypatch.chdir("..")
    Path("project").rename("moved")
    shutil.copy("moved/search/best.yaml", "moved")
    assert build_config(config_files="moved/best.yaml")["model"] == "IPSBPR"
    monkeypatch.chdir("moved")
    assert build_config(config_files="search/best.yaml")["model"] == "IPSBPR"


def test_a_space_over_a_setting_that_no_trial_uses_is_refused(quick, tuner, refusal):
    Path("space.yaml").write_text(json.dumps({"n_negatives": [8, 16]}))
    options = "--dataset=planted", f"--data_path={quick['data_path']}", "--epochs=1", "--params_file=space.yaml"
    assert "n_negatives would have no effect" in refusal("tune", *options)
