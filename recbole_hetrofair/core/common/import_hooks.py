"""Acting when another package is imported, and serving modules under the paths that earlier releases gave them."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
_FORMER_PACKAGES = ("experiments", "experiments.reporting", "experiments.search")
_NOW_IN_COMMON = (
    *("errors", "files", "import_hooks", "interfaces", "properties", "protocol_labels", "settings"),
    *("spreadsheets", "text_tables"),
)
# A former module, and those that now hold its names.
_FORMER_PATHS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_FORMER_PACKAGES, ()),
    **{
        f"experiments.{name}": (f"workflows.{name}",)
        for name in ("audit", "embeddings", "export", "frontier", "results", "run", "stats")
    },
    **{f"experiments.reporting.{n}": (f"reporting.{n}",) for n in ("comparisons", "figures", "report", "tables")},
    **{
        f"experiments.search.{name}": (f"search.{name}",)
        for name in ("driver", "ledger", "objective", "space", "trial", "tune")
    },
    **{f"experiments.study_{name}": (f"studies.{name}",) for name in ("jobs", "on_ray", "plan")},
    "experiments.recommend": ("workflows.recommend", "serving.output"),
    "experiments.study": ("studies.study",),
    "experiments.ray_runtime": ("search.ray_runtime",),
    **{name: (f"common.{name}",) for name in _NOW_IN_COMMON},
    **{name: (f"runtime.{name}",) for name in ("compiling", "processes", "sharing", "threads")},
    **{f"workflows.{name}": (f"fitting.{name}",) for name in ("fit", "refresh", "split_fitting", "work_folder")},
    **{f"workflows.{name}": (f"data.{name}",) for name in ("encoder", "item_texts")},
    "reranking.recipe": ("reranking.blend",),
    "serving.fold_in": ("reranking.fold_in",),
    "models.item_to_item": ("reranking.ease",),
    "models.reranking": ("models.scoring", "models.reranked", "models.reranker", "reranking.candidates"),
}


class _FormerPaths:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        inner = name.removeprefix(f"{_PACKAGE}.")
        if inner == name or inner not in _FORMER_PATHS:
            return None
        return ModuleSpec(name, self, is_package=inner in _FORMER_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = _FORMER_PATHS[module.__name__.removeprefix(f"{_PACKAGE}.")]
        for home in (importlib.import_module(f"{_PACKAGE}.{name}") for name in homes):
            vars(module).update({key: value for key, value in vars(home).items() if not key.startswith("__")})
            if len(homes) == 1:
                sys.modules[module.__name__] = home


def keep_former_paths() -> None:
    sys.meta_path.append(_FormerPaths())


class _AfterImport:
    def __init__(self, name: str, callback: Callable[[ModuleType], object]) -> None:
        self._name, self._callback = name, callback

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != self._name:
            return None
        # Any later finder may have it: an editable install has one of its own.
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_then_call(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == self._name and self in sys.meta_path:
                    sys.meta_path.remove(self)
                    self._callback(module)

            spec.loader.exec_module = execute_then_call  # type: ignore[method-assign]
        return spec


def when_imported(name: str, callback: Callable[[ModuleType], object]) -> None:
    """Call back once the module is loaded, without importing it ourselves."""
    if name in sys.modules:
        callback(sys.modules[name])
    else:
        sys.meta_path.insert(0, _AfterImport(name, callback))
