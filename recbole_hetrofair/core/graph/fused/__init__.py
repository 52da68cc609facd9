"""Numba kernels for float32 on the CPU, and the autograd functions that call them.

The two passes through the layers are about 90% of a default step; sampling, the loss and Adam are the rest.

- One loop over edges serves both directions. Only the score `s` is kept for the backward pass.
- The exponentials come from a small table over the score and a cubic, and are exact to about 1e-7.
- Features whose gate is closed are put last, and skip the exponential.
- Nodes are renumbered by degree and dealt to bands of equal edge count. Threads work on tiles that share no node, so
  they need no atomics and repeat exactly.
- Within a tile, edges go by groups of 4096 items. Rows are prefetched, and an output row is cleared when first met.
- The last layer visits only the edges at the batch's nodes. The layer mean is summed only at those nodes, and node
  arrays are reused.
- The softmax scores each distinct user against the negatives once, in blocks that stay in the cache, and finds their
  gradient in the same pass. APDA's node-wise steps take one pass before its loop over edges and one after.
- Features do not mix in the linear models, so on graphs of up to 80,000 nodes, 16 features at a time go through all
  layers while they stay in the cache. That made their two passes 1.5 times as fast on Epinions and Electronics.

What remains is mostly memory traffic.
"""
