"""Real searches. Every Ray here is started through ray_runtime, and stays on loopback."""

import json
import os
import re
import shutil
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import yaml
from helpers import ROOT, TESTS, flags, planted_log, python
from recbole.evaluator import register

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.ray_runtime import PackedDataset
from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS
from recbole_hetrofair.experiments.studies import tuning
from recbole_hetrofair.runs.run import Trained

_OWN_LOSSES = """
from recbole_hetrofair import AuxLoss, Loss, LossSettings

class Hinge(Loss):
    class Settings(LossSettings):
        margin: float = 1.0

    def forward(self, batch):
        return (self.settings.margin - batch.positive_scores + batch.negative_scores).relu().mean()

class Shrink(AuxLoss):
    def forward(self, batch):
        from scales import SCALE
        return SCALE * batch.item_vectors.square().mean()
"""


@pytest.fixture(scope="class")
def local_ray():
    with hetrofair.ray_session(cpus=1):
        yield


@pytest.mark.slow
def test_a_two_trial_search_from_the_command_line(quick, cli, monkeypatch):
    tests, stock = [], Trained.test
    monkeypatch.setattr(Trained, "test", lambda self: tests.append(self) or stock(self))
    Path("hyper.test").write_text("learning_rate choice [1e-6, 0.02]\n")
    arguments = "tune", *flags(quick), "--params_file=hyper.test", "--searcher=grid", "--result_file=r.json"
    assert "2 complete" in cli(*arguments)
    result = json.loads(Path("r.json").read_text())
    assert result["best_params"] == {"learning_rate": 0.02}
    assert result["best_valid_result"] in [trial["valid_result"] for trial in result["trials"]]
    cli(*arguments)
    assert len(tests) == 1
    assert hetrofair.run(config_files=result["best_config"])["test_result"] == result["test_result"]


