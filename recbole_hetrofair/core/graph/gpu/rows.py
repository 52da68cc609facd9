"""Loading and storing a matrix's rows inside a kernel.

A row has SIZE features. A kernel holds it in a block of WIDTH, the next power of two, whose rest is zero.
"""

import triton
import triton.language as tl


def row_constants(size: int) -> dict[str, int]:
    """What every kernel is launched with."""
    return {"SIZE": size, "WIDTH": triton.next_power_of_2(size), "num_warps": 1, "enable_fp_fusion": True}


def is_interpreted() -> bool:
    """Triton reads TRITON_INTERPRET as a kernel is defined."""
    return not isinstance(load_row, triton.JITFunction)


@triton.jit
def load_row(matrix: tl.tensor, row: tl.tensor, SIZE: tl.constexpr, WIDTH: tl.constexpr) -> tl.tensor:
    features = tl.arange(0, WIDTH)
    return tl.load(matrix + row.to(tl.int64) * SIZE + features, features < SIZE, 0.0)


@triton.jit
def load_rows(
    matrix: tl.tensor, rows: tl.tensor, is_live: tl.tensor, SIZE: tl.constexpr, WIDTH: tl.constexpr
) -> tl.tensor:
    """A row that is not live is zero."""
    features = tl.arange(0, WIDTH)[None, :]
    return tl.load(matrix + rows.to(tl.int64)[:, None] * SIZE + features, is_live[:, None] & (features < SIZE), 0.0)


@triton.jit
def store_row(matrix: tl.tensor, row: tl.tensor, values: tl.tensor, SIZE: tl.constexpr, WIDTH: tl.constexpr) -> None:
    features = tl.arange(0, WIDTH)
    tl.store(matrix + row.to(tl.int64) * SIZE + features, values, features < SIZE)
