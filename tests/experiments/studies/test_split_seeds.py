"""A study on repeated splits. test_tuning.py has their searches."""

import json

import pytest

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.experiments.studies import executing
from recbole_hetrofair.experiments.studies.plan import plan
from recbole_hetrofair.experiments.studies.study_file import study_path


def test_each_split_has_its_own_files_and_none_displaces_the_datasets_own(write_study):
    study = write_study(seeds=[7], settings={"epochs": 1})
    (shipped,) = hetrofair.study(study).ran
    ran = hetrofair.study(study, split_seeds=[0, 1, 1]).ran
    assert [path.name.split("_")[2:4] for path in ran] == [["split-0", "seed-7"], ["split-1", "seed-7"]]
    assert [json.loads(path.read_text())["settings"]["split_seed"] for path in ran] == [0, 1]
    assert hetrofair.study(study, split_seeds=[1]).skipped == ran[1:]
    hetrofair.study(study, split_seed=5)
    assert hetrofair.study(study).skipped == [shipped]
    assert not list(shipped.parent.glob("*.old"))


def test_a_failure_on_one_split_outlasts_a_success_on_another(write_study, monkeypatch):
    def execute(config, checkpoint, stock=executing.execute):
        if config["split_seed"] == 1:
            raise HetroFairError("No luck.")
        return stock(config, checkpoint)

    monkeypatch.setattr(executing, "execute", execute)
    outcome = hetrofair.study(write_study(seeds=[7], split_seeds=[1, 2], settings={"epochs": 1}))
    assert list(outcome.failed) == ["HetroFair on planted, split 1, seed 7"]
    assert [path.name.split("_")[2] for path in outcome.folder.glob("*.failed")] == ["split-1"]


@pytest.mark.parametrize(
    ("content", "command", "message"),
    [
        ({"split_seeds": [1]}, {"split_seed": 0}, "not both"),
        ({"settings": {"split_seed": 1}}, {"split_seeds": [1]}, "not both"),
        ({"split_seeds": [1], "grid": {"split_seed": [2]}}, {}, "not both"),
        ({"tune": {"num_samples": 2, "space": {"split_seed": [1, 2]}}}, {}, "split_seed in its space"),
        ({"split_seeds": []}, {}, "split_seeds"),
        ({"split_seeds": [-1]}, {}, "split_seeds"),
        ({"seeds": list(range(101))}, {"split_seeds": list(range(100))}, "10,100 cells"),
    ],
)
def test_what_is_refused(write_study, content, command, message):
    with pytest.raises(HetroFairError, match=message):
        hetrofair.study(write_study(**content), **command)


def test_the_split_seed_of_a_config_file_gives_way_with_a_warning(write_study, tmp_path, caplog):
    (tmp_path / "best.yaml").write_text("split_seed: 2020")
    cells = plan(study_path(write_study(seeds=[7], split_seeds=[1, 2])), {}, config_files=tmp_path / "best.yaml")
    assert [cell.settings["split_seed"] for cell in cells] == [1, 2]
    assert "may have been tuned on that split" in caplog.text
