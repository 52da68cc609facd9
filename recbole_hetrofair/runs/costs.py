"""What a run costs, and on which machine."""

import functools
import platform
import re
import statistics
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import psutil
import torch

from recbole_hetrofair.core.runtime import devices
from recbole_hetrofair.runs.records import PeakMemory

_SECONDS_BETWEEN_SAMPLES = 0.02


@functools.cache
def processor_name() -> str:
    """On Linux, `platform` gives only the architecture."""
    details = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.+)", details.read_text()) if details.exists() else []
    return names[0] if names else platform.processor() or platform.machine()


def epoch_timing(epoch_seconds: Sequence[float]) -> dict[str, float]:
    """The first epoch compiles and lays the graph out, so a run of one epoch has no such figure."""
    return {"epoch_seconds": statistics.median(epoch_seconds[1:])} if len(epoch_seconds) > 1 else {}


@contextmanager
def peak_memory(device: torch.device) -> Iterator[PeakMemory]:
    """The figures are there once the block ends. The system's own peak would be that of a study's largest cell."""
    peak = PeakMemory()
    process = psutil.Process()
    has_ended = threading.Event()

    def sample() -> None:
        peak.peak_memory_gb = max(peak.peak_memory_gb, round(process.memory_info().rss / 1e9, 3))

    def watch() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_SAMPLES):
            sample()

    if devices.is_gpu(device) and torch.cuda.is_initialized():
        torch.cuda.reset_peak_memory_stats(device)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield peak
    finally:
        has_ended.set()
        watcher.join()
    sample()
    if devices.is_gpu(device):
        peak.peak_gpu_memory_gb = round(torch.cuda.max_memory_allocated(device) / 1e9, 3)
