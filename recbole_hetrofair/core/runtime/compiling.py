"""Numba kernels, cached on disk where that is possible.

Numba notices only a change to a kernel's own file. Here the cache's folder is named after that file and every
module of ours that it imports, so a change to a helper compiles the kernel again.
"""

import functools
import gc
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.runtime.processes import lost_thread_pool, one_parallel_kernel

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(rf"^from {_PACKAGE.name}([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _imported_files(source: Path) -> list[Path]:
    found = []
    for dotted, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        module = _PACKAGE.joinpath(*dotted.split("."))
        found += [module.with_suffix(".py"), *(module / f"{name}.py" for name in re.findall(r"\w+", names))]
    return [path for path in found if path.is_file()]


def source_digest(source: Path) -> str:
    files, pending = set[Path](), [source]
    while pending:
        if (path := pending.pop()) not in files:
            files.add(path)
            pending += _imported_files(path)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    """None where nothing is writable: the kernels then compile in each process."""
    place = hashlib.sha256(os.fsencode(source)).hexdigest()[:6]
    for root in filter(Path.is_absolute, _cache_roots()):
        folder = root / "hetrofair-kernels" / f"{source.stem}-{place}" / source_digest(source)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        for outdated in set(folder.parent.iterdir()) - {folder}:
            shutil.rmtree(outdated, ignore_errors=True)
        return folder
    return None


def _is_ours(compiling: event.Event) -> bool:
    module = compiling.data["dispatcher"].py_func.__module__  # None for a function that `exec` made
    return (module or "").startswith(_PACKAGE.name)


class _CompileListener(event.Listener):
    """Says once why nothing seems to happen, and tidies up. A kernel that comes from the cache raises no event."""

    is_notice_given = False
    depth = 0  # a kernel compiles those that it calls

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        self.depth += 1
        if not self.is_notice_given:
            self.is_notice_given = True
            stage("Compiling kernels. That takes up to a minute, and only on first use")

    def on_end(self, ended: event.Event) -> None:
        if not _is_ours(ended):
            return
        self.depth -= 1
        if not self.depth:
            # The compiler leaves cycles that refer to the callers' frames, and would keep their large arrays alive.
            gc.collect()


event.register("numba:compile", _CompileListener())


def kernel(function: Callable[..., Any] | None = None, /, **options: object) -> Any:
    """`njit`, with or without options.

    A parallel kernel has a serial twin for forked children, so only Python can call it.
    """
    if function is None:
        return functools.partial(kernel, **options)
    source = Path(function.__code__.co_filename)
    folder = _cache_folder(source) if source.is_file() else None
    # Numba reads this as the function is decorated, and the program's own functions must not see our value.
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = before
    if not options.get("parallel"):
        return compiled
    serial = numba.njit(**options | {"parallel": False})(function)

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        with one_parallel_kernel():
            return (serial if lost_thread_pool() else compiled)(*arguments)

    return call
