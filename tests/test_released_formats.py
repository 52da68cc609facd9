"""Files that a release wrote must open in every later one. The fixtures are never rewritten."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import ROOT, TESTS, assert_same_lists

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config, restore_config
from recbole_hetrofair.runs.result_files import read_result
from recbole_hetrofair.runs.run import execute
from recbole_hetrofair.training.checkpoints import read_checkpoint


@pytest.fixture
def stored():
    """The result of the run that made the files of version 1, which are now in the working folder."""
    shutil.copytree(TESTS / "fixtures" / "v1", ".", dirs_exist_ok=True)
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


def test_version_1_datasets_keep_their_random_validation_and_can_be_fitted(stored):
    figures = hetrofair.fit(dataset="tiny", model="LocalRidge").figures
    assert figures["settings"]["valid_split"] is None


def test_version_2_of_the_dataset_and_the_checkpoint():
    shutil.copytree(TESTS / "fixtures" / "v2", ".", dirs_exist_ok=True)
    expected = json.loads(Path("expected.json").read_text())
    assert hetrofair.audit("checkpoint.pth")["value"][list(expected)].to_dict() == expected
    assert hetrofair.run(resume="checkpoint.pth", epochs=3)["epochs_run"] == 3
    # Of 14 items, each user has 7 and gave one a low rating.
    assert set(hetrofair.fit(dataset="tiny", model="LocalRidge").recommend(k=14)["user_id"].value_counts()) == {6}


def test_the_model_file():
    folder = TESTS / "fixtures" / "model-v1"
    expected = pd.DataFrame(json.loads((folder / "lists.json").read_text()))
    found = hetrofair.load(folder / "tiny.model").recommend(expected, {"new": ["i1", "i2"]}, k=3)
    assert_same_lists(found, expected)
    assert found["source"].tolist() == expected["source"].tolist()
    hetrofair.write_page(hetrofair.load(folder / "tiny.model"), "page.html")


def test_version_3_of_the_dataset_and_the_checkpoint():
    shutil.copytree(TESTS / "fixtures" / "v3", ".", dirs_exist_ok=True)
    expected = pd.DataFrame(json.loads(Path("lists.json").read_text()))
    assert_same_lists(hetrofair.recommend("checkpoint.pth", k=3, data_path="datasets"), expected)
    assert hetrofair.fit(dataset="tiny", model="LocalRidge").history_of("outside the core") == ["i1"]


@pytest.mark.parametrize("folder", ["v3-popgo", "v4"])
def test_a_checkpoint_with_a_loss_that_has_parameters_gives_its_lists_and_trains_on_as_one_run(folder):
    shutil.copytree(TESTS / "fixtures" / "v3" / "datasets", "datasets")
    shutil.copytree(TESTS / "fixtures" / folder, ".", dirs_exist_ok=True)
    expected = pd.DataFrame(json.loads(Path("lists.json").read_text()))
    assert_same_lists(hetrofair.recommend("checkpoint.pth", k=3), expected)
    resumed = read_checkpoint(hetrofair.run(resume="checkpoint.pth", epochs=5)["checkpoint"])
    in_one = read_checkpoint(execute(restore_config(resumed["config"], resume=None))["checkpoint"])
    torch.testing.assert_close(
        *((each["latest"] or each)["state_dict"] for each in (resumed, in_one)), rtol=0, atol=1e-3
    )


def test_a_stored_run_takes_no_setting_from_todays_preset(quick):
    stored = torch.load(hetrofair.run(**quick, preset="fast")["checkpoint"])
    del stored["config"]["max_steps_per_epoch"]
    torch.save(stored, "earlier.pth")
    assert read_checkpoint("earlier.pth")["config"]["max_steps_per_epoch"] is None


def test_a_result_from_before_the_parts_has_todays_settings():
    (path, *_) = sorted((ROOT / "results" / "main").glob("*PopGo*.json"))
    settings = read_result(path)["settings"]
    assert (settings["loss_type"], settings["item_bias"], settings["tten_power"]) == ("popgo", False, 0)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_later_versions_of_the_model_file(version):
    folder = TESTS / "fixtures" / f"model-v{version}"
    model = hetrofair.load(folder / "tiny.model")
    expected = pd.DataFrame(json.loads((folder / "lists.json").read_text()))
    found = model.recommend(["u1", "u2", "ghost"], {"new": ["i1", "i45"]}, k=5, where={"tags": ["red", "eco"]})
    assert_same_lists(found, expected)
    hetrofair.write_page(model, "page.html")
    log = pd.DataFrame(
        [(user, item) for user in model.user_ids for item in model.history_of(user)], columns=["user", "item"]
    )
    assert hetrofair.refresh(log.assign(time=log.index), model).new_item_ids == model.new_item_ids


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_model_file_is_saved_as_it_was(version):
    released = hetrofair.load(TESTS / "fixtures" / f"model-v{version}" / "tiny.model")
    released.save("copy.model")
    copy = hetrofair.load("copy.model")
    assert (copy.identity, copy.content.version) == (released.identity, version)
    assert copy.recommend().equals(released.recommend())


@pytest.mark.parametrize("version", [2, 3])
def test_an_older_model_file_is_given_all_that_a_new_one_has(version):
    def parts(version):
        content = hetrofair.load(TESTS / "fixtures" / f"model-v{version}" / "tiny.model").content
        fitted = content.fitted
        return content.scoring["blend"], content.catalog, fitted, fitted["log"], fitted["catalog_options"]

    assert list(map(set, parts(version))) == list(map(set, parts(4)))


def test_a_newer_model_file_is_refused():
    content = (TESTS / "fixtures" / "model-v1" / "tiny.model").read_bytes()
    Path("new.model").write_bytes(content.replace(b'"format_version":"1"', b'"format_version":"9"'))
    with pytest.raises(hetrofair.HetroFairError, match="Upgrade recbole-hetrofair"):
        hetrofair.load("new.model")


def test_version_4_of_the_dataset():
    shutil.copytree(TESTS / "fixtures" / "v4" / "datasets", "datasets")
    result = hetrofair.run("LocalRidge", "parts", topk=3)
    assert result["settings"]["benchmark_filename"] == ["train", "valid", "test"]
    assert list(result["named_tests"]) == ["ordinary"]


def test_a_committed_cell_has_no_setting_that_would_reopen_it():
    for path in (ROOT / "results" / "tuned").glob("amazon-beauty_*seed-2020*.json"):
        stored = read_result(path)["settings"]
        if "n_negatives" in stored:
            assert stored["require_pow"] == build_config("MF", "amazon-beauty")["require_pow"]
