import pytest
from helpers import QUICK, planted_log

import recbole_hetrofair as hetrofair


@pytest.fixture(scope="session")
def model_files(tmp_path_factory):
    """Two files made from the planted log: a blend with prices, and LocalRidge alone."""
    folder = tmp_path_factory.mktemp("models")
    blend = QUICK | {"epochs": 8, "blend_weight": 0.3, "price_strength": 0.02}
    hetrofair.fit(planted_log(), output=folder / "blend.model", **blend)
    hetrofair.fit(planted_log(), "LocalRidge", output=folder / "ridge.model")
    return folder / "blend.model", folder / "ridge.model"


@pytest.fixture(params=[0, 1], ids=["blend", "ridge"])
def model(request, model_files):
    return hetrofair.load(model_files[request.param])
