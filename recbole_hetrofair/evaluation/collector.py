"""RecBole's collector, with per-item ranks and without a users x items matrix."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from recbole.evaluator.collector import Collector, DataStruct
from recbole.utils import EvaluatorType

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.interfaces import Batch, Interactions, Loader, RunConfig
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.providers import Providers
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.evaluation.ranking import Ranking

RANKING = "rec.ranking"
POPULARITY = "data.popularity"
PROVIDERS = "data.providers"
GRAPH = "data.graph"


def pairs_of(dataset: Interactions) -> tuple[np.ndarray, np.ndarray]:
    """The user and item ids of a RecBole dataset's interactions."""
    return np.asarray(dataset.inter_feat[dataset.uid_field]), np.asarray(dataset.inter_feat[dataset.iid_field])


def times_of(dataset: Interactions) -> np.ndarray | None:
    field = getattr(dataset, "time_field", None)
    return np.asarray(dataset.inter_feat[field]) if field is not None and field in dataset.inter_feat else None


def graph_of(dataset: Interactions, with_recency: bool = False) -> BipartiteGraph:
    graph = BipartiteGraph(*pairs_of(dataset), dataset.user_num, dataset.item_num)
    if with_recency and (times := times_of(dataset)) is not None:
        graph.set_times(*pairs_of(dataset), times)
    return graph


def add_ranking(struct: DataStruct, ranking: Ranking) -> DataStruct:
    """Give our metrics and RecBole's the same top lists."""
    struct.set(RANKING, ranking)
    struct.set("rec.items", torch.from_numpy(ranking.top_items))
    struct.set("rec.topk", torch.from_numpy(np.column_stack(ranking.hits())))
    return struct


def _first_values(path: Path, config: RunConfig, column: str) -> dict[str, str]:
    """Return the column's value by item id. Of a list of tokens, the first counts."""
    separator = config["field_separator"]
    table = atomic.read_table(path, separator)
    if column not in table:
        raise unknown("provider_column", column, list(table.columns[1:]))
    values = table[column].fillna("").str.strip()
    with path.open(encoding="utf-8-sig") as file:
        is_list = f"{column}:token_seq" in file.readline().rstrip().split(separator)
    if is_list:
        values = values.str.partition(config["seq_separator"])[0]
    item_ids = table[config["ITEM_ID_FIELD"]]
    if atomic.read_manifest(path.parent) is not None:
        item_ids = atomic.unescape(item_ids)
    return dict(zip(item_ids[::-1], values[::-1], strict=True))  # reversed, so that an item's first row counts


def providers_of(config: RunConfig, dataset: Any, popularity: np.ndarray) -> Providers:
    """The file is read here, since RecBole would add its items to the dataset and so change every other metric."""
    column = config["provider_column"]
    if column is None:
        raise HetroFairError("The metrics of providers need a column of the .item file. Set --provider_column.")
    path = Path(config["data_path"], f"{config['dataset']}.item")
    if not path.is_file():
        raise HetroFairError(f"--provider_column needs {path}, which is not there. `convert --meta` writes one.")
    by_item = _first_values(path, config, column)
    providers = Providers.of(
        ["", *(by_item.get(item, "") for item in dataset.field2id_token[dataset.iid_field][1:])], popularity
    )
    if not providers.names:
        raise HetroFairError(f"No item of the dataset has a value in the column {column!r} of {path}. Choose another.")
    return providers


class RankCollector(Collector):
    """Behaves as RecBole's own in a run that uses nothing of ours."""

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self._active = config["eval_type"] == EvaluatorType.RANKING and (
            self.register.need(RANKING) or config["protocol"] is not None
        )
        self._batches: list[Ranking] = []
        self._graph: BipartiteGraph | None = None
        self._providers: Providers | None = None
        self.has_training_data = False
        self.last_ranking: Ranking | None = None
        if self._active:
            for served_here in ("rec.topk", "rec.items"):
                setattr(self.register, served_here, False)

    def data_collect(self, train_data: Loader) -> None:
        super().data_collect(train_data)
        self.has_training_data = True
        if self._active:
            self._graph = graph_of(train_data.dataset)
            if self.register.need(PROVIDERS):
                self._providers = providers_of(self.config, train_data.dataset, self._graph.item_degree)

    def eval_batch_collect(
        self, scores_tensor: torch.Tensor, interaction: Batch, positive_u: torch.Tensor, positive_i: torch.Tensor
    ) -> None:
        super().eval_batch_collect(scores_tensor, interaction, positive_u, positive_i)
        if self._active:
            users = interaction[self.config["USER_ID_FIELD"]].cpu()
            if len(users) != len(scores_tensor):  # sampled evaluation has a row for each candidate
                users = users.unique_consecutive()
            graph = self._graph if self.config["protocol"] else None
            held = positive_u.cpu().numpy(), positive_i.cpu().numpy()
            self._batches.append(Ranking.of(scores_tensor, users.numpy(), *held, max(self.topk), graph))

    def collect_ranking(self, ranking: Ranking) -> None:
        self._batches.append(ranking)

    @property
    def needs_only_rankings(self) -> bool:
        return self._active and not any(self.register.need(key) for key in ("rec.meanrank", "rec.score", "data.label"))

    def get_data_struct(self) -> DataStruct:
        # RecBole 1.2.1 calls .cpu() on all that it holds, even its own counts, so those wait aside.
        held = self.data_struct._data_dict
        counts = {key: held.pop(key) for key in list(held) if not torch.is_tensor(held[key])}
        struct = super().get_data_struct()
        held.update(counts)
        struct._data_dict.update(counts)
        if self._graph is not None:
            struct.set(POPULARITY, self._graph.item_degree)
            struct.set(PROVIDERS, self._providers)
            struct.set(GRAPH, self._graph)
        if self._batches:
            self.last_ranking, self._batches = Ranking.join(self._batches), []
            add_ranking(struct, self.last_ranking)
        return struct
