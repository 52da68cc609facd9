"""What every model must do."""

import json

import pandas as pd
import pytest
import torch
from helpers import COMMUNITIES, FIRST_MODELS, QUICK, build, for_model, planted_log, python, slow
from recbole.data.interaction import Interaction

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation.scoring import all_scores
from recbole_hetrofair.models import MODELS
from recbole_hetrofair.training import pipeline

VARIANTS = {
    **{name: {"model": name} for name in FIRST_MODELS},
    "APDA-linear": {"model": "APDA", "edge_weighting": "linear"},
    "PopGo-cosine": {"model": "PopGo", "similarity": "cosine"},
    "HetroFair-printed": {"gate": "identity", "weight_init": "zeros", "epoch_sampling": "interactions"},
    "HetroFair-unweighted": {"feature_weighting": False, "n_layers": 2},
    "HetroFair-torch": {"backend": "torch", "weight_init": "normal"},
    "HetroFair-Reg-PC": {"gamma": 0.1, "alpha": 0.2},
    "HetroFair-ridge-prices": {
        "blend_term": "LocalRidge",
        "blend_weight": 0.4,
        "popularity_weight": 0.1,
        "price_strength": 0.05,
    },
    "LocalRidge-prices": {"model": "LocalRidge", "popularity_weight": -0.1, "price_strength": 0.05},
    "HetroFair-fast-blend": {"preset": "fast", "blend_weight": 0.5, "pc_alpha": 0.1},
}
GRAPH_MODELS = [name for name in FIRST_MODELS if issubclass(MODELS[name], hetrofair.GraphRecommender)]
TRAINING = QUICK | {"epochs": 12, "topk": 10}

every_variant = pytest.mark.parametrize("variant", VARIANTS)


@pytest.fixture(scope="module")
def results(planted_path, tmp_path_factory):
    shared = TRAINING | {"data_path": planted_path, "checkpoint_dir": tmp_path_factory.mktemp("saved"), "threads": 1}
    return {
        name: hetrofair.run(dataset="planted", **for_model(own.get("model"), shared | own))
        for name, own in VARIANTS.items()
    }


def scores_of(checkpoint):
    model = pipeline.restore(checkpoint)[2]
    with thread_limit(1):  # as in the new process: BLAS rounds differently on more threads
        return all_scores(model, torch.arange(model.n_users))


@every_variant
def test_it_learns_the_planted_communities(results, variant):
    lists = hetrofair.recommend(results[variant]["checkpoint"], k=5)
    users, items = (lists[column].str[1:].astype(int) % COMMUNITIES for column in ("user_id", "item_id"))
    assert (users == items).mean() > 0.9  # chance gives 0.14


@every_variant
def test_predict_equals_full_sort_predict(results, variant):
    model = pipeline.restore(results[variant]["checkpoint"])[2]
    users, items = torch.randint(1, model.n_users, (200,)), torch.randint(1, model.n_items, (200,))
    rows = model.full_sort_predict(Interaction({"user_id": users})).view(200, -1)
    pairs = model.predict(Interaction({"user_id": users, "item_id": items}))
    torch.testing.assert_close(pairs, rows[torch.arange(200), items], rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_all_reload_through_recbole_in_a_new_process(results):
    code = """
import json, sys, torch
from recbole.quick_start import load_data_and_model
import recbole_hetrofair
scores = {}
for name, checkpoint in json.load(open("checkpoints.json")).items():
    model = load_data_and_model(checkpoint)[1]
    scores[name] = model.full_sort_predict({"user_id": torch.arange(model.n_users)}).view(model.n_users, -1)
torch.save(scores, "scores.pt")
print(len(scores))
"""
    with open("checkpoints.json", "w") as file:
        json.dump({name: result["checkpoint"] for name, result in results.items()}, file)
    assert python(code) == str(len(VARIANTS))
    for name, scores in torch.load("scores.pt").items():
        assert torch.equal(scores, scores_of(results[name]["checkpoint"])), name


@every_variant
def test_the_checkpoint_gives_the_figures_of_the_run(results, variant):
    audited, expected = hetrofair.audit(results[variant]["checkpoint"])["value"], results[variant]["test_result"]
    assert audited[list(expected)].to_dict() == expected


@pytest.mark.parametrize("threads", [slow(1), 2])
@pytest.mark.parametrize("model", GRAPH_MODELS)
def test_a_seed_repeats_and_another_differs(quick, model, threads):
    first, again, other = (
        scores_of(hetrofair.run(model, **quick | {"epochs": 6}, threads=threads, seed=seed)["checkpoint"])
        for seed in (1, 1, 2)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@every_variant
def test_nodes_without_training_rows_give_no_nan(variant):
    test = pd.DataFrame({"user_id": ["new", "new", "u1", "u1"], "item_id": ["i1", "i9", "unseen", "i0"]})
    hetrofair.convert(planted_log(), "cold", test=test)
    result = hetrofair.run(
        dataset="cold", **for_model(VARIANTS[variant].get("model"), QUICK | {"epochs": 6} | VARIANTS[variant])
    )
    assert scores_of(result["checkpoint"]).isfinite().all()
    assert result["test_result"]["ndcg@20"] >= 0


@pytest.mark.parametrize(
    ("model", "key"),
    [(name, key) for name in (*FIRST_MODELS, "PAAC") for key in MODELS[name].settings_class.model_fields],
)
def test_a_setting_out_of_range_is_refused_by_name(quick, model, key):
    with pytest.raises(hetrofair.HetroFairError, match=f"^{key}=-2 is refused"):
        hetrofair.run(model, **quick | {key: -2})


@pytest.mark.parametrize("model", GRAPH_MODELS)
def test_both_back_ends_give_the_same_training_step(quick, model):
    gradients = []
    for backend in ("fused", "torch"):
        _, data, built = build(model, **quick, backend=backend, **({"shortcut_epochs": 0} if model == "PopGo" else {}))
        built.calculate_loss(next(iter(data.train))).backward()
        gradients.append(built.embedding.grad.to_dense())
    torch.testing.assert_close(*gradients, rtol=0, atol=1e-4 * gradients[1].abs().max().item())


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "fast"},
        {"preset": "fast", "embedding_size": 20, "n_negatives": 21, "gamma": 0.5, "reg_weight": 0.1},
        {"preset": "fast", "item_bias": True, "n_negatives": 21, "gamma": 0.5},
        {"loss_type": "softmax", "softmax_temperature": 0.01, "n_negatives": 1},
        {"model": "APDA", "embedding_size": 20, "edge_weighting": "linear", "n_layers": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("threads", [1, 2])
def test_the_fused_loss_and_layers_equal_plain_pytorch(quick, settings, threads, monkeypatch):
    monkeypatch.setattr("recbole_hetrofair.core.graph.fused.softmax._LEAST_BLOCK", 32)
    monkeypatch.setattr("recbole_hetrofair.core.graph.fused.softmax._BLOCK_CELLS", 32)
    found = []
    for backend in ("fused", "torch"):
        _, data, model = build(**{"model": None} | quick | settings, backend=backend)
        if settings.get("item_bias"):
            torch.nn.init.normal_(model.loss_parts[0].item_bias)
        with thread_limit(threads):
            (loss := 3 * model.calculate_loss(next(iter(data.train)))).backward()
            found.append([loss, model.vectors()[0], *(part.grad.to_dense() for part in model.parameters())])
    for fused, plain in zip(*found, strict=True):
        torch.testing.assert_close(fused, plain, rtol=0, atol=1e-4 * plain.abs().max().item())
