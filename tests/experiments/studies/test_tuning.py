"""What a study does around its searches. test_search_on_ray.py runs a real one."""

import json
import math
import shutil
from pathlib import Path

import pytest
from helpers import QUICK, ROOT, build, planted_log, table_rows, write_atomic

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.experiments.search.space import parse_space, random_points
from recbole_hetrofair.experiments.studies import tuning
from recbole_hetrofair.experiments.studies.plan import plan
from recbole_hetrofair.experiments.studies.study_file import study_path
from recbole_hetrofair.training import pipeline


@pytest.fixture
def searches(monkeypatch):
    """Stands in for Ray Tune, and records its calls. The last value of each key wins, and Reg fails."""
    calls = []

    def tune(params_file, **arguments):
        calls.append({"space": params_file, **arguments})
        if arguments["model"] == "Reg":
            raise HetroFairError("Every trial failed.")
        params = {key: values[-1] for key, values in params_file.items()}
        trials = [{"params": params, "status": "complete", "valid_result": {"ndcg@20": 0.5}}]
        return {"objective": {"keys": ["ndcg@20"]}, "seed": arguments["seed"], "best_params": params, "trials": trials}

    monkeypatch.setattr(tuning, "tune", tune)
    return calls


def test_each_model_gets_one_search_and_a_failed_one_costs_only_its_cells(write_study, searches):
    models = ["Reg", {"model": "HetroFair", "space": {"delta": [0.2, 0.3]}}, {"model": "PC", "tune": False}]
    study = write_study(models=models, seeds=[1, 2], tune={"num_samples": 3, "space": {"reg_weight": [0.1, 0.2]}})
    outcome = hetrofair.study(study, epochs=1)
    assert [(call["model"], call["num_samples"], list(call["space"])) for call in searches] == [
        ("Reg", 3, ["reg_weight"]),
        ("HetroFair", 3, ["reg_weight", "delta"]),
    ]
    assert list(outcome.failed) == ["Reg on planted, seed 1", "Reg on planted, seed 2"]
    settings = [json.loads(path.read_text())["settings"] for path in outcome.ran]
    assert [(used["model"], used["reg_weight"]) for used in settings] == [("HetroFair", 0.2), ("PC", 1e-4)] * 2


def test_chosen_settings_serve_other_seeds_and_metrics_but_no_other_search(write_study, searches, refusal):
    study = write_study(tune={"num_samples": 2, "space": {"delta": [0.2, 0.3]}})
    hetrofair.study(study)
    assert len(hetrofair.study(study, seeds=[7], metrics=["NDCG"], threads=1).ran) == 1
    assert "other settings or other data" in refusal("study", study, "--gate=identity")
    assert "tunes delta" in refusal("study", study, "--delta=0.5")
    chosen = Path("results/mine/chosen/planted_HetroFair.yaml")
    chosen.write_text(chosen.read_text().replace("delta: 0.3\n", ""))
    assert "lacks 'delta'" in refusal("study", study)
    assert len(searches) == 1


def test_a_new_search_outdates_the_results_of_the_earlier_one(write_study, searches):
    (first,) = hetrofair.study(write_study(tune={"num_samples": 2, "space": {"delta": [0.2, 0.3]}}), epochs=1).ran
    shutil.rmtree("results/mine/chosen")
    (second,) = hetrofair.study(write_study(tune={"num_samples": 2, "space": {"n_layers": [2, 1]}}), epochs=1).ran
    assert list(Path("results/mine").glob("*.json")) == [second]
    assert Path(f"{first}.old").exists()


def test_each_point_of_a_grid_is_tuned_over_the_rest_of_the_built_in_space(write_study, searches):
    study = write_study(models=["LightGCN"], grid={"n_layers": [1, 2]}, tune={"num_samples": 2})
    assert len(hetrofair.study(study, epochs=1).ran) == 2
    assert [(call["n_layers"], list(call["space"])) for call in searches] == [(1, ["reg_weight"]), (2, ["reg_weight"])]


