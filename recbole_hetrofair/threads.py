"""One thread count for PyTorch, Numba and BLAS."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numba
import torch
from threadpoolctl import threadpool_limits


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel_threads() -> int:
    """Give Numba PyTorch's thread count, and return it."""
    wanted = torch.get_num_threads()
    threads = min(wanted, numba.config.NUMBA_NUM_THREADS)
    numba.set_num_threads(threads)
    # Starting Numba's pool resets the OpenMP count that it shares with PyTorch.
    if torch.get_num_threads() != wanted:
        torch.set_num_threads(wanted)
    return threads


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Compute on this many threads; None leaves the count as it is."""
    if threads is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
