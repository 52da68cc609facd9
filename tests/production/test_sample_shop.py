"""The engineer's pages, run on the shop that they tell a reader to make."""

import re
import runpy
from pathlib import Path

import pytest
from helpers import ROOT

import recbole_hetrofair as hetrofair

MAKE_SHOP = str(ROOT / "examples" / "make_shop.py")


def test_the_python_examples_of_the_docs_work_on_it(caplog):
    runpy.run_path(MAKE_SHOP, run_name="__main__")
    unpriced = {"replay_prices": [0.0], "tail_lift": 0}
    model = hetrofair.fit("orders.csv", "LocalRidge", catalog="items.csv", output="shop.model", **unpriced)
    assert model.recommend_one("007").source == model.recommend_one("ann").source == "model"
    caplog.clear()
    for page in ("recipes.md", "serving.md", "catalog.md"):
        examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
        assert examples
        exec("\n".join(examples), {"hetrofair": hetrofair})
    assert "unknown" not in caplog.text


def test_it_keeps_a_users_own_file():
    Path("orders.csv").write_text("mine")
    with pytest.raises(SystemExit, match="exists already"):
        runpy.run_path(MAKE_SHOP, run_name="__main__")
    assert Path("orders.csv").read_text() == "mine"