def test_a_users_own_model_is_tuned_over_its_own_space_until_it_changes(write_study, searches, refusal):
    shutil.copytree(ROOT / "examples", "examples")
    study = write_study(models=["examples/ips_bpr.py:IPSBPR"], tune={"num_samples": 2})
    (path,) = hetrofair.study(study, epochs=1).ran
    assert json.loads(path.read_text())["settings"]["propensity_power"] == 0.75
    assert build_config(config_files="results/mine/chosen/planted_IPSBPR.yaml")["model"] == "IPSBPR"
    with open("examples/ips_bpr.py", "a") as file:
        file.write("# edited\n")
    assert "your model has changed" in refusal("study", study, "--epochs=1")


def test_every_column_of_the_built_in_study_has_more_points_than_trials_and_accepts_them():
    cells = plan(study_path("tuned"), {}, ["amazon-beauty"], [1])
    assert len(cells) == 8
    for cell in cells:
        space = parse_space(cell.tuning.space, cell.label)
        assert math.prod(len(dimension.values) for dimension in space.values()) > cell.tuning.num_samples
        point = next(random_points(space, cell.tuning.seed))
        config = build_config(cell.model, cell.dataset, None, cell.settings | point)
        assert {key: config[key] for key in point} == point


def test_no_seeds_test_set_took_part_in_the_search(searches):
    rows = [f"{user}\t{item}" for user, item in planted_log().to_numpy()]
    write_atomic("whole", inter="\n".join(["user_id:token\titem_id:token", *rows]))
    study = {
        "datasets": ["whole"],
        "seeds": [1, 2],
        "models": ["HetroFair", {"model": "PC", "tune": False}],
        "settings": QUICK | {"epochs": 1},
        "tune": {"num_samples": 2, "space": {"reg_weight": [0.1, 0.2]}},
    }
    Path("s.yaml").write_text(json.dumps(study))
    ran = hetrofair.study("s.yaml").ran
    (search,) = ({key: value for key, value in call.items() if key in ("seed", "split_seed")} for call in searches)
    searched = build("HetroFair", dataset="whole", **search)[1]
    seen = {pair for loader in (searched.train, searched.valid) for pair in zip(*pairs_of(loader.dataset), strict=True)}
    assert len(ran) == 4
    for path in ran:
        test = pipeline.restore(json.loads(path.read_text())["checkpoint"])[1].test.dataset
        assert not seen & set(zip(*pairs_of(test), strict=True))
    assert len(hetrofair.study("s.yaml").skipped) == 4


def test_each_split_has_its_own_search_and_the_report_one_row(write_study, searches):
    study = write_study(seeds=[7], split_seeds=[1, 2], tune={"num_samples": 2, "space": {"delta": [0.2, 0.3]}})
    outcome = hetrofair.study(study, epochs=1)
    assert [call["split_seed"] for call in searches] == [1, 2]
    chosen = outcome.folder / "chosen" / "planted_HetroFair_split-2.yaml"
    chosen.write_text(chosen.read_text().replace("delta: 0.3\n", "delta: 0.2\n"))
    outcome.ran[1].unlink()
    (path,) = hetrofair.study(study, epochs=1).ran
    assert json.loads(path.read_text())["settings"]["delta"] == 0.2
    assert len(searches) == 2
    (row,) = table_rows(hetrofair.report(outcome.folder, figures=[]))
    assert (row["model"], row["splits"], row["trouble"]) == ("HetroFair", "1 2", "")


def test_a_search_on_the_datasets_own_split_does_not_serve_the_split_of_its_seed(write_study, searches, refusal):
    study = write_study(tune={"num_samples": 2, "space": {"delta": [0.2, 0.3]}}, settings={"epochs": 1})
    hetrofair.study(study)
    assert "other settings or other data" in refusal("study", study, "--split_seed=2020")
