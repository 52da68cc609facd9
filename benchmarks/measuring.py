"""Timing and peak memory, as every benchmark takes them. It imports nothing heavy."""

import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")
Call = Callable[[], object]


def seconds_in_turns(calls: Mapping[str, Call], rounds: int) -> dict[str, list[float]]:
    """The calls take turns, so that a slow spell of the machine hits all alike. A first round is not counted."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            seconds[name].append(seconds_of(call))
    return {name: taken[1:] for name, taken in seconds.items()}


def median_seconds(calls: Mapping[str, Call], rounds: int) -> dict[str, float]:
    return {name: statistics.median(taken) for name, taken in seconds_in_turns(calls, rounds).items()}


def command(*words: object, cwd: str | Path | None = None) -> Call:
    return lambda: subprocess.run(list(map(str, words)), check=True, capture_output=True, cwd=cwd)


def seconds_of(call: Call) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def repeated(call: Call, times: int) -> Call:
    return lambda: [call() for _ in range(times)]


def peak_gb() -> float:
    """This process's highest resident memory, on Linux. `getrusage` would inherit the parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9


def in_new_process(function: Callable[..., Value], *arguments: Any) -> Value:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def hetrofair_process(*words: object, tree: Path | None = None, threads: int | None = None) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a whole command, from this checkout or another."""
    code = (
        "import sys; from recbole_hetrofair.cli.main import main; assert main(sys.argv[1:]) == 0; "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    environment = os.environ | {"PYTHONPATH": str(tree or Path(__file__).parents[1])}
    if threads is not None:
        environment["OMP_NUM_THREADS"] = str(threads)
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-Pc", code, *map(str, words)], capture_output=True, text=True, env=environment
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started, int(done.stdout.split()[-1]) * 1024 / 1e9
