"""A training step on amazon-cds as a device with 8 GB would take it, on the CPU: its tensor operations and memory."""

import logging
from typing import Any
from unittest import mock

import numpy as np
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.measuring import in_new_process, peak_gb
from benchmarks.training import Training
from recbole_hetrofair.graph import chunked

_MEMORY = 8 * 10**9


class _Counter(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.operations += 1
        return func(*args, **(kwargs or {}))


def _step(model: str, backend: str) -> tuple[int, float, np.ndarray]:
    """Also returns the gradient."""
    logging.disable(logging.WARNING)
    training = Training(model, "amazon-cds", backend=backend)
    with mock.patch.object(chunked, "device_memory", return_value=_MEMORY), _Counter() as counter:
        training.step()
    return counter.operations, peak_gb(), training.model.embedding.grad.to_dense().numpy()


def main() -> None:
    for model in ("HetroFair", "APDA", "r-AdjNorm"):
        (operations, peak, plain), (_, _, fused) = (
            in_new_process(_step, model, backend) for backend in ("torch", "fused")
        )
        error = abs(plain - fused).max() / abs(fused).max()
        print(
            f"{model}: {operations} operations, peak {peak:.1f} GB; the gradient is within {error:.0e} of the kernels'"
        )


if __name__ == "__main__":
    main()
