import gc
import logging
import os
import sys
from pathlib import Path

import pytest
import torch
import yaml
from helpers import QUICK, planted_log
from hypothesis import HealthCheck, settings

import recbole_hetrofair as hetrofair
from recbole_hetrofair.cli.main import main

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# Triton reads this as it is imported.
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"

# Read before any test changes folder.
_PAPER_DATA = Path(os.environ.get("HETROFAIR_DATA_SOURCE", "no-such-folder")).absolute()


@pytest.fixture(scope="module", autouse=True)
def quick_garbage_collection():
    """Fits collect garbage, and each collection would walk all that the imports and the compiler have left."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """An empty working folder, one thread, and a data source that is never the network."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["pytest"])
    monkeypatch.setenv("HETROFAIR_DATA_SOURCE", str(_PAPER_DATA))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    torch.set_num_threads(1)
    yield
    logging.getLogger("recbole_hetrofair").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def paper_source():
    if not (_PAPER_DATA / "Datasets").is_dir():
        pytest.skip("HETROFAIR_DATA_SOURCE is not a folder with the paper's data")
    return _PAPER_DATA


@pytest.fixture(scope="session")
def planted_path(tmp_path_factory):
    data_path = tmp_path_factory.mktemp("data")
    hetrofair.convert(planted_log(), "planted", data_path=data_path)
    return str(data_path)


@pytest.fixture
def quick(planted_path):
    """Settings for a run that takes a fraction of a second."""
    return {"dataset": "planted", "data_path": planted_path, **QUICK}


@pytest.fixture
def cli(capsys):
    """Runs a command that must succeed, and returns what it printed."""

    def call(*arguments):
        status, printed = main(list(map(str, arguments))), capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    return call


@pytest.fixture
def refusal(capsys):
    """Runs a command that must fail, and returns its message."""

    def call(*arguments):
        assert main(list(map(str, arguments))) == 1
        return capsys.readouterr().err.rpartition("error: ")[2]

    return call


@pytest.fixture
def write_study(quick):
    def write(**content):
        settings = {key: value for key, value in quick.items() if key != "dataset"} | content.pop("settings", {})
        study = {"datasets": ["planted"], "models": ["HetroFair"], "settings": settings, **content}
        Path("mine.yaml").write_text(yaml.safe_dump(study))
        return "mine.yaml"

    return write


@pytest.fixture
def quick_start(monkeypatch):
    # It imports Ray, which reads these once. Nothing here starts it.
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    from recbole import quick_start

    return quick_start
