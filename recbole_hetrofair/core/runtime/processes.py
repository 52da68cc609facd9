"""What must hold across Python threads and forks. It imports nothing heavy."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


class _State:
    def __init__(self) -> None:
        self.generators = threading.RLock()
        self.blas = threading.Lock()
        self.kernels = threading.Lock()
        self.pool_started = self.pool_lost = False

    def after_fork(self) -> None:
        self.generators = threading.RLock()
        self.blas = threading.Lock()
        self.kernels = threading.Lock()
        self.pool_lost = self.pool_started


_STATE = _State()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_STATE.after_fork)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def note_thread_pool() -> None:
    _STATE.pool_started = True


def lost_thread_pool() -> bool:
    """True in a child forked after OpenMP has run, where using it again hangs or kills the process."""
    return _STATE.pool_lost


@contextmanager
def global_generators() -> Iterator[None]:
    """RecBole splits and trains with the process's random generators, so only one thread at a time may."""
    with _STATE.generators:
        yield


def one_parallel_kernel() -> AbstractContextManager[object]:
    """Threads take turns: under Numba's workqueue layer, two parallel kernels at once abort the process."""
    return _STATE.kernels


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For work that brings threads of its own. The count is the whole process's, so callers take turns."""
    from threadpoolctl import threadpool_limits

    with _STATE.blas, threadpool_limits(1, user_api="blas"):
        yield
