"""The public names are documented, and a first fit is calm."""

import gc
import inspect
import re
import subprocess
import sys
import weakref

import numba
import numpy as np
import pytest
from helpers import QUICK, ROOT, flags, shop_catalog, shop_log

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.graph.order_statistics import kth_largest

PUBLIC = {name: getattr(hetrofair, name) for name in hetrofair.__all__ if name != "__version__"}
PUBLIC |= {name: member for name, member in vars(hetrofair.Recommender).items() if not name.startswith("_")}
PUBLIC |= {"recommend from a checkpoint": hetrofair.recommend}


def undocumented(thing):
    """Its arguments, and `return` for its result, that its docstring does not explain."""
    text = thing.__doc__ or ""
    if not callable(thing) or thing is hetrofair.HetroFairError:
        return [] if text else ["all"]
    signature = inspect.signature(thing)
    missing = [name for name in signature.parameters if name != "self" and not re.search(rf"\b{name}:|`{name}`", text)]
    has_result = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    return missing + (["return"] if has_result and "Returns:" not in text else [])


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_documented_and_the_reference_lists_the_name(name):
    assert undocumented(PUBLIC[name]) == []
    assert re.search(rf"`{name.split()[0]}[`(]", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))


def test_an_undocumented_argument_is_noticed():
    def function(known, k) -> int:
        """known: A word with k in it."""

    assert undocumented(function) == ["k", "return"]


@pytest.mark.slow
def test_fit_is_calm_unless_asked_and_its_help_starts_with_what_most_need():
    def lines(*words):
        command = [sys.executable, "-m", "recbole_hetrofair", "fit", *words]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True).stdout

    shop_log().to_csv("log.csv", index=False)
    shop_catalog().to_csv("items.csv", index=False)
    fit = "log.csv", "--output=m.model", "--catalog=items.csv", *flags(QUICK)
    calm = lines(*fit)
    assert len([line for line in calm.splitlines() if not line.startswith("Compiling")]) <= 32
    assert calm.splitlines()[-1] == "Next: hetrofair serve --model_file=m.model"
    assert ("epoch" in calm, "epoch" in lines(*fit, "--verbose")) == (False, True)
    first_group = lines("--help").split("what most fits need:")[1].split("\n\n")[0]
    assert len(re.findall(r"^  --", first_group, re.MULTILINE)) <= 8


def test_compiling_is_announced(caplog, monkeypatch):
    from recbole_hetrofair.core.runtime import compiling

    def double(value):
        return 2 * value

    double.__module__ = "recbole_hetrofair.example"
    double.__code__ = double.__code__.replace(co_filename="<no file, and so no cache>")
    with (
        caplog.at_level("INFO", "recbole_hetrofair"),
        compiling.event.install_listener("numba:compile", compiling._CompileListener()),
    ):
        assert compiling.kernel(double)(2) == 4
    assert "Compiling kernels" in caplog.text


def test_compiling_keeps_none_of_the_callers_arrays():
    def compile_beside_an_array():
        array = np.ones(3, np.float32)
        cycle = [inspect.currentframe()]  # as the compiler leaves them for larger kernels
        cycle.append(cycle)
        del cycle
        numba.njit(kth_largest.py_func)(np.ones(3, np.float32), 1)
        return weakref.ref(array)

    gc.disable()
    try:
        assert compile_beside_an_array()() is None
    finally:
        gc.enable()


def test_a_programs_own_function_without_a_module_compiles():
    namespace = {}
    exec("def same(value): return value", namespace)
    assert numba.njit(namespace["same"])(1) == 1
