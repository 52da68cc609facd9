"""Compiles the kernels for a GPU that is not here: `python compile_kernels.py CAPABILITY...`.

Triton binds the arguments of each launch as it would on that GPU, compiles, and launches nothing. It must be
imported without TRITON_INTERPRET, so the tests run this in a process of its own.
"""

import itertools
import json
import sys
from types import SimpleNamespace
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

from recbole_hetrofair.core.graph.gpu import comparison


def cubin_sizes(capability):
    """The bytes of machine code of each kernel. The cases reach every branch that is fixed as it compiles."""
    sizes, run = {}, triton.JITFunction.run

    def compile_only(kernel, *arguments, warmup, **options):
        sizes[kernel.fn.__name__] = len(run(kernel, *arguments, warmup=True, **options).asm["cubin"])

    driver = SimpleNamespace(
        get_current_device=lambda: capability,  # Triton keeps its compiled kernels by device
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", capability, 32),
    )
    triton.runtime.driver.set_active(driver)
    with mock.patch.object(triton.JITFunction, "run", compile_only):
        for rule, (size, at_all_nodes) in itertools.product(comparison.ALL_RULES.values(), [(128, False), (24, True)]):
            comparison.largest_error(rule, comparison.awkward_graph(), torch.device("cpu"), size, 1, at_all_nodes)
    return sizes


if __name__ == "__main__":
    print(json.dumps({capability: cubin_sizes(int(capability)) for capability in sys.argv[1:]}))
