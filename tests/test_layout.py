"""Imports point down the layout, light parts stay light, and the plugin registers in any order of import."""

import ast
import graphlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, planted_log, python, slow

import recbole_hetrofair as hetrofair

PACKAGE = ROOT / "recbole_hetrofair"
# From the top down, as in docs/development.md.
LAYERS = [
    "cli",
    *(f"production.{name}" for name in ("comparing", "pages", "cluster", "fitting", "backtest", "serving", "catalog")),
    *(f"experiments.{name}" for name in ("reporting", "studies", "search")),
    *("plugin", "runs", "training", "config", "models", "evaluation"),
    *(f"core.{name}" for name in ("ray_runtime", "reranking", "data", "graph", "runtime", "common")),
    "version",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.name.startswith("__")
}
HEAVY = {"torch", "recbole", "matplotlib", "ray"}


def imported_modules(source):
    """Those of the package, at any depth of the code, and also where only types are imported."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    inner = [name.removeprefix("recbole_hetrofair.") for name in names if name.startswith("recbole_hetrofair.")]
    return {name if name in MODULES else hetrofair._HOMES.get(name, name.rpartition(".")[0]) for name in inner}


def depth(module):
    return next(place for place, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))


def forbidden_imports(module, source):
    is_production = module.startswith("production")
    return {
        other
        for other in imported_modules(source)
        if depth(other) < depth(module) or (is_production and other.startswith("experiments"))
    }


def test_the_package_has_few_folders():
    assert len(list(PACKAGE.glob("*/__init__.py"))) <= 11


def test_every_folder_says_what_belongs_there():
    folders = {path.parent for path in MODULES.values()}
    assert all(ast.get_docstring(ast.parse((folder / "__init__.py").read_text())) for folder in folders)


def test_imports_point_down():
    found = {module: forbidden_imports(module, path.read_text()) for module, path in MODULES.items()}
    assert {module: others for module, others in found.items() if others} == {}


def test_no_modules_import_each_other():
    imports = {module: imported_modules(path.read_text()) for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == set(MODULES)  # a cycle raises


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("core.data.log", "def f():\n import recbole_hetrofair.models.mf"),
        ("core.data.log", "from recbole_hetrofair import run"),
        ("production.fitting.fit", "from recbole_hetrofair.experiments.search import tune"),
    ],
)
def test_a_forbidden_import_is_noticed(module, source):
    assert forbidden_imports(module, source)


def loaded_by(code):
    return set(json.loads(python(f"{code}\nimport json, sys; print(json.dumps(list(sys.modules)))")))


@pytest.mark.parametrize("layer", ["production.serving", "production.catalog", "core.data"])
def test_a_light_layer_pulls_in_neither_pytorch_nor_recbole(layer):
    modules = [f"recbole_hetrofair.{module}" for module in MODULES if module.startswith(layer)]
    assert not HEAVY & loaded_by("import " + ", ".join(modules))


def test_a_model_loads_nothing_of_production_or_experiments():
    loaded = loaded_by("from recbole_hetrofair import HetroFair")
    parts = {name.split(".")[1] for name in loaded if name.startswith("recbole_hetrofair.")}
    assert "models" in parts
    assert not parts & {"production", "experiments"}


@pytest.mark.slow
def test_refresh_does_not_wait_for_recbole_to_load():
    assert "recbole" not in loaded_by("from recbole_hetrofair import refresh")


def test_help_and_convert_import_only_what_they_use():
    planted_log().to_csv("log.csv", index=False)
    command = "import contextlib\nfrom recbole_hetrofair.cli.main import main\nwith contextlib.suppress(SystemExit): "
    assert not {*HEAVY, "numpy", "pydantic"} & loaded_by(command + "main(['--help'])")
    assert not HEAVY & loaded_by(command + "main(['tune', '--help'])")
    assert not {*HEAVY, "numba"} & loaded_by(command + "main(['convert', 'log.csv', '--name=log'])")
    assert Path("datasets/log").is_dir()


@pytest.mark.parametrize(
    "imports",
    [
        "recbole_hetrofair, recbole.config",
        "recbole.config, recbole_hetrofair",
        slow("recbole_hetrofair.models.apda"),
        slow("recbole_hetrofair.evaluation.bias"),
        slow("recbole_hetrofair.plugin.config"),
    ],
)
@pytest.mark.slow
def test_it_registers_whatever_is_imported_first(imports):
    use = (
        "from recbole.config import Config; print(Config('HetroFair', 'ml-100k', config_dict={'metrics': 'PRU'}).delta)"
    )
    assert python(f"import {imports}\n{use}") == "0.6"


def test_public_names_import():
    assert all(hasattr(hetrofair, name) for name in hetrofair.__all__)


@pytest.mark.slow
def test_a_kernel_compiles_again_when_its_helper_changes():
    shutil.copytree(PACKAGE, "recbole_hetrofair", ignore=shutil.ignore_patterns("__pycache__"))
    start = "from recbole_hetrofair.core.runtime.compiling import kernel\n"
    Path("recbole_hetrofair/outer.py").write_text(
        f"{start}from recbole_hetrofair.inner import inner\n@kernel\ndef outer(): return inner()\n"
    )
    command = [
        sys.executable,
        "-Bc",
        "from recbole_hetrofair.outer import outer as f; print(f(), len(f.stats.cache_hits))",
    ]
    printed = []
    for value in (1, 1, 2):
        Path("recbole_hetrofair/inner.py").write_text(f"{start}@kernel\ndef inner(): return {value}\n")
        environment = os.environ | {"PYTHONPATH": "."}
        printed.append(subprocess.check_output(command, text=True, env=environment).strip())
    assert printed == ["1 0", "1 1", "2 0"]
