"""Imports point down the layout, light parts stay light, and the plugin registers in any order of import."""

import ast
import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, planted_log, python

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.common import import_hooks

PACKAGE = ROOT / "recbole_hetrofair"
LAYERS = [
    *("cli", "plugin", "comparing", "reporting", "studies", "cluster", "search", "fitting", "workflows", "backtest"),
    *("training", "config", "models", "evaluation", "serving", "reranking", "data", "graph", "runtime", "common"),
]
HEAVY = {"torch", "recbole", "matplotlib", "ray"}


def upward_imports(source, layer):
    """Imports at any depth of the code. The modules beside the folders lie below them all."""
    rank = {name: place for place, name in enumerate(LAYERS)}
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    inner = [name.split(".")[1] for name in names if name.startswith("recbole_hetrofair.")]
    homes = [hetrofair._HOMES.get(name, name).split(".")[0] for name in inner]
    return [home for home in homes if rank.get(home, len(LAYERS)) < rank.get(layer, len(LAYERS))]


def test_every_folder_has_a_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_imports_point_down():
    files = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or not path.name.startswith("__")]
    found = {path: upward_imports(path.read_text(), path.relative_to(PACKAGE).parts[0]) for path in files}
    assert {path: homes for path, homes in found.items() if homes} == {}


@pytest.mark.parametrize(
    "source", ["def f():\n import recbole_hetrofair.models.pc", "from recbole_hetrofair import run"]
)
def test_an_upward_import_is_noticed(source):
    assert upward_imports(source, "data")


def loaded_by(code):
    return set(json.loads(python(f"{code}\nimport json, sys; print(json.dumps(list(sys.modules)))")))


@pytest.mark.parametrize("layer", ["serving", "data"])
def test_a_light_layer_pulls_in_neither_pytorch_nor_recbole(layer):
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in (PACKAGE / layer).rglob("[!_]*.py")]
    assert not HEAVY & loaded_by(f"import recbole_hetrofair.{layer}, " + ", ".join(modules or ["sys"]))


def test_refresh_does_not_wait_for_recbole_to_load():
    assert "recbole" not in loaded_by("from recbole_hetrofair import refresh")


def test_help_and_convert_import_only_what_they_use():
    planted_log().to_csv("log.csv", index=False)
    command = "import contextlib\nfrom recbole_hetrofair.cli.main import main\nwith contextlib.suppress(SystemExit): "
    assert not {*HEAVY, "numpy", "pydantic"} & loaded_by(command + "main(['--help'])")
    assert not {*HEAVY, "numba"} & loaded_by(command + "main(['convert', 'log.csv', '--name=log'])")
    assert Path("datasets/log").is_dir()


@pytest.mark.parametrize(
    "imports",
    [
        "recbole_hetrofair, recbole.config",
        "recbole.config, recbole_hetrofair",
        "recbole_hetrofair.models.apda",
        "recbole_hetrofair.evaluation.bias",
        "recbole_hetrofair.plugin.config",
    ],
)
def test_it_registers_whatever_is_imported_first(imports):
    use = (
        "from recbole.config import Config; print(Config('HetroFair', 'ml-100k', config_dict={'metrics': 'PRU'}).delta)"
    )
    assert python(f"import {imports}\n{use}") == "0.6"


def test_public_names_and_former_paths_import():
    assert all(hasattr(hetrofair, name) for name in hetrofair.__all__)
    for former in import_hooks._FORMER_PATHS:
        importlib.import_module(f"recbole_hetrofair.{former}")
    from recbole_hetrofair.experiments.ray_runtime import ray_session
    from recbole_hetrofair.models.reranking import Candidates, Reranker, all_scores

    assert ray_session is hetrofair.ray_session
    assert all(map(callable, (Candidates, Reranker, all_scores)))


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
