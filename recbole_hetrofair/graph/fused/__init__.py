"""Numba kernels for float32 on the CPU, and the autograd functions that call them."""