@pytest.mark.usefixtures("local_ray")
class TestOnOneRay:
    @pytest.mark.slow
    def test_lists_equal_those_of_one_process_and_go_on_after_a_kill(self, cli, refusal):
        model = hetrofair.fit(planted_log(), "LocalRidge", output="shop.model")
        deny = model.recommend(k=1)
        deny.to_csv("sent.csv", index=False)
        command = (
            "recommend",
            "--model_file=shop.model",
            "--ray_address=local",
            "--users_per_part=30",
            "--deny=sent.csv",
        )
        cli(*command, "--output=lists")
        first, second, _ = sorted(Path("lists").glob("part-*"))
        written = first.stat().st_mtime_ns
        second.rename("lists/.part-00001.parquet.0.partial")
        Path("lists/_SUCCESS").unlink()
        cli(*command, "--output=lists")
        assert first.stat().st_mtime_ns == written
        assert Path("lists/_SUCCESS").exists()
        pd.testing.assert_frame_equal(pd.read_parquet("lists"), model.recommend(deny=deny), check_dtype=False)

        assert "differ in their length or filters" in refusal(*command, "--output=lists", "--k=3")
        assert "holds other files" in refusal(*command, "--output=.")
        assert "no titles" in refusal(*command, "--output=other", "--titles")
        top = model.recommend_one("u1", k=2).items
        (part,) = hetrofair.recommend_on_ray(model, "other", users=["u1"], k=1, deny={"u1": iter(top[:1])})
        assert pd.read_parquet(part)["item_id"].tolist() == top[1:]
        assert "Add --output" in refusal(*command)
        shutil.copy(TESTS / "fixtures" / "lists-job-v1.json", "lists/_job.json")
        assert "differ in their model" in refusal(*command, "--output=lists")

    @pytest.mark.slow
    def test_a_failed_trial_is_reported_and_the_rest_go_on(self, quick):
        result = hetrofair.tune(params_file={"learning_rate": [0.02, 1e30]}, searcher="grid", **quick)
        assert [trial["status"] for trial in result["trials"]] == ["complete", "failed"]
        assert "diverged" in result["trials"][1]["error"]

    @pytest.mark.slow
    def test_asha_stops_a_weak_trial(self, quick):
        space, settings = {"learning_rate": [0.02, 1e-7]}, quick | {"epochs": 6}
        trials = hetrofair.tune(params_file=space, searcher="grid", grace_period=2, **settings)["trials"]
        assert [(trial["status"], trial["epochs_trained"]) for trial in trials] == [("complete", 6), ("pruned", 2)]
        trials = hetrofair.tune(params_file=space, searcher="grid", scheduler="none", **settings)["trials"]
        assert [(trial["status"], trial["epochs_trained"]) for trial in trials] == [("complete", 6)] * 2

    @pytest.mark.parametrize("searcher", ["random", "optuna"])
    @pytest.mark.slow
    def test_a_search_goes_on_without_repeating_trials(self, quick, searcher):
        search = {
            "params_file": {"delta": {"low": 0.1, "high": 0.9}, "gate": ["relu", "identity"]},
            "searcher": searcher,
        }
        first, later = (hetrofair.tune(**search, num_samples=count, **quick)["trials"] for count in (2, 3))
        assert later[:2] == first
        assert len({trial["params"]["delta"] for trial in later}) == len(later) == 3

    @pytest.mark.slow
    def test_a_search_over_pc_trains_once_and_gives_a_front(self, quick):
        search = {"params_file": {"alpha": [0.0, 0.3, 0.6]}, "objective": "ndcg@20,pri", "searcher": "grid"}
        result = hetrofair.tune("PC", **search, **quick)
        assert [trial["epochs_trained"] for trial in result["trials"]] == [0, 0, 0]
        assert len(result["pareto_front"]) > 1
        for trial in result["trials"]:
            assert trial["valid_result"] == hetrofair.run("PC", **quick, **trial["params"])["best_valid_result"]

    @pytest.mark.slow
    def test_the_trainable_serves_a_users_own_tuner(self, quick, tmp_path):
        from ray import tune

        results = tune.Tuner(
            hetrofair.trainable("HetroFair", **quick),
            param_space={"delta": tune.grid_search([0.3])},
            run_config=tune.RunConfig(storage_path=str(tmp_path), verbose=0),
        ).fit()
        expected = hetrofair.run(**quick, delta=0.3)["best_valid_result"]["ndcg@20"]
        assert results.get_best_result("ndcg@20", "max").metrics["ndcg@20"] == expected

    @pytest.mark.slow
    def test_a_study_on_ray_equals_one_in_the_process(self, quick):
        settings = {key: value for key, value in quick.items() if key != "dataset"}
        Path("s.yaml").write_text(yaml.safe_dump({"models": ["Reg"], "datasets": ["planted"], "settings": settings}))
        (path,) = hetrofair.study("s.yaml", ray_address="local").ran
        assert json.loads(path.read_text())["test_result"] == hetrofair.run("Reg", **quick)["test_result"]

    def test_a_tuned_study_resumes_and_its_chosen_settings_serve_without_the_search(self, quick, write_study, cli):
        rates = [1e-6, 0.02]
        study = write_study(seeds=[2020, 1], tune={"num_samples": 2, "space": {"learning_rate": rates}})
        interrupted = mock.patch.object(tuning.Search, "write_chosen", side_effect=KeyboardInterrupt)
        with interrupted, pytest.raises(KeyboardInterrupt):
            hetrofair.study(study)
        with mock.patch("recbole_hetrofair.experiments.search.driver.run_trials") as run_trials:
            outcome = hetrofair.study(study)
        run_trials.assert_not_called()
        assert len(list(Path("saved").glob("*.pth"))) == 2  # the first seed shares the winner's training

        chosen = outcome.folder / "chosen" / "planted_HetroFair.yaml"
        direct = {rate: hetrofair.run(**quick | {"learning_rate": rate, "seed": 2020}) for rate in rates}
        best = max(rates, key=lambda rate: direct[rate]["best_valid_result"]["ndcg@20"])
        assert yaml.safe_load(chosen.read_text())["learning_rate"] == best
        first, second = (json.loads(path.read_text()) for path in outcome.ran)
        assert first["test_result"] == direct[best]["test_result"]
        cli("run", f"--config_files={chosen}", f"--data_path={quick['data_path']}", "--seed=1", "--result_file=r.json")
        assert json.loads(Path("r.json").read_text())["test_result"] == second["test_result"]

        shutil.rmtree("searches")
        assert hetrofair.study(study).skipped == outcome.ran
        assert not Path("searches").exists()

    @pytest.mark.slow
    @pytest.mark.slow
    def test_workers_get_a_users_own_losses_with_their_neighbours(self, quick):
        Path("lab").mkdir()
        Path("lab/scales.py").write_text("SCALE = 0.1\n")
        Path("lab/mine.py").write_text(_OWN_LOSSES)
        Path("lab/Hinge.search.yaml").write_text("margin: [0.01, 5.0]\n")
        code = {"loss_type": "lab/mine.py:Hinge", "aux_loss": "lab/mine.py:Shrink"}
        result = hetrofair.tune("MF", **quick, **code, searcher="grid")
        assert len({trial["valid_result"]["ndcg@20"] for trial in result["trials"]}) == 2
        assert "loss_type: lab/mine.py:Hinge" in Path(result["best_config"]).read_text()
        assert hetrofair.run(config_files=result["best_config"], threads=1)["test_result"] == result["test_result"]

        space = {"loss_type": ["BPR", "lab/mine.py:Hinge"]}
        trials = hetrofair.tune("MF", **quick, params_file=space, searcher="grid")["trials"]
        assert [trial["status"] for trial in trials] == ["complete"] * 2

        study = {"datasets": ["planted"], "models": ["LightGCN"], "tune": {"num_samples": 2}}
        settings = {key: value for key, value in quick.items() if key != "dataset"}
        Path("study.yaml").write_text(json.dumps(study | {"settings": settings | code}))
        outcome = hetrofair.study("study.yaml", output="out", ray_address="local")
        assert (len(outcome.ran), outcome.failed) == (1, {})

    @pytest.mark.slow
    def test_workers_get_a_users_own_model_and_metric(self, quick, write_study, monkeypatch):
        for table in ("metrics_dict", "metric_information", "metric_types"):
            monkeypatch.setitem(getattr(register, table), "twohits", None)  # so that the test's end removes it
        monkeypatch.setitem(OWN_METRICS, "twohits", None)
        shutil.copytree(ROOT / "examples", "examples")
        _, metric = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-model.md").read_text("utf-8"), re.DOTALL)
        file = Path("examples/partial_norm.py")
        file.write_text(file.read_text() + metric)
        model = f"{file}:PartialNorm"
        settings = quick | {"metrics": ["NDCG", "TwoHits"]}
        result = hetrofair.tune(model, objective="twohits@20", num_samples=1, **settings)
        assert result["best_params"].keys() == {"norm_power", "n_layers"}
        assert result["trials"][0]["valid_result"] == result["best_valid_result"]

        tuned = {"model": model, "config_files": result["best_config"]}
        (path,) = hetrofair.study(write_study(models=[tuned]), ray_address="local").ran
        assert json.loads(path.read_text())["test_result"] == result["test_result"]
        assert hetrofair.run(config_files=result["best_config"])["test_result"] == result["test_result"]

    @pytest.mark.skipif(not hasattr(os, "nice"), reason="this system has no niceness")
    def test_workers_have_the_priority_of_the_program_that_started_them(self):
        import ray

        assert ray.get(ray.remote(lambda: os.nice(0)).remote()) == os.nice(0)

    def test_a_trial_too_large_for_every_node_is_refused(self, quick, refusal):
        assert "Lower --threads" in refusal("tune", *flags(quick), "--threads=64")


