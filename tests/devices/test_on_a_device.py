"""Whole runs on the stand-in for a GPU, and on a real one where there is one."""

import contextlib
import logging

import numpy as np
import pytest
import stand_in_device
import torch
from helpers import FIRST_MODELS, QUICK, assert_same_lists, build, flags, for_model, planted_log, shop_log
from hypothesis import given
from hypothesis import strategies as st
from stand_in_device import KIND

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.common.errors import Diverged
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.runtime.devices import sharing_gpu
from recbole_hetrofair.evaluation.device_ranking import cells_per_batch
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import read_checkpoint

NEEDS_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


def test_the_stand_in_has_a_gpus_manners():
    with stand_in_device.in_use() as traffic:
        there = torch.ones(2).to(KIND)
        assert (there + there).tolist() == [2, 2]
        assert (traffic.bytes_to_device, traffic.bytes_to_host, len(traffic.waits)) == (8, 8, 2)
        with pytest.raises(RuntimeError, match="same device"):
            there + torch.ones(2)
        with pytest.raises((RuntimeError, TypeError)):
            np.asarray(there)


@pytest.mark.parametrize(
    ("code", "waits"),
    [
        *((code, True) for code in ("x[0].item()", "bool(x[0])", "index.unique()", "index.bincount()", "x[x > 0]")),
        *((code, True) for code in ("x[index] = 1.0", "x[torch.arange(2)]", "torch.ones(2).to(x)", "x.cpu()")),
        *((code, False) for code in ("x.sort()", "torch.searchsorted(x, x)", "x.multinomial(2)", "x[index]")),
        *((code, False) for code in ("x.index_fill_(0, index, 1)", "x.masked_fill(x > 0, 1)")),
        ("x.copy_(torch.ones(3), non_blocking=True)", False),
    ],
)
def test_the_stand_in_waits_where_an_h100_did(code, waits):
    with stand_in_device.in_use() as traffic:
        names = {"torch": torch, "x": torch.ones(3).to(KIND), "index": torch.arange(2).to(KIND)}
        traffic.waits.clear()
        exec(code, names)
    assert bool(traffic.waits) == waits


@pytest.mark.parametrize("device", [stand_in_device.in_use, pytest.param(contextlib.nullcontext, marks=NEEDS_GPU)])
@pytest.mark.parametrize("model", [*FIRST_MODELS, "MACR", "PAAC"])
def test_a_model_works_on_a_device_and_its_checkpoint_on_a_cpu(quick, model, device):
    training = QUICK | {"epochs": 2, "train_batch_size": 2048} | ({"shortcut_epochs": 1} if model == "PopGo" else {})
    settings = for_model(model, quick | training)
    with device():
        result = hetrofair.run(model, **settings, blend_weight=0.2, blend_term="LocalRidge", price_strength=0.05)
        there = hetrofair.recommend(result["checkpoint"], k=5)
        hetrofair.run(resume=result["checkpoint"], epochs=3)
        fitted = hetrofair.fit(planted_log(), model, fair_prices=[0.05], **for_model(model, training))
    assert result["device"] != "CPU"
    assert len(fitted.recommend_one("u1").items) == 10
    stored = torch.load(result["checkpoint"], weights_only=True)
    assert {tensor.device.type for tensor in stored["state_dict"].values()} == {"cpu"}
    assert_same_lists(hetrofair.recommend(result["checkpoint"], k=5, use_gpu=False), there, tolerance=1e-3)


@pytest.mark.slow
def test_a_replay_works_on_the_stand_in():
    with stand_in_device.in_use():
        figures = hetrofair.fit(shop_log(), embedding_size=8, replay_epochs=1, replay_prices=[0.5]).figures
    assert (figures["judged"]["method"], figures["backend"], figures["device"]) == ("replay", "torch", "Stand-in GPU")


def test_the_log_and_the_result_name_the_device(quick, caplog):
    with stand_in_device.in_use(), caplog.at_level(logging.INFO, "recbole_hetrofair"):
        devices = [hetrofair.run(**quick | {"epochs": 1}, use_gpu=use_gpu)["device"] for use_gpu in (True, False)]
    assert devices == ["Stand-in GPU", "CPU"]
    assert "Stand-in GPU (meta), torch back end" in caplog.text
    assert "CPU, fused back end" in caplog.text


def test_the_device_belongs_to_the_command_and_not_to_the_checkpoint(quick, cli, refusal):
    checkpoint = hetrofair.run(**quick, use_gpu=False, backend="fused")["checkpoint"]
    commands = [["audit"], ["recommend"], ["export", "--output=vectors.npz"]]
    with stand_in_device.in_use() as traffic:
        for command in commands:
            cli(*command, f"--checkpoint={checkpoint}", "--use_gpu=False", "--gpu_id=0")
        assert traffic.bytes_to_device == 0
        for command in commands:
            traffic.bytes_to_device = 0
            cli(*command, f"--checkpoint={checkpoint}")
            assert traffic.bytes_to_device > 0
        assert "--use_gpu=False" in refusal("run", *flags(quick), "--backend=fused")
        assert hetrofair.run(resume=checkpoint, epochs=4, backend="auto")["device"] == "Stand-in GPU"


