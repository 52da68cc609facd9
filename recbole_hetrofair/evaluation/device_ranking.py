"""Top lists and ranks of scores that lie on a GPU. Only the results are copied to the host."""

import math

import numpy as np
import torch
from torch import Tensor

from recbole_hetrofair.core.runtime.devices import device_memory

# The size that was measured on an H100.
_MOST_CELLS = 1 << 28
# A cell's score, those of the batch before, and what `mean_ranks` holds for it, with room to spare.
_BYTES_PER_CELL = 24


def cells_per_batch(device: torch.device) -> int | None:
    """How many scores to hold at once; None on a CPU. A power of two, so that runs seldom differ in it."""
    memory = device_memory(device)
    if memory is None:
        return None
    cells = max(1, memory // _BYTES_PER_CELL)
    return min(_MOST_CELLS, 2 ** math.floor(math.log2(cells)))


def top_items(scores: Tensor, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `k` best items, and whether that list is in doubt: it has a tie, or a score that is not finite."""
    best, top = scores.topk(k + 1)
    is_in_doubt = ((best[:, 1:] == best[:, :-1]) | ~best[:, :-1].isfinite()).any(dim=1)
    return top[:, :k].cpu().numpy(), is_in_doubt.cpu().numpy()


def mean_ranks(scores: Tensor, rows: np.ndarray, items: np.ndarray) -> np.ndarray:
    """The rank of each of these cells in its row: 1 is the top, and ties share their mean."""
    doubled_ranks = []
    # As many cells at a time as there are rows, so that the copies of their rows are no larger than the scores.
    for cells in torch.from_numpy(np.stack([rows, items])).to(scores.device).split(len(scores), dim=1):
        whole_rows = scores[cells[0]]
        own_scores = scores[cells[0], cells[1]][:, None]
        above = (whole_rows > own_scores).sum(dim=1, dtype=torch.int32)
        level = (whole_rows == own_scores).sum(dim=1, dtype=torch.int32)
        doubled_ranks.append(2 * above + level + 1)
    return torch.cat(doubled_ranks).cpu().numpy() / 2
