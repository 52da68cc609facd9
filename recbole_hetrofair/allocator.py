"""Keeping glibc's heap from growing under a stream of large temporary tensors."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE_BYTES = 24 << 20
_ALWAYS_MAPPED_BYTES = 32 << 20


def avoid_fragmentation(tensor_bytes: int) -> None:
    """Have blocks of this size returned to the system when they are freed, in the whole process.

    glibc keeps blocks of up to 32 MiB on its heap, where aligned ones leave holes that the next cannot use.
    For APDA on amazon-cds the holes came to 1 GB. The price is a page fault for each fresh page.
    """
    if _LARGE_BYTES <= tensor_bytes < _ALWAYS_MAPPED_BYTES and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        # The first call ends glibc's own tuning of this one, which follows the same rule.
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE_BYTES)
