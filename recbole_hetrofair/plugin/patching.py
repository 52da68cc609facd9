"""Ways to change RecBole that hold whichever of us was imported first."""

import functools
import types
from collections.abc import Callable
from typing import Any

Wrapper = Callable[..., Any]


def wraps_method(owner: type, name: str) -> Callable[[Wrapper], None]:
    """Replace a method by a function that gets the original method as its first argument."""

    def install(wrapper: Wrapper) -> None:
        original = getattr(owner, name)
        setattr(owner, name, functools.wraps(original)(lambda *args, **kwargs: wrapper(original, *args, **kwargs)))

    return install


def _forward(*args: Any, _replacement: Wrapper, **kwargs: Any) -> Any:
    return _replacement(*args, **kwargs)


def wraps_function(function: Any) -> Callable[[Wrapper], None]:
    """The same for a function, changed in place: `from recbole... import it` may have run already."""

    def install(wrapper: Wrapper) -> None:
        original = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
        function.__code__, function.__defaults__ = _forward.__code__, None
        function.__kwdefaults__ = {"_replacement": functools.partial(wrapper, original)}
        function.__wrapped__ = original

    return install