def test_a_worker_without_the_files_gets_them(quick):
    shutil.copytree(quick["data_path"], "datasets")
    packed = PackedDataset.of(Path("datasets/planted"))
    shutil.rmtree("datasets")
    with packed.data_path() as data_path:
        assert hetrofair.stats("planted", data_path=data_path)["interactions"] == 80 * 19


@pytest.mark.slow
def test_a_search_spreads_over_two_nodes(quick, tmp_path):
    code = """
import json, os, sys
from pathlib import Path
import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.ray_runtime import loopback_environment
os.environ.update(loopback_environment(Path.cwd()))
from ray.cluster_utils import Cluster
cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 1, "include_dashboard": False})
address = cluster.address
try:
    cluster.add_node(num_cpus=1)
    result = hetrofair.tune(params_file={"delta": [0.3, 0.6]}, ray_address=address, **json.loads(sys.argv[1]))
finally:
    cluster.shutdown()
print(json.dumps([address, [trial["node"] for trial in result["trials"]]]))
"""
    address, nodes = json.loads(python(code, json.dumps(quick)))
    assert address.startswith("127.0.0.1:")
    assert (len(nodes), len(set(nodes))) == (2, 2)


@pytest.mark.slow
def test_both_orders_of_import_in_a_ray_worker():
    def registered(imports):
        import importlib
        import sys

        fresh = not {"recbole", "recbole_hetrofair"} & sys.modules.keys()
        for name in imports:
            importlib.import_module(name)
        return fresh, sys.modules["recbole.utils"].get_model("hetrofair").__name__

    orders = ["recbole.utils", "recbole_hetrofair"], ["recbole_hetrofair", "recbole.utils"]
    with hetrofair.ray_session(cpus=1):
        import ray

        task = ray.remote(max_calls=1)(registered)
        assert [ray.get(task.remote(order)) for order in orders] == [(True, "HetroFair")] * 2
