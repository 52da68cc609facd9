from pathlib import Path

import pytest

import recbole_hetrofair as hetrofair
from recbole_hetrofair.common import properties
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.studies.plan import plan, study_path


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
    assert len(list(Path("results/mine").iterdir())) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"grid": {"delta": [0.5, 0]}}, "delta=0 is refused"),
        ({"seed": 1}, "seed is not a known key"),
        ({"models": ["HetroFair", "hetrofair"]}, "a model twice"),
        ({"datasets": ["planted", "absent"]}, "Unknown dataset"),
    ],
)
def test_a_bad_study_is_refused_before_any_cell_runs(write_study, refusal, content, message):
    assert message in refusal("study", write_study(**content))
    assert not Path("saved").exists()


@pytest.mark.parametrize("name", properties.names("study"))
def test_the_built_in_studies_are_valid(name):
    cells = plan(study_path(name), {}, ["amazon-beauty"], [1])
    assert cells
    for cell in cells:
        assert build_config(cell.model, cell.dataset, None, cell.settings)["protocol"] == cell.settings["protocol"]
