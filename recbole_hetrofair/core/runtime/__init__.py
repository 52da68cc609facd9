"""Threads, processes and compiled kernels."""
