"""Files that a release wrote must open in every later one. The fixtures are never rewritten."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import TESTS

import recbole_hetrofair as hetrofair


@pytest.fixture(params=sorted(path.name for path in (TESTS / "fixtures").iterdir()))
def stored(request):
    """The result of the run that made the files, which are now in the working folder."""
    shutil.copytree(TESTS / "fixtures" / request.param, ".", dirs_exist_ok=True)
    return json.loads(Path("result.json").read_text())


def test_the_dataset(stored):
    assert hetrofair.stats("tiny")["interactions"] == 36
    assert set(hetrofair.recommend("checkpoint.pth")["user_id"]) == {"007", "7", "NA", " a\tb", "Zoë", "x\\y", "g", "h"}


@pytest.mark.parametrize("subject", [{"checkpoint": "checkpoint.pth"}, {"embeddings": "export.npz"}])
def test_the_checkpoint_and_the_export(stored, subject):
    assert hetrofair.audit(**subject)["value"][list(stored["test_result"])].to_dict() == stored["test_result"]


def test_the_checkpoint_trains_on(stored):
    assert hetrofair.run(resume="checkpoint.pth", epochs=3)["epochs_run"] == 3


def test_the_result(stored):
    assert f"{stored['test_result']['ndcg@3']:.4f}" in (hetrofair.report(".") / "tables.md").read_text(encoding="utf-8")


def test_the_search(stored):
    ledger = json.loads(Path("search/trials.json").read_text())
    result = hetrofair.tune(params_file={"delta": [0.3]}, output="search", **ledger["identity"]["settings"])
    assert result["trials"] == ledger["trials"]


@pytest.mark.parametrize(
    ("path", "arguments"), [("datasets/tiny/hetrofair.json", ["stats", "-d", "tiny"]), ("result.json", ["report", "."])]
)
def test_a_newer_format_is_refused(stored, refusal, path, arguments):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | {"format_version": 99}))
    assert "Upgrade recbole-hetrofair" in refusal(*arguments)
