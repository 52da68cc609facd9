"""From batches of scores to what metrics need: each user's top list and the rank of each held-out item."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from numba import prange

from recbole_hetrofair.core.common.errors import Diverged
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.sparse_lists import SparseLists
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.core.reranking.top_lists import mean_rank, offer
from recbole_hetrofair.core.runtime.compiling import kernel
from recbole_hetrofair.core.runtime.threads import kernel_threads
from recbole_hetrofair.evaluation import device_ranking

_BLOCK = 64


@kernel
def _select_top(row: np.ndarray, popularity: np.ndarray, top: np.ndarray) -> bool:
    """Fill `top` with the best items. Return False if a score is NaN or +inf."""
    best = np.full(len(top), -np.inf, row.dtype)
    for start in range(0, len(row), _BLOCK):
        # Most blocks hold no contender, and this count is a vector loop.
        block = row[start : start + _BLOCK]
        floor = best[-1]
        contenders = np.int32(0)
        for offset in range(len(block)):
            contenders = np.int32(contenders + np.int32(not block[offset] < floor))
        for offset in range(len(block) if contenders else 0):
            if not block[offset] < np.inf:
                return False
            if block[offset] >= best[-1] and block[offset] > -np.inf:
                offer(best, top, popularity, block[offset], start + offset)
    return True


@kernel(parallel=True)
def _rank_rows(
    scores: np.ndarray,
    popularity: np.ndarray,
    starts: np.ndarray,
    items: np.ndarray,
    top: np.ndarray,
    ranks: np.ndarray,
) -> int:
    broken = 0
    for row in prange(len(scores)):
        broken += not _select_top(scores[row], popularity, top[row])
        for held in range(starts[row], starts[row + 1]):
            ranks[held] = mean_rank(scores[row], scores[row, items[held]])
    return broken


def _rank_on_host(
    scores: torch.Tensor, rows: np.ndarray, items: np.ndarray, k: int, popularity: np.ndarray, is_untrained: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the top lists, and the ranks of the held-out cells, which are sorted by row."""
    kernel_threads()
    scores = scores.cpu()
    values = (scores if scores.dtype == torch.float64 else scores.float()).contiguous().numpy()
    if is_untrained.any():
        values[is_untrained] = np.where(values[is_untrained] == -np.inf, -np.inf, popularity)
    starts = np.searchsorted(rows, np.arange(len(values) + 1))
    top = np.zeros((len(values), k), np.int64)
    ranks = np.empty(len(items))
    if _rank_rows(values, popularity, starts, items, top, ranks):
        raise Diverged("The model's scores are not finite")
    return top, ranks


def _rank_on_device(
    scores: torch.Tensor, rows: np.ndarray, items: np.ndarray, k: int, popularity: np.ndarray, is_untrained: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_rank_on_host`, which still gets the few rows that need its rules for ties or for untrained users."""
    top, is_in_doubt = device_ranking.top_items(scores, k)
    ranks = device_ranking.mean_ranks(scores, rows, items)
    is_for_host = is_in_doubt | is_untrained
    if is_for_host.any():
        host_rows = np.flatnonzero(is_for_host)
        is_their_cell = is_for_host[rows]
        their_cells = np.searchsorted(host_rows, rows[is_their_cell]), items[is_their_cell]
        top[host_rows], ranks[is_their_cell] = _rank_on_host(
            scores[torch.from_numpy(host_rows)], *their_cells, k, popularity, is_untrained[host_rows]
        )
    return top, ranks


@dataclass(frozen=True)
class Ranking:
    users: np.ndarray
    top_items: np.ndarray  # users x k, best first; the padding id 0 where candidates ran out
    counts: np.ndarray  # held-out items of each user
    items: np.ndarray  # the held-out items, user by user
    ranks: np.ndarray  # their ranks among the user's candidates: 1 is the top, and ties share their mean

    @classmethod
    def of(
        cls,
        scores: torch.Tensor,
        users: np.ndarray,
        rows: np.ndarray,
        items: np.ndarray,
        k: int,
        graph: BipartiteGraph | None = None,
        ties: np.ndarray | None = None,
    ) -> "Ranking":
        """Rank a batch whose excluded cells are -inf. (`rows`, `items`) are its held-out cells.

        With the training graph, ties go to the more popular item, and a user with no interactions gets popular items.
        Without it, they go to the item with the larger value in `ties`.
        """
        scores = scores.detach()
        n_items = scores.shape[1]
        rows, items = np.divmod(np.unique(rows.astype(np.int64) * n_items + items), n_items)
        if graph is not None:
            ties = graph.item_degree
        popularity = np.zeros(n_items, np.int64) if ties is None else ties.astype(np.int64, copy=False)
        is_untrained = np.zeros(len(scores), bool) if graph is None else graph.user_degree[users] == 0
        rank = _rank_on_host if scores.device.type == "cpu" or n_items <= k else _rank_on_device
        top, ranks = rank(scores, rows, items, k, popularity, is_untrained)
        return cls(users, top, np.bincount(rows, minlength=len(scores)), items, ranks)

    @classmethod
    def of_sparse(
        cls,
        lists: SparseLists,
        users: np.ndarray,
        known: SparseRows,
        held: SparseRows,
        k: int,
        prices: np.ndarray | None,
    ) -> "Ranking":
        top, _, ranks = lists.rank(users, known, held, k, prices)
        return cls(users, top.astype(np.int64), np.diff(held.indptr), held.indices.astype(np.int64), ranks)

    @classmethod
    def join(cls, batches: Sequence["Ranking"]) -> "Ranking":
        return cls(*(np.concatenate([getattr(batch, field.name) for batch in batches]) for field in fields(cls)))

    @property
    def rows(self) -> np.ndarray:
        """For each held-out item, the position of its user."""
        return np.repeat(np.arange(len(self.users)), self.counts)

    def of_users(self, is_kept: np.ndarray) -> "Ranking":
        """Return the part that a mask over `users` selects."""
        is_item_kept = is_kept[self.rows]
        return Ranking(
            users=self.users[is_kept],
            top_items=self.top_items[is_kept],
            counts=self.counts[is_kept],
            items=self.items[is_item_kept],
            ranks=self.ranks[is_item_kept],
        )

    def hits(self, group: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the lists' hits, and each user's number of held-out items. `group` masks the items."""
        kept = slice(None) if group is None else group[self.items]
        rows, items = self.rows[kept], self.items[kept]
        held, places = np.nonzero(self.top_items[rows] == items[:, None])
        hits = np.zeros(self.top_items.shape, bool)
        hits[rows[held], places] = True
        return hits, np.bincount(rows, minlength=len(self.users))
