"""Ways to change RecBole that hold whichever of us was imported first."""

import functools
import importlib.abc
import importlib.machinery
import sys
import types
from collections.abc import Callable, Sequence
from typing import Any

Wrapper = Callable[..., Any]


def wraps_method(owner: type, name: str) -> Callable[[Wrapper], None]:
    """Replace a method by a function that gets the stock method as its first argument."""

    def install(wrapper: Wrapper) -> None:
        stock = getattr(owner, name)
        setattr(owner, name, functools.wraps(stock)(lambda *args, **kwargs: wrapper(stock, *args, **kwargs)))

    return install


def _forward(*args: Any, _replacement: Wrapper, **kwargs: Any) -> Any:
    return _replacement(*args, **kwargs)


def wraps_function(function: Any) -> Callable[[Wrapper], None]:
    """The same for a function, changed in place: `from recbole... import it` may have run already."""

    def install(wrapper: Wrapper) -> None:
        stock = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
        function.__code__, function.__defaults__ = _forward.__code__, None
        function.__kwdefaults__ = {"_replacement": functools.partial(wrapper, stock)}
        function.__wrapped__ = stock

    return install


class _AfterImport(importlib.abc.MetaPathFinder):
    def __init__(self, name: str, callback: Callable[[types.ModuleType], None]) -> None:
        self._name, self._callback = name, callback

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: types.ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        spec = importlib.machinery.PathFinder.find_spec(fullname, path) if fullname == self._name else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_then_patch(module: types.ModuleType) -> None:
                execute(module)
                self._callback(module)

            spec.loader.exec_module = execute_then_patch  # type: ignore[method-assign]
        return spec


def when_imported(name: str, callback: Callable[[types.ModuleType], None]) -> None:
    """Patch a module without importing it ourselves."""
    if name in sys.modules:
        callback(sys.modules[name])
    else:
        sys.meta_path.insert(0, _AfterImport(name, callback))
