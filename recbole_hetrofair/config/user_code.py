"""Importing a class that the user names, and finding the source that it is made of."""

import ast
import functools
import importlib
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, ModuleType

from recbole_hetrofair.config import neighbours
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.core.common.user_files import FILE_MODULE_PREFIX

_FRAMEWORKS = {"recbole", "recbole_hetrofair", "torch", *sys.stdlib_module_names}


@contextmanager
def _importing(place: str, folder: Path) -> Iterator[None]:
    """Let imports find the modules in `folder`, and turn any failure into a short error with its line."""
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        yield
    except SyntaxError as error:
        where = f"{error.filename or place}, line {error.lineno or 1}"
        raise HetroFairError(f"{where} has a syntax error ({error.msg}). Correct it.") from error
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        own_frames = [frame for frame in frames if Path(frame.filename).is_relative_to(folder)] or frames
        remedy = "Install the module, or name a file as path/to/file.py:Class."
        if own_frames:
            remedy = f"Correct {own_frames[-1].filename}, line {own_frames[-1].lineno}."
        reason = " ".join(str(error).split()).rstrip(".")
        raise HetroFairError(f"Cannot import {place}: {type(error).__name__}: {reason}. {remedy}") from error
    finally:
        sys.path.remove(str(folder))


@functools.cache
def _run_file(path: Path, source: bytes) -> ModuleType:
    """Each version of a file runs once, under a name that hides no other module."""
    module = neighbours.new_module(FILE_MODULE_PREFIX + digest([str(path), source.hex()]), path)
    with _importing(path.name, path.parent):
        exec(compile(source, path, "exec"), vars(module))
    return module


def import_class(reference: str, kind: type) -> object:
    """Return what `path/to/file.py:Class` or `module:Class` names. This runs that file.

    If it has no such name, the error offers its classes, and only those of this `kind` if it has any.
    """
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        raise HetroFairError(f"{reference!r} names no class. Write path/to/file.py:Class or module:Class.")
    if place.endswith(".py"):
        path = Path(os.path.expanduser(place)).resolve()
        try:
            source = path.read_bytes()
        except OSError as error:
            raise HetroFairError(f"Cannot read {place}: {error.strerror}. Check the path.") from error
        module = _run_file(path, source)
    else:
        with _importing(place, Path.cwd()):
            module = importlib.import_module(place)
    if not hasattr(module, name):
        members = inspect.getmembers(module, inspect.isclass)
        defined = {key: member for key, member in members if member.__module__ == module.__name__}
        offered = [key for key, member in defined.items() if issubclass(member, kind)] or list(defined)
        raise unknown(f"class in {place}:", name, offered, "" if offered else "It defines no class.")
    return getattr(module, name)


def file_of(module_name: str) -> Path | None:
    """None for a notebook, a prompt or compiled code."""
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return Path(file).resolve() if file and file.endswith(".py") and os.path.isfile(file) else None


def reference_to(user_class: type) -> str:
    """The text that names this class to another process."""
    module = user_class.__module__
    file = file_of(module)
    if file is not None and ("." not in module or module.startswith(FILE_MODULE_PREFIX)):
        return f"{file}:{user_class.__name__}"
    return f"{module}:{user_class.__name__}"


def is_users(module_name: str) -> bool:
    return module_name == "__main__" or module_name.partition(".")[0] not in _FRAMEWORKS


def _imported_names(module_name: str, file: Path) -> Iterator[str]:
    package = sys.modules[module_name].__package__
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def user_modules(user_class: type) -> dict[str, Path]:
    """The modules of a class and its bases, and those that they import from beside them, with their files."""
    found: dict[str, Path] = {}
    pending = [base.__module__ for base in user_class.__mro__ if is_users(base.__module__)]
    while pending:
        name = pending.pop(0)
        file = file_of(name)
        if name in found or file is None:
            continue
        found[name] = file
        for imported in filter(is_users, _imported_names(name, file)):
            top_level = imported.partition(".")[0]
            is_beside = (file.parent / top_level).is_dir() or (file.parent / f"{top_level}.py").is_file()
            if private_name := neighbours.loaded_for(name, imported):
                pending.append(private_name)
            elif top_level == name.partition(".")[0] or (is_beside and "site-packages" not in file.parts):
                pending.append(imported)
    return found


def _code_text(code: CodeType) -> str:
    constants = [_code_text(value) if isinstance(value, CodeType) else repr(value) for value in code.co_consts]
    return repr([code.co_code, code.co_names, constants])


def _member_text(member: object) -> str:
    function = member.fget if isinstance(member, property) else member
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    if code is not None:
        return _code_text(code)
    return repr(member) if isinstance(member, str | int | float | tuple) else ""


def has_method_that_uses(user_class: type, name: str) -> bool:
    return any(repr(name) in _member_text(member) for member in vars(user_class).values())


@functools.cache
def source_texts(user_class: type) -> tuple[str, ...]:
    """Read once, since a later edit does not change the class. A class without a file gives its bytecode."""
    texts = [file.read_text(encoding="utf-8", errors="replace") for file in user_modules(user_class).values()]
    for base in user_class.__mro__:
        if is_users(base.__module__) and file_of(base.__module__) is None:
            texts += [name + _member_text(member) for name, member in vars(base).items() if name != "__firstlineno__"]
    return tuple(texts)


def source_of(model_class: type) -> str:
    """Empty for a class of ours or of RecBole's."""
    return "\n".join(source_texts(model_class)) if is_users(model_class.__module__) else ""


def file_beside(user_class: type, suffix: str) -> Path | None:
    """Named after the class, or else after its file. A script's namesake may be anything, such as its study."""
    file = file_of(user_class.__module__)
    if file is None:
        return None
    stems = [user_class.__name__] if user_class.__module__ == "__main__" else [user_class.__name__, file.stem]
    candidates = [file.with_name(stem + suffix) for stem in stems]
    return next(filter(Path.is_file, candidates), None)


def relative_reference(reference: str) -> str:
    """From the working folder, for a config file that is to work on other machines too."""
    place, _, name = reference.rpartition(":")
    if Path(place).anchor != Path.cwd().anchor:  # a module, or a file on another drive
        return reference
    return f"{Path(os.path.relpath(place)).as_posix()}:{name}"


def located(reference: str, folder: Path) -> str:
    """Return the reference with its file looked for in `folder` first, and then in the working folder."""
    place, _, name = reference.rpartition(":")
    return f"{folder / place}:{name}" if place.endswith(".py") and (folder / place).is_file() else reference


def defined_class(name: str, kind: type) -> type | None:
    """Return the user's latest class of this name and kind that the program has defined. This imports nothing."""
    found = None
    subclasses: list[type] = kind.__subclasses__()
    for subclass in subclasses:
        is_meant = subclass.__name__ == name and is_users(subclass.__module__)
        found = subclass if is_meant else defined_class(name, subclass) or found
    return found
