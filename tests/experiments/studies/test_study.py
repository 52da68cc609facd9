import json
from pathlib import Path

import pytest
from filelock import FileLock
from helpers import ROOT

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.experiments.studies.plan import plan
from recbole_hetrofair.experiments.studies.study_file import study_path


def test_finished_cells_are_skipped_and_changed_ones_are_new(write_study):
    study = write_study(seeds=[1, 2], grid={"delta": [0.3, 0.6]})
    first = hetrofair.study(study)
    assert len(first.ran) == 4
    first.ran[0].unlink()
    again = hetrofair.study(study, threads=1)
    assert (again.ran, again.skipped) == (first.ran[:1], first.ran[1:])
    assert len(hetrofair.study(study, seeds=[1], n_layers=1).ran) == 2
    assert len(list(first.folder.iterdir())) == 6


def test_a_failed_cell_is_reported_and_the_rest_go_on(write_study, refusal):
    assert "1 cells failed" in refusal("study", write_study(grid={"learning_rate": [1e30, 0.01]}))
    assert len(list(Path("results/mine").glob("*.json"))) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"grid": {"delta": [0.5, 0]}}, "delta=0 is refused"),
        ({"seed": 1}, "seed is not a known key"),
        ({"models": ["HetroFair", "hetrofair"]}, "a model twice"),
        ({"datasets": ["planted", "absent"]}, "Unknown dataset"),
        ({"models": [{"model": "Reg", "grid": {"gamma": []}}]}, "at least one value"),
        ({"models": [{"model": "Reg", "grid": {"seed": [1]}}]}, "takes `seeds`"),
        ({"models": [{"model": "Reg", "space": {"gamma": [1]}}]}, "is not tuned"),
        ({"tune": {"num_samples": 0}}, "num_samples"),
        ({"tune": {"num_samples": 2}, "settings": {"protocol": "paper"}}, "would choose on test data"),
        ({"tune": {"num_samples": 2}, "models": ["Reg", "BPR"]}, "BPR has no settings to search"),
        ({"tune": {"num_samples": 2, "space": {"delta": [0.5, 0]}}}, "delta=0 is refused"),
        ({"tune": {"num_samples": 2, "space": {"delta": [0.5]}}, "grid": {"delta": [0.3]}}, "in a grid and in a space"),
        (
            {"tune": {"num_samples": 2}, "models": [{"model": "Reg", "label": label} for label in ("a b", "a/b")]},
            "would share",
        ),
    ],
)
def test_a_bad_study_is_refused_before_any_cell_runs(write_study, refusal, content, message):
    assert message in refusal("study", write_study(**content))
    assert not Path("saved").exists()
    assert not Path("searches").exists()


def test_a_models_own_grid_adds_to_the_studys_and_replaces_its_values(write_study):
    models = ["PC", {"model": "Reg", "grid": {"gamma": [0.1, 1.0], "n_layers": [3]}}]
    study = write_study(models=models, grid={"n_layers": [1, 2]})
    cells = plan(Path(study), {})
    assert [(cell.label, cell.settings["n_layers"], cell.settings.get("gamma")) for cell in cells] == [
        ("PC", 1, None),
        ("PC", 2, None),
        ("Reg", 3, 0.1),
        ("Reg", 3, 1.0),
    ]


def test_the_command_overrides_the_grid(write_study):
    (path,) = hetrofair.study(write_study(grid={"delta": [0.3, 0.6]}), delta="0.4", epochs=1).ran
    assert json.loads(path.read_text())["settings"]["delta"] == 0.4


def test_a_methods_setting_needs_one_cell_that_uses_it(write_study, refusal):
    assert "softmax_temperature would have no" in refusal("study", write_study(), "--softmax_temperature=0.3")
    models = ["PopGo", {"model": "Reg", "settings": {"loss_type": "softmax"}}]
    assert len(hetrofair.study(write_study(models=models), softmax_temperature=0.3, epochs=6).ran) == 2


def test_a_lock_is_released_before_its_file_goes(write_study, monkeypatch):
    unlink = Path.unlink

    def unlink_as_on_windows(path, **options):
        if path.suffix == ".lock" and path.exists():
            with FileLock(path, timeout=0):  # raises while the study holds it
                pass
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", unlink_as_on_windows)
    outcome = hetrofair.study(write_study(), epochs=1)
    assert list(outcome.folder.iterdir()) == outcome.ran


@pytest.mark.parametrize("name", properties.names("study"))
def test_the_built_in_studies_are_valid(name):
    cells = plan(study_path(name), {}, ["amazon-beauty", "adressa"], [1])
    assert cells
    for cell in {cell.label: cell for cell in cells}.values():
        assert build_config(cell.model, cell.dataset, None, cell.settings)["protocol"] == cell.settings["protocol"]


@pytest.mark.parametrize("name", ["layers", "embedding_size", "initialisation"])
def test_every_committed_result_of_a_sweep_is_a_cell_of_its_study(name):
    planned = [(cell.dataset, cell.label, cell.sweep, cell.seed) for cell in plan(study_path(name), {})]
    committed = [json.loads(path.read_text()) for path in (ROOT / "results" / name).glob("*.json")]
    assert committed
    for result in committed:
        assert (result["dataset"], result["study"]["label"], result["study"]["sweep"], result["seed"]) in planned
