"""Ranking and scoring outside a trainer."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from recbole.evaluator import Evaluator
from recbole.evaluator.collector import DataStruct
from recbole.evaluator.register import metric_information

from recbole_hetrofair.core.common.interfaces import Loader, RunConfig
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph, binary_matrix
from recbole_hetrofair.core.reranking.sparse_lists import SparseLists
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.evaluation.collector import GRAPH, POPULARITY, add_ranking
from recbole_hetrofair.evaluation.ranking import Ranking

GROUP_METRICS = (
    *("HeadNDCG", "HeadMRR", "HeadTrecMAP", "TailNDCG", "TailMRR", "TailTrecMAP"),
    *("Coverage", "Gini", "TailShare", "ExposureGini", "ItemRecall", "PopularityGap", "IPSRecall"),
)
_USERS_PER_BATCH = 1 << 16


@dataclass(frozen=True)
class HeldOutBatch:
    users: torch.Tensor
    history: tuple[torch.Tensor, torch.Tensor]
    rows: torch.Tensor
    items: torch.Tensor

    def rank(self, scores: torch.Tensor, k: int, graph: BipartiteGraph | None = None) -> Ranking:
        """Overwrites the cells of `scores` that are not candidates."""
        scores[:, 0] = -torch.inf
        scores[self.history] = -torch.inf
        return Ranking.of(scores, self.users.numpy(), self.rows.numpy(), self.items.numpy(), k, graph)


def held_out_batches(loader: Loader, size: int, most_users: int | None = None, seed: int = 0) -> Iterator[HeldOutBatch]:
    """The users of one of RecBole's full-sort loaders, or a seeded sample of them."""
    positions = np.sort(np.random.default_rng(seed).permutation(loader.sample_size)[:most_users])
    for start in range(0, len(positions), size):
        users, history, rows, items = loader.collate_fn(positions[start : start + size])
        yield HeldOutBatch(users[loader.uid_field], history, rows, items)


def measure(
    config: RunConfig,
    metrics: Sequence[str],
    ranking: Ranking,
    popularity: np.ndarray,
    places: int | None = None,
    graph: BipartiteGraph | None = None,
) -> dict[str, float]:
    """These metrics of a ranking, through the classes that a run uses. Only UPD needs the training graph."""
    struct = add_ranking(DataStruct(), ranking)
    struct.set(POPULARITY, popularity)
    struct.set(GRAPH, graph)
    needs = {need for name in metrics for need in metric_information[name.lower()]}
    if "data.num_items" in needs:
        struct.set("data.num_items", len(popularity))
    if "data.count_items" in needs:
        struct.set(
            "data.count_items", Counter({item: int(popularity[item]) for item in np.flatnonzero(popularity).tolist()})
        )
    decimals = {"metric_decimal_place": places or config["metric_decimal_place"]}
    evaluator = Evaluator({key: config[key] for key in ("topk", "head_ratio")} | decimals | {"metrics": metrics})
    return {key: float(value) for key, value in evaluator.evaluate(struct).items()}


def most_popular(loader: Loader, graph: BipartiteGraph, k: int) -> Ranking:
    """Item-to-item weights that are all zero leave exactly this order."""
    no_weights = SparseRows.of(binary_matrix([], [], (graph.n_items, graph.n_items)))
    lists = SparseLists(
        no_weights, SparseRows.of(graph.matrix), graph.item_degree, np.ones(graph.n_items, np.float32), k
    )
    parts = []
    for batch in held_out_batches(loader, _USERS_PER_BATCH):
        cells, shape = (batch.history, (batch.rows, batch.items)), (len(batch.users), graph.n_items)
        known, held = (SparseRows.of(binary_matrix(*pairs, shape)) for pairs in cells)
        parts.append(Ranking.of_sparse(lists, batch.users.numpy(), known, held, k, None))
    return Ranking.join(parts)
