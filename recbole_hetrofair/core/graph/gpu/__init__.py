"""Triton kernels for float32 on a GPU, and the autograd functions that launch them. These modules import Triton.

- A program of one warp walks one segment: at most 128 neighbours of one node. A second kernel joins longer rows.
- The graph is symmetric, so the backward pass gathers by row too. No addition is atomic, so a run repeats exactly.
- Nothing is kept for each edge: the backward pass computes the edges' weights again.
- The last layer computes only the batch's nodes.
- Nothing here waits for the device once a graph's segments lie there, so a training step can be captured.

With TRITON_INTERPRET=1 they also run on the CPU, slowly, which is how the tests reach them.
"""
