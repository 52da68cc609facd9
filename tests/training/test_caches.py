"""A result depends on its settings and its data, and on nothing that an earlier run left behind."""

import os
import pickle
import shutil
from pathlib import Path

import pytest
from helpers import FAULTS, QUICK, slow
from recbole.config import Config
from recbole.data import create_dataset

import recbole_hetrofair as hetrofair


def figures(**settings):
    result = hetrofair.run(dataset="log", **QUICK | settings)
    return repr([result["best_valid_result"], result["test_result"], result["selection"]])  # NaN equals no NaN


@pytest.fixture(autouse=True)
def dataset(isolated):
    hetrofair.convert(FAULTS / "log.csv", "log")


@pytest.mark.parametrize("cache", ["save_dataset", "save_dataloaders"])
@pytest.mark.parametrize("asks_again", [slow(False), True])
@pytest.mark.parametrize("earlier", [{"protocol": "paper"}, {"valid_ratio": 0.3}, {"train_on_valid": True}, "files"])
def test_a_cache_of_other_settings_or_files_is_not_used(cache, asks_again, earlier):
    figures(**{cache: True}, **{} if earlier == "files" else earlier)
    if earlier == "files":
        shutil.rmtree("datasets/log")
        hetrofair.convert(FAULTS / "log.csv", "log", seed=1)
    assert figures(**{cache: asks_again}) == figures(checkpoint_dir="clean")


@pytest.mark.parametrize("cache", ["save_dataset", "save_dataloaders"])
@pytest.mark.parametrize("model", ["HetroFair", "BPR"])
def test_a_cache_is_used_and_changes_nothing(caplog, cache, model):
    caplog.set_level("INFO")
    assert figures(model=model, **{cache: True}) == figures(model=model, **{cache: True}) == figures(model=model)
    assert caplog.text.count("Using the cache") == 1


def test_no_cache_is_unpickled_unasked():
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    checkpoint = hetrofair.run(dataset="log", **QUICK, save_dataset=True)["checkpoint"]
    (cache,) = Path("saved").glob("log-*")
    for name in (cache.name, "log-for-HetroFair-dataloader.pth"):
        Path("saved", name).write_bytes(pickle.dumps(MakesAFolder()) + cache.read_bytes())
    figures()
    hetrofair.recommend(checkpoint)
    assert not Path("ran").exists()


def test_a_stock_run_does_not_inherit_our_cache():
    hetrofair.run("Pop", "ml-100k", protocol="paper", save_dataset=True, tensorboard=False)
    assert create_dataset(Config("BPR", "ml-100k")).config["protocol"] is None
