"""A user's own model and metric, from a file, a module or a class."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import QUICK, ROOT, build, flags, interactions_of, planted_log, read_part, scores_of
from recbole.data.interaction import Interaction
from recbole.evaluator import register
from recbole.model.general_recommender import BPR, RecVAE

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.evaluation.own_metrics import OWN_METRICS
from recbole_hetrofair.training import checkpoints, pipeline
from recbole_hetrofair.training.trainer import ResumableTrainer

IPS = "examples/ips_bpr.py:IPSBPR"
PARTIAL = "examples/partial_norm.py:PartialNorm"


@pytest.fixture(autouse=True)
def examples():
    shutil.copytree(ROOT / "examples", "examples")


def append(file, text):
    Path(file).write_text(Path(file).read_text() + text)


def test_a_file_a_module_and_a_class_are_one_model(quick, monkeypatch):
    from_file = hetrofair.run(IPS, **quick)
    monkeypatch.chdir("examples")
    from_module = hetrofair.run("ips_bpr:IPSBPR", **quick)
    from_class = hetrofair.run(sys.modules["ips_bpr"].IPSBPR, **quick)
    del sys.modules["ips_bpr"]
    assert from_file["model"] == "IPSBPR"
    assert from_file["settings"] == from_module["settings"] == from_class["settings"]
    assert from_file["test_result"] == from_module["test_result"] == from_class["test_result"]


def test_the_loss_of_the_ips_example_follows_its_formula(quick):
    _, data, model = build(IPS, **quick, propensity_power=0.7, min_propensity=0.4)
    degree = interactions_of(data).sum(0)
    weight = 1 / np.maximum((degree / degree.max()) ** 0.7, 0.4)
    weight /= np.average(weight, weights=degree)
    users, items, negatives = np.random.default_rng(0).integers(1, 80, (3, 50))
    scores = scores_of(model)
    expected = np.mean(weight[items] * np.log1p(np.exp(scores[users, negatives] - scores[users, items])))
    batch = Interaction({"user_id": users, "item_id": items, "neg_item_id": negatives})
    assert model.calculate_loss(batch).item() == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(model.predict(batch).detach(), scores[users, items], atol=1e-6)


@pytest.mark.parametrize(("power", "similarity"), [(0, "dot"), (1, "cosine")])
def test_the_graph_example_goes_from_lightgcn_to_the_cosine(quick, power, similarity):
    settings = quick | {"backend": "torch"}
    model = build(PARTIAL, **settings, norm_power=power)[2]
    reference = build("r-AdjNorm", **settings, r=0.5, similarity=similarity)[2]
    np.testing.assert_allclose(scores_of(model), scores_of(reference), atol=1e-6)


def test_settings_come_from_the_base_then_the_yaml_file_then_the_user():
    append("examples/partial_norm.yaml", "n_layers: 2\nby_dataset: {ml-100k: {embedding_size: 8}}\n")
    config = build_config(PARTIAL, "ml-100k", settings={"n_layers": 1})
    expected = {"reg_weight": 1e-4, "norm_power": 0.5, "embedding_size": 8, "n_layers": 1}
    assert {key: config[key] for key in expected} == expected
    with pytest.raises(hetrofair.HetroFairError, match="norm_power=2 is refused"):
        build_config(PARTIAL, "ml-100k", settings={"norm_power": 2})
    with pytest.raises(hetrofair.HetroFairError, match="Did you mean 'propensity_power'"):
        build_config(IPS, "ml-100k", settings={"propensity_powr": 1})


def test_defaults_and_the_trainer_follow_the_base_class_and_not_the_name(quick):
    assert build_config(type("Mine", (RecVAE,), {}), "ml-100k")["n_enc_epochs"] == 3
    config, _, model = build(type("NCL", (BPR,), {}), **quick)
    assert type(pipeline.build_trainer(config, model)) is ResumableTrainer


def test_a_checkpoint_needs_its_model_named_again(quick, cli, refusal, caplog):
    result = hetrofair.run(IPS, **quick)
    checkpoint = result["checkpoint"]
    for command in ("audit", "recommend"):
        assert "--model=path/to/file.py:IPSBPR" in refusal(command, f"--checkpoint={checkpoint}")
    assert "Name it again" in refusal("run", f"--resume={checkpoint}")
    assert "with IPSBPR, not PartialNorm" in refusal("audit", f"--checkpoint={checkpoint}", f"--model={PARTIAL}")
    assert hetrofair.audit(checkpoint, model=IPS)["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]
    assert "has changed" not in caplog.text
    append("examples/ips_bpr.py", "# edited\n")
    assert cli("recommend", f"--checkpoint={checkpoint}", f"--model={IPS}", "--users=u1", "--k=3").count("\nu1,") == 3
    assert "has changed" in caplog.text


def test_a_resumed_run_equals_an_unbroken_one(quick):
    first = hetrofair.run(IPS, **quick | {"epochs": 1})
    resumed = hetrofair.run(IPS, resume=first["checkpoint"], epochs=quick["epochs"])
    assert resumed["test_result"] == hetrofair.run(IPS, **quick)["test_result"]


def test_a_checkpoint_that_names_a_file_does_not_run_it(quick, refusal):
    Path("other.py").write_text("open('ran', 'w').close()\n")
    stored = torch.load(hetrofair.run("BPR", **quick)["checkpoint"])
    stored["config"]["model"] = "other.py:BPR"
    torch.save(stored, "edited.pth")
    assert "not imported" in refusal("recommend", "--checkpoint=edited.pth")
    assert "not imported" in refusal("run", "--resume=edited.pth")
    assert not Path("ran").exists()


def test_a_subclass_of_ours_is_fitted_and_served_without_its_file():
    fitted = hetrofair.fit(planted_log(), PARTIAL, output="m.model", preset="fast", backend="torch", **QUICK)
    shutil.rmtree("examples")
    assert fitted.figures["model"] == "PartialNorm"
    assert hetrofair.load("m.model").recommend(["u1"]).equals(fitted.recommend(["u1"]))


def test_a_study_notices_a_change_and_rerun_trains_again(write_study, cli, monkeypatch):
    shutil.move(write_study(models=["BPR", "ips_bpr.py:IPSBPR"]), "examples/mine.yaml")
    study = "examples/mine.yaml"
    assert len(hetrofair.study(study).ran) == 2
    assert hetrofair.study(study).ran == []
    for file, text in (("ips_bpr.py", "# edited\n"), ("ips_bpr.yaml", "weight_decay: 0.001\n")):
        append(f"examples/{file}", text)
        (path,) = hetrofair.study(study).ran
        assert json.loads(path.read_text())["model"] == "IPSBPR"
    assert len(list(path.parent.glob("*.json"))) == len(list(path.parent.glob("*.json.old"))) == 2

    epochs = []
    train_epoch = ResumableTrainer._train_epoch
    monkeypatch.setattr(
        ResumableTrainer, "_train_epoch", lambda *args, **kwargs: epochs.append(args[2]) or train_epoch(*args, **kwargs)
    )
    assert "1 cells run" in cli("study", study, "--rerun", "--models=IPSBPR")
    assert epochs == [0, 1, 2]
    assert "1 cells run, 2 already" in cli("study", study, f"--model={PARTIAL}")


def test_the_source_includes_a_module_beside_the_file():
    digests = set()
    for size in (8, 16):
        Path(f"v{size}").mkdir()
        Path(f"v{size}/own_sizes.py").write_text(f"SIZE = {size}\n")
        Path(f"v{size}/m.py").write_text(Path("examples/ips_bpr.py").read_text() + "from own_sizes import SIZE\n")
        digests.add(build_config(f"v{size}/m.py:IPSBPR", "ml-100k")["model_source"])
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("source", "model", "message"),
    [
        ("x = 1\nclass A(:\n", "m.py:A", "m.py, line 2 has a syntax error"),
        ("\nimport absent_library\n", "m.py:A", "m.py, line 2"),
        ("class Mine: ...", "m.py:Mien", "Did you mean 'Mine'?"),
        ("class A: ...", "m.py:A", "m.py:A is not a recommender class"),
        ("A = 3", "m.py:A", "m.py:A is not a recommender class"),
        ("from recbole.model.abstract_recommender import *\nclass A(SequentialRecommender): ...", "m.py:A", "general"),
        ("", "m.py", "names no class"),
        ("", "absent.py:A", "Cannot read absent.py"),
        ("", "absent_module:A", "Cannot import absent_module"),
    ],
)
def test_a_bad_model_gets_a_short_error(quick, refusal, source, model, message):
    Path("m.py").write_text(source)
    error = refusal("run", f"--model={model}", *flags(quick))
    assert message in error
    assert error.count("\n") == 1
    assert not Path("saved").exists()


def forget_metric(name):
    for table in (OWN_METRICS, register.metrics_dict, register.metric_information, register.metric_types):
        table.pop(name, None)


def test_the_docs_metric_equals_a_count_on_the_lists(quick, request):
    request.addfinalizer(lambda: forget_metric("twohits"))
    _, code = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-model.md").read_text("utf-8"), re.DOTALL)
    exec(code, {"__name__": "notebook"})
    result = hetrofair.run("BPR", **quick, metrics=["NDCG", "TwoHits"], valid_metric="TwoHits@20")
    forget_metric("twohits")  # the checkpoint must open without it
    assert "TwoHits" in checkpoints.read_checkpoint(result["checkpoint"])["config"]["metrics"]
    lists = hetrofair.recommend(result["checkpoint"])
    test_rows = set(read_part("planted", "test", quick["data_path"]))
    lists["hit"] = [pair in test_rows for pair in zip(lists["user_id"], lists["item_id"], strict=True)]
    expected = (lists.groupby("user_id")["hit"].sum() >= 2).mean()
    assert 0 < result["test_result"]["twohits@20"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("metric", "message"), [(dict, "not a metric"), (register.metrics_dict["ndcg"], "built-in")])
def test_a_bad_metric_is_refused(metric, message):
    with pytest.raises(hetrofair.HetroFairError, match=message):
        hetrofair.register_metric(metric)


def test_a_digest_that_looks_like_a_number_stays_text(monkeypatch):
    monkeypatch.setattr("recbole_hetrofair.config.own_models.digest", lambda value: "123456e789")
    assert build_config(IPS, "ml-100k")["model_source"] == "123456e789"
