"""Any loss on any backbone, the item bias and TTEN."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import (
    BACKBONES,
    QUICK,
    ROOT,
    assert_export_ranks_as_the_run,
    assert_same_lists,
    build,
    interactions_of,
    last_weights,
    planted_log,
    scores_of,
    shop_log,
)
from recbole.config import Config
from recbole.model.general_recommender import LightGCN
from scipy.special import logsumexp

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.models import MODELS
from recbole_hetrofair.models.losses.registry import AUX_LOSSES, LOSSES
from recbole_hetrofair.training import pipeline

METHODS = {name: {"loss_type": name} for name in ("BPR", "softmax", "popgo")}
METHODS["popgo"] |= {"shortcut_epochs": 1}
METHODS["item bias"] = {"loss_type": "softmax", "item_bias": True, "aux_loss": "reg", "tten_power": 0.5}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("backbone", BACKBONES)
def test_every_loss_trains_every_backbone_through_resume_audit_and_export(quick, backbone, method):
    settings = quick | METHODS[method] | {"learning_rate": 0.05}
    whole = hetrofair.run(backbone, **settings | {"epochs": 4})
    resumed = hetrofair.run(resume=hetrofair.run(backbone, **settings | {"epochs": 2})["checkpoint"], epochs=4)
    torch.testing.assert_close(last_weights(resumed), last_weights(whole), rtol=0, atol=0)
    assert whole["test_result"]["ndcg@20"] > 0.2  # chance gives 0.1
    assert_export_ranks_as_the_run(whole)


def test_the_base_class_the_trainer_and_the_config_know_no_method_by_name():
    package = ROOT / "recbole_hetrofair"
    files = [package / "models" / "base.py", *package.glob("config/*.py"), *package.glob("training/*.py")]
    named = "|".join({*MODELS, *LOSSES, *AUX_LOSSES} - {"BPR", "LocalRidge", "pd"})
    names = re.compile(rf"""["']({named})["']|import .*\b({named})\b""")
    assert [file.name for file in files if names.search(file.read_text())] == ["migration.py"]


@pytest.mark.parametrize(
    ("settings", "is_recboles"),
    [
        ({}, True),
        ({"preset": "fair"}, True),
        *((asked, False) for asked in ({"loss_type": "BPR"}, {"aux_loss": "reg"}, {"gamma": 0.1}, {"preset": "fast"})),
    ],
    ids=str,
)
def test_lightgcn_is_recboles_until_a_part_is_asked_for(quick, settings, is_recboles):
    config = build_config("LightGCN", settings=quick | settings)
    assert (config.model_class is LightGCN, config["model"]) == (is_recboles, "LightGCN")


def test_recboles_own_run_takes_a_loss_for_lightgcn_and_leaves_a_plain_script_alone(quick, quick_start):
    settings = quick | {"loss_type": "softmax", "show_progress": False}
    theirs = quick_start.run_recbole("LightGCN", config_dict=settings)
    assert theirs["test_result"] == hetrofair.run("LightGCN", **settings)["test_result"]
    assert Config("LightGCN", "ml-100k", config_dict={"loss_type": "BPR"}).model_class is LightGCN


def test_popgo_is_lightgcn_with_its_loss(quick):
    as_parts = {"loss_type": "popgo", "n_layers": 2, "reg_weight": 1e-5}
    named, composed = (
        hetrofair.run(model, **quick, shortcut_epochs=1, **own)
        for model, own in (("PopGo", {}), ("LightGCN", as_parts))
    )
    torch.testing.assert_close(last_weights(named), last_weights(composed), rtol=0, atol=0)


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_the_item_bias_is_in_the_logits_of_training_and_in_the_ranking(quick, backend):
    settings = {"preset": "fast", "item_bias": True, "reg_weight": 0.0, "n_negatives": 10_000, "backend": backend}
    _, data, model = build("HetroFair", **quick, **settings)
    cosines = scores_of(model)
    bias = torch.nn.init.normal_(model.train().loss_parts[0].item_bias).detach().numpy()
    logits = cosines / 0.15 + bias
    np.testing.assert_allclose(scores_of(model) / 0.15, logits, atol=1e-4)
    batch = next(iter(data.train))
    has = interactions_of(data)
    expected = [
        logsumexp([logits[u, i], *logits[u, 1:][has[u, 1:] == 0]]) - logits[u, i]
        for u, i in zip(batch["user_id"], batch["item_id"], strict=True)
    ]
    assert model.calculate_loss(batch).item() == pytest.approx(np.mean(expected), rel=1e-5)


@pytest.mark.parametrize("settings", [{"preset": "fast"}, {"preset": None, "loss_type": "softmax", "tten_power": 0.5}])
def test_a_model_file_serves_the_bias_to_known_users_to_histories_and_after_a_refresh(settings, tmp_path):
    log = planted_log()
    served = hetrofair.fit(log, name="d", checkpoint_dir="saved", item_bias=True, **QUICK, **settings)
    checkpoint = max((tmp_path / "saved").glob("*.pth"), key=lambda path: path.stat().st_mtime_ns)
    assert_same_lists(served.recommend(k=8), hetrofair.recommend(checkpoint, k=8))
    assert_same_lists(hetrofair.refresh(log, served).recommend(k=8), served.recommend(k=8))

    arrays = served.content.arrays
    assert np.abs(arrays["item_offsets"]).max() > 0.01
    history = served.history_of("u1")
    found = served.recommend_one(history=history, k=5)
    numbers = pd.Index(["", *served.item_ids]).get_indexer
    scores = arrays["item_vectors"] @ served.responder.scorer.vector_of(numbers(history)) + arrays["item_offsets"]
    np.testing.assert_allclose(found.scores, scores[numbers(found.items)], atol=1e-5)


def test_a_replay_trains_mf_with_a_bias_and_says_so(cli):
    shop_log(rows=3000).to_csv("log.csv", index=False)
    options = "--model=MF", "--item_bias=true", "--embedding_size=8", "--replay_prices=[0.3]", "--tail_lift=0"
    assert "softmax loss, item bias, cosines, 0 layers" in cli("fit", "log.csv", "--output=m.model", *options)


@pytest.mark.parametrize("model", ["HetroFair", "BPR", "LightGCN"])
def test_tten_divides_by_a_power_of_the_items_length_and_needs_no_new_training(quick, model):
    plain = hetrofair.run(model, **quick)
    result = hetrofair.run(resume=plain["checkpoint"], tten_power=0.7)
    vectors = hetrofair.export(result["checkpoint"], model_only=True)
    users, items = (vectors[vectors["kind"] == kind].iloc[:, 2:].to_numpy(float) for kind in ("user", "item"))
    found = scores_of(pipeline.restore(result["checkpoint"])[2])[1:, 1:]
    np.testing.assert_allclose(found, users @ items.T / np.linalg.norm(items, axis=1) ** 0.7, rtol=1e-3, atol=1e-4)
    assert result["epochs_run"] == plain["epochs_run"]
    assert result["model_alone"]["test_result"]["ndcg@20"] == plain["test_result"]["ndcg@20"]
    assert_export_ranks_as_the_run(result)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "NeuMF", "tten_power": 1}, "ranks by dot products"),
        ({"model": "LocalRidge", "tten_power": 1}, "ranks by dot products"),
        ({"preset": "fast", "tten_power": 1}, "length 1 under similarity=cosine"),
        ({"item_bias": True}, "item_bias would have no effect, since the loss is BPR"),
        ({"tau1": 0.1}, "belongs to --loss_type=popgo"),
        ({"loss_type": "sofmax"}, "Did you mean 'softmax'"),
        ({"aux_loss": "reg,reg"}, "Two of the losses"),
        ({"model": "MF", "n_layers": 2}, "n_layers=2 is refused"),
        ({"model": "PopGo", "loss_type": "BPR"}, "loss_type='BPR' is refused"),
        ({"model": "BPR", "loss_type": "softmax"}, "not a setting of BPR"),
    ],
    ids=str,
)
def test_what_does_not_fit_is_refused_before_any_training(planted_path, tmp_path, settings, message):
    with pytest.raises(hetrofair.HetroFairError, match=message):
        hetrofair.run(dataset="planted", data_path=planted_path, **settings)
    assert not list(tmp_path.rglob("*.pth"))
