"""Sharing cores with other processes, at no cost to a run that has them to itself.

GNU OpenMP's threads spin for milliseconds between tasks. That makes a lone run quick, and starves a run beside it.
The spin count is fixed at start-up, but the library cuts it short while a process has more OpenMP threads than
cores. So while the cores are contended, an idle second team is kept alive. No number changes.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

_SECONDS_BETWEEN_LOOKS = 0.1
# The share of the time that the computing thread spends waiting for a core.
_CONTENDED, _FREE = 0.15, 0.03
_FREE_LOOKS = 5


def _waiting_shares(statistics: Path, stopped: threading.Event) -> Iterator[float]:
    def reading() -> tuple[int, int]:
        return int(statistics.read_text().split()[1]), time.monotonic_ns()

    before = reading()
    while not stopped.wait(_SECONDS_BETWEEN_LOOKS):
        now = reading()
        yield (now[0] - before[0]) / (now[1] - before[1])
        before = now


def _hold_a_team(released: threading.Event) -> None:
    torch.zeros(1 << 20).add_(1)  # large enough to run in parallel; the team lives as long as this thread
    released.wait()


def _watch(statistics: Path, stopped: threading.Event) -> None:
    released, free_looks = threading.Event(), 0
    released.set()
    with suppress(OSError):  # only Linux has the file
        for share in _waiting_shares(statistics, stopped):
            free_looks = free_looks + 1 if share < _FREE else 0
            if share > _CONTENDED and released.is_set():
                released = threading.Event()
                threading.Thread(target=_hold_a_team, args=[released], daemon=True).start()
            elif free_looks >= _FREE_LOOKS:
                released.set()
    released.set()


@contextmanager
def sharing_cores() -> Iterator[None]:
    stopped, statistics = threading.Event(), Path(f"/proc/self/task/{threading.get_native_id()}/schedstat")
    if torch.get_num_threads() > 1:
        threading.Thread(target=_watch, args=[statistics, stopped], daemon=True).start()
    try:
        yield
    finally:
        stopped.set()
