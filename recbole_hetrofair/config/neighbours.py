"""The modules beside a user's file. Each file gets its own, also where two folders have modules of the same name.

The file's module doubles as a package of its folder. Its `import layers`, at the top or inside a method, gets that
package's `layers`, and so do the imports of those modules.
"""

import builtins
import functools
import importlib
import importlib.util
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from recbole_hetrofair.core.common.user_files import FILE_MODULE_PREFIX


@functools.cache
def _is_library(name: str) -> bool:
    """A file or a folder that happens to have a library's name does not hide it."""
    installed = [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
    is_ours = name in ("recbole", "recbole_hetrofair")
    return is_ours or name in sys.stdlib_module_names or PathFinder.find_spec(name, installed) is not None


def _private_name(package: str, name: str) -> str | None:
    """Return the full name under which the package has this module, or None if it is not beside the user's file."""
    top_level = name.partition(".")[0]
    own_file = Path(str(sys.modules[package].__file__))
    beside = own_file.with_name(top_level)
    if not (beside.with_suffix(".py").is_file() or any(beside.glob("*.py"))) or _is_library(top_level):
        return None
    return package if name == own_file.stem else f"{package}.{name}"


def _builtins_for(package: str) -> dict[str, Any]:
    private_name_of = functools.cache(functools.partial(_private_name, package))

    def import_(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> ModuleType:
        private_name = None if level else private_name_of(name)
        if private_name is None:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(private_name, fromlist=fromlist or ["__name__"])
        # A plain `import a.b` binds `a`.
        return module if fromlist else sys.modules[str(private_name_of(name.partition(".")[0]))]

    return vars(builtins) | {"__import__": import_}


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(sys.modules[module.__name__.partition(".")[0]])["__builtins__"]
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(FILE_MODULE_PREFIX) else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def new_module(name: str, file: Path) -> ModuleType:
    """Return an empty module in which to run the user's file."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
    module = ModuleType(name)
    module.__file__ = str(file)
    module.__path__ = [str(file.parent)]
    vars(module)["__builtins__"] = _builtins_for(name)
    sys.modules[name] = module
    return module


def loaded_for(importer: str, name: str) -> str | None:
    """Load the neighbour that this module means by `name`, and return its full name. None if it means no neighbour."""
    package = importer.partition(".")[0]
    private_name = _private_name(package, name) if package.startswith(FILE_MODULE_PREFIX) else None
    if private_name is not None:
        with suppress(Exception):  # the name may be a class's; and a real failure shows where the user imports it
            importlib.import_module(private_name)
    return private_name


def by_plain_names(module_names: Sequence[str]) -> dict[str, ModuleType]:
    """Return the neighbours among these modules under the names that the user's code imports."""
    private_names = [name for name in module_names if name.startswith(FILE_MODULE_PREFIX) and "." in name]
    return {name.partition(".")[2]: sys.modules[name] for name in private_names}
