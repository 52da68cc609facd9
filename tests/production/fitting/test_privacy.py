"""An erased user stays erased, and histories reach nobody who could not read the log."""

import os
import re
import shutil
import stat
from pathlib import Path

import pandas as pd
import pytest
from helpers import FAULTS

import recbole_hetrofair as hetrofair
from recbole_hetrofair.production.fitting import fit as fitting

LOG = pd.read_csv(FAULTS / "base.csv", dtype=str)[["user_id", "item_id"]][:300].assign(
    user_id=lambda t: "u" + t.user_id
)
QUICK_FIT = {"model": "LocalRidge", "fair_prices": [0], "fair_popularities": [0], "fair_lifts": [0]}

needs_modes = pytest.mark.skipif(os.name != "posix", reason="needs file modes")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("privacy") / "m.model"
    hetrofair.fit(LOG, output=path, **QUICK_FIT)
    return path


@pytest.fixture
def model(fitted, isolated):
    umask = os.umask(0o022)
    shutil.copyfile(fitted, "m.model")
    LOG.to_csv("log.csv", index=False)
    yield hetrofair.load("m.model")
    os.umask(umask)


def users():
    return hetrofair.load("m.model").user_ids


def test_an_exclusion_outlives_a_fit_until_it_is_lifted(model, cli):
    cli("refresh", "log.csv", "--model_file=m.model", "--exclude_users=u27,u3")
    hetrofair.fit(LOG, output="m.model", **QUICK_FIT)
    assert set(users()) == set(LOG["user_id"]) - {"u27", "u3"}
    cli("refresh", "log.csv", "--model_file=m.model", "--include_users=u3")
    assert set(users()) == set(LOG["user_id"]) - {"u27"}
    hetrofair.fit(LOG, output="m.model", include_users="u27", **QUICK_FIT)
    assert set(users()) == set(LOG["user_id"])


def test_a_fit_that_overlaps_an_exclusion_does_not_bring_the_user_back(model, monkeypatch):
    pack = fitting.pack

    def pack_after_a_refresh(*arguments, **options):
        hetrofair.refresh(LOG, "m.model", exclude_users="u27")
        return pack(*arguments, **options)

    monkeypatch.setattr(fitting, "pack", pack_after_a_refresh)
    with pytest.raises(hetrofair.HetroFairError, match="excludes the user 'u27'"):
        hetrofair.fit(LOG, output="m.model", **QUICK_FIT)
    assert "u27" not in users()


def test_an_older_model_does_not_bring_the_user_back(model):
    model.save("older.model")
    hetrofair.refresh(LOG, "m.model", exclude_users="u27")
    with pytest.raises(hetrofair.HetroFairError, match="excludes the user 'u27'"):
        model.save("m.model")
    hetrofair.refresh(LOG, "older.model", output="m.model")
    assert "u27" not in users()


def test_a_misspelt_exclusion_is_refused_and_one_who_has_left_is_not(model):
    with pytest.raises(hetrofair.HetroFairError, match="'U27', which is 'u27'"):
        hetrofair.refresh(LOG, model, exclude_users="U27")
    assert "u27" not in hetrofair.refresh(LOG[LOG["user_id"] != "u27"], model, exclude_users="u27").user_ids


def modes(*paths):
    return {stat.S_IMODE(Path(path).stat().st_mode) for path in paths}


@needs_modes
def test_no_output_of_a_private_log_is_readable_by_others(model, cli):
    Path("log.csv").chmod(0o600)
    cli("fit", "log.csv", "--model=LocalRidge", "--fair_prices=[0]", "--output=m.model", "--page=p.html", "--name=kept")
    cli("recommend", "--model_file=m.model", "--output=lists.csv")
    hetrofair.load("m.model").save("copy.model")
    hetrofair.fit(dataset="kept", output="again.model", **QUICK_FIT)
    assert modes("m.model", "p.html", "lists.csv", "copy.model", "again.model", *Path().glob("datasets/*/*")) == {0o600}


@needs_modes
def test_the_checkpoint_caches_and_export_of_a_private_dataset_are_private(model):
    Path("log.csv").chmod(0o600)
    hetrofair.convert("log.csv", name="kept")
    result = hetrofair.run("BPR", "kept", epochs=1, save_dataset=True, save_dataloaders=True)
    hetrofair.export(result["checkpoint"], output="vectors.npz")
    saved = list(Path("saved").glob("*.pth"))
    assert len(saved) == 3
    assert modes(*saved, "vectors.npz") == {0o600}


@needs_modes
@pytest.mark.parametrize(
    ("file_mode", "folder_mode", "expected"),
    [(0o644, 0o755, 0o644), (0o640, 0o755, 0o640), (0o600, 0o755, 0o600), (0o644, 0o700, 0o600)],
    ids=oct,
)
def test_an_output_is_as_readable_as_its_log(model, file_mode, folder_mode, expected):
    Path("exports").mkdir(folder_mode)
    Path("log.csv").rename("exports/log.csv").chmod(file_mode)
    hetrofair.convert("exports/log.csv", "d")
    hetrofair.refresh("exports/log.csv", "m.model")
    assert modes("m.model", *Path("datasets/d").iterdir()) == {expected}


def test_the_page_numbers_its_users(model):
    hetrofair.write_page(model, "p.html")
    samples = Path("p.html").read_text().partition("Sample lists")[2]
    assert re.findall('<td class="id">(.*?)</td>', samples) == ["1", "2", "3", "4", "5"]
