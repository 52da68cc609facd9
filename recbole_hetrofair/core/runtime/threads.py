"""One thread count for PyTorch, Numba and BLAS."""

from collections.abc import Iterator
from contextlib import contextmanager

import numba
import torch
from threadpoolctl import threadpool_limits

from recbole_hetrofair.core.common.errors import check_count
from recbole_hetrofair.core.runtime.processes import lost_thread_pool, note_thread_pool


def kernel_threads() -> int:
    """Give Numba PyTorch's thread count, and return it."""
    if lost_thread_pool():
        torch.set_num_threads(1)
        return 1
    note_thread_pool()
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
    if lost_thread_pool():
        torch.set_num_threads(threads := 1)
    note_thread_pool()
    if threads is None:
        yield
        return
    check_count("threads", threads)
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