@pytest.mark.parametrize("model", ["HetroFair", "BPR"])
def test_dynamic_negative_sampling(quick, model):
    settings = quick | {"epochs": 1, "train_neg_sample_args": {"dynamic": True, "candidate_num": 3}}
    with stand_in_device.in_use():
        there = hetrofair.run(model, **settings)["test_result"]
    assert there["ndcg@20"] == pytest.approx(hetrofair.run(model, **settings)["test_result"]["ndcg@20"], abs=0.02)


def test_the_scaler_scales_the_loss_and_not_the_clipped_gradient(quick, caplog, monkeypatch):
    def weights(**scaler):
        settings = quick | {"epochs": 1, "learner": "sgd", "learning_rate": 1.0, "clip_grad_norm": {"max_norm": 0.01}}
        return read_checkpoint(hetrofair.run(**settings, **scaler)["checkpoint"])["state_dict"]

    losses, backward = [], torch.Tensor.backward
    monkeypatch.setattr(torch.Tensor, "backward", lambda loss: losses.append(loss.item()) or backward(loss))
    with stand_in_device.in_use():
        torch.testing.assert_close(weights(enable_scaler=True), weights())
    assert losses[0] == pytest.approx(2**16 * losses[len(losses) // 2])
    assert "no effect" not in caplog.text


def test_a_loss_that_is_not_finite_is_noticed_at_the_epochs_end(quick):
    with stand_in_device.in_use(), pytest.raises(Diverged, match="loss is not finite"):
        hetrofair.run(**quick | {"learning_rate": 1e30})


@given(st.integers(0, 2**31), st.sampled_from([3, 30, 10**6]), st.integers(1, 14), st.booleans())
def test_ranking_on_the_device_equals_that_on_the_host(seed, distinct_scores, k, with_graph):
    generator, users = np.random.default_rng(seed), np.arange(9)
    scores = generator.integers(distinct_scores, size=(9, 12)).astype(np.float32)
    scores[generator.random(scores.shape) < 0.2] = -np.inf
    held_out = np.nonzero(generator.random(scores.shape) < generator.choice([0, 0.3]))
    graph = BipartiteGraph(generator.integers(8, size=30), generator.integers(12, size=30), 9, 12)
    arguments = users, *held_out, k, graph if with_graph else None
    with stand_in_device.in_use():
        there = Ranking.of(torch.tensor(scores).to(KIND), *arguments)
    np.testing.assert_equal(vars(there), vars(Ranking.of(torch.tensor(scores), *arguments)))


@pytest.mark.parametrize("broken", [torch.nan, torch.inf])
def test_a_score_that_is_not_finite_is_noticed_on_the_device(broken):
    scores, one = torch.tensor([[0.0, 1, 2, broken, 4, 5]]), np.array([0])
    with stand_in_device.in_use(), pytest.raises(Diverged):
        Ranking.of(scores.to(KIND), one, one, one, 2)


def test_a_validation_on_amazon_cds_copies_under_a_hundredth_of_its_scores(paper_source):
    with stand_in_device.in_use() as traffic:
        config, data, model = build("HetroFair", dataset="amazon-cds", embedding_size=8, n_layers=0)
        trainer, valid = pipeline.build_trainer(config, model), data.valid.sample(1000, seed=0)
        trainer.eval_collector.data_collect(data.train)
        traffic.bytes_to_host = 0
        trainer.evaluate(valid, load_best_model=False)
    assert 0 < traffic.bytes_to_host < 0.01 * (4 * 1000 * model.n_items)


def test_batches_of_scores_follow_the_jobs_share_of_the_memory(quick, monkeypatch):
    device, lengths, rank = torch.device(KIND), [], Ranking.of
    monkeypatch.setattr(Ranking, "of", lambda scores, *rest: lengths.append(len(scores)) or rank(scores, *rest))
    with stand_in_device.in_use():
        assert cells_per_batch(device) == 2**28
        with sharing_gpu(0.25):
            assert cells_per_batch(device) == 2**26
        with sharing_gpu(2e-5):  # 4,096 cells, of 121 items
            hetrofair.run(**quick | {"epochs": 1})
            hetrofair.run(**quick | {"epochs": 1}, eval_batch_size=121 * 50)
    # Each run first ranks the most popular items, in the batches of its loader.
    assert lengths == [80] + [33, 33, 14] * 2 + [50, 30] * 3
