"""Which implementation of the propagation rules a tensor gets."""

import functools
import importlib.util
import logging
from typing import Literal

import torch
from torch import Tensor

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.runtime import devices

logger = logging.getLogger(__name__)

# Numba's kernels for the CPU, Triton's for a GPU, and plain PyTorch.
Implementation = Literal["fused", "triton", "torch"]
Backend = Literal["auto", Implementation]


def choose_backend(h: Tensor, backend: Backend) -> Implementation:
    """`auto` takes the kernels of the tensor's device. They are for float32 alone."""
    is_on_cpu = h.device.type == "cpu"
    if backend == "fused" and not is_on_cpu:
        raise HetroFairError("backend=fused is for the CPU, not a GPU. Add --use_gpu=False, or use --backend=auto.")
    if backend == "fused" and h.dtype != torch.float32:
        raise HetroFairError(f"backend=fused needs float32, not {h.dtype}. Use backend=auto.")
    if backend == "torch" or h.dtype != torch.float32:
        return "torch"
    if backend == "triton":
        _require_triton(is_on_cpu)
        return "triton"
    if is_on_cpu:
        return "fused"
    return "triton" if devices.is_gpu(h.device) and triton_works(h.device, h.shape[1]) else "torch"


def _has_triton() -> bool:
    return importlib.util.find_spec("triton") is not None


def _require_triton(is_on_cpu: bool) -> None:
    if not _has_triton():
        raise HetroFairError("backend=triton needs the package triton. Install it, or use --backend=auto.")
    if is_on_cpu:
        from recbole_hetrofair.core.graph.gpu.rows import is_interpreted

        if not is_interpreted():
            raise HetroFairError(
                "backend=triton needs a GPU, and this run is on the CPU. "
                "Use --backend=auto, or set TRITON_INTERPRET=1 to try the kernels slowly."
            )


def _why_triton_fails(device: torch.device, size: int) -> str | None:
    if not _has_triton():
        return "Triton is not installed"
    try:
        from recbole_hetrofair.core.graph.gpu import comparison

        graph = comparison.awkward_graph()
        for name, rule in comparison.DEFAULT_RULES.items():
            error = comparison.largest_error(rule, graph, device, size, n_layers=1, at_all_nodes=False)
            if error > comparison.TOLERANCE:
                return f"Triton's kernel for the {name} layer differs from plain PyTorch by {error:.0e}"
    except Exception as failure:  # no C compiler, a GPU that is too old, a Triton that has changed
        logger.debug("The comparison of Triton's kernels failed", exc_info=True)
        last_line = str(failure).strip().rpartition("\n")[2]
        return f"Triton's kernels do not run here ({type(failure).__name__}: {last_line})"
    return None


@functools.cache
def triton_works(device: torch.device, size: int) -> bool:
    """Compare the kernels with plain PyTorch on a small graph, once for a device and an embedding size."""
    reason = _why_triton_fails(device, size)
    if reason is not None:
        logger.warning("%s, so the graph's layers run on plain PyTorch, which is several times slower.", reason)
    return reason is None
