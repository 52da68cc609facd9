"""Other machines, imitated: RecBole 1.2.1, spawned workers, Numba's layers, Ray's GPUs, devices."""

import contextlib
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import stand_in_device
import torch
from helpers import QUICK, ROOT, assert_same_lists, for_model, planted_log, python, shop_log

import recbole_hetrofair as hetrofair
from recbole_hetrofair.models import MODELS


def test_a_collector_that_takes_everything_for_tensors(quick, monkeypatch):
    from recbole.evaluator.collector import Collector

    stock = Collector.get_data_struct

    def as_in_1_2_1(self):
        for value in self.data_struct._data_dict.values():
            value.cpu()
        return stock(self)

    metrics = ["NDCG", "PRU", "GiniIndex", "ItemCoverage", "AveragePopularity"]
    expected = hetrofair.run(**quick, metrics=metrics)["test_result"]
    monkeypatch.setattr(Collector, "get_data_struct", as_in_1_2_1)
    assert hetrofair.run(**quick, metrics=metrics)["test_result"] == expected


def test_workers_that_are_spawned(quick, monkeypatch, caplog):
    monkeypatch.setattr("multiprocessing.get_start_method", lambda allow_none=False: "spawn")
    assert hetrofair.run("BPR", **quick, worker=1)["settings"]["worker"] == 0
    assert "worker=1 needs processes that fork" in caplog.text


def test_threads_take_turns_under_the_workqueue_layer(monkeypatch):
    monkeypatch.setenv("NUMBA_THREADING_LAYER", "workqueue")
    code = """
import numpy as np, torch
from concurrent.futures import ThreadPoolExecutor
from recbole_hetrofair.evaluation.ranking import Ranking
scores, users = torch.arange(2000.0).repeat(500, 1), np.arange(500)
with ThreadPoolExecutor(4) as pool:
    print(set(pool.map(lambda _: int(Ranking.of(scores, users, users, users, 5).top_items[0, 0]), range(60))))
"""
    assert python(code) == "{1999}"


@pytest.mark.parametrize(("reserved", "uses_gpu"), [([], False), ([0], True)])
def test_a_ray_job_takes_a_gpu_only_if_it_reserved_one(quick, quick_start, monkeypatch, reserved, uses_gpu):
    from recbole_hetrofair.config.build import build_config, plain_settings
    from recbole_hetrofair.search.trial import pack_dataset
    from recbole_hetrofair.studies import on_ray

    monkeypatch.setattr("ray.get_gpu_ids", lambda: reserved)
    monkeypatch.setattr(on_ray, "execute_resuming", lambda config, digest, afresh: config["use_gpu"])
    config = build_config(settings=quick)
    no_code = SimpleNamespace(unpack=lambda: None)
    assert on_ray._run_cell(plain_settings(config), pack_dataset(config), no_code, afresh=False) is uses_gpu


def test_the_demo_installs_no_test_tools():
    rules = dict(re.findall(r"^(\S+):(.*(?:\n\t.*)*)", (ROOT / "Makefile").read_text(), re.MULTILINE))

    def all_of(target):
        return rules[target] + "".join(
            all_of(needed) for needed in rules[target].split("\n")[0].split() if needed in rules
        )

    assert ("[dev" in all_of("demo"), "[dev" in all_of("test")) == (False, True)


def test_only_near_ties_may_swap():
    def lists(items, scores):
        return pd.DataFrame({"user_id": "u", "item_id": list(items), "score": scores})

    assert_same_lists(lists("bac", [1.870652, 1.870653, 1]), lists("abc", [1.870653, 1.870652, 1]))
    with pytest.raises(AssertionError):
        assert_same_lists(lists("bac", [3, 2, 1]), lists("abc", [3, 2, 1]))


def test_the_stand_in_has_a_gpus_manners():
    with stand_in_device.in_use():
        there = torch.ones(2).to(stand_in_device.KIND)
        assert (there + there).cpu().tolist() == [2, 2]
        with pytest.raises(RuntimeError, match="same device"):
            there + torch.ones(2)
        with pytest.raises((RuntimeError, TypeError)):
            np.asarray(there)


NEEDS_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


@pytest.mark.parametrize("device", [stand_in_device.in_use, pytest.param(contextlib.nullcontext, marks=NEEDS_GPU)])
@pytest.mark.parametrize("model", MODELS)
def test_a_model_works_on_a_device_and_its_checkpoint_on_a_cpu(quick, model, device):
    training = QUICK | {"epochs": 2, "train_batch_size": 2048} | ({"shortcut_epochs": 1} if model == "PopGo" else {})
    settings = for_model(model, quick | training)
    with device():
        result = hetrofair.run(model, **settings, blend_weight=0.2, blend_term="LocalRidge", price_strength=0.05)
        there = hetrofair.recommend(result["checkpoint"], k=5)
        hetrofair.run(resume=result["checkpoint"], epochs=3)
        fitted = hetrofair.fit(planted_log(), model, fair_prices=[0.05], **for_model(model, training))
    assert result["backend"] == ("fused" if model == "LocalRidge" else "torch")
    assert len(fitted.recommend_one("u1").items) == 10
    stored = torch.load(result["checkpoint"], weights_only=True)
    assert {tensor.device.type for tensor in stored["state_dict"].values()} == {"cpu"}
    torch.save(stored | {"config": stored["config"] | {"use_gpu": False}}, "cpu.pth")
    assert_same_lists(hetrofair.recommend(Path("cpu.pth"), k=5), there, tolerance=1e-3)


def test_a_replay_works_on_the_stand_in():
    with stand_in_device.in_use():
        figures = hetrofair.fit(shop_log(), embedding_size=8, replay_epochs=1, replay_prices=[0.5]).figures
    assert (figures["judged"]["method"], figures["backend"]) == ("replay", "torch")
