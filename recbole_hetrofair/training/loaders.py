"""RecBole's sampler and full-sort loader on sparse matrices. The original ones hold a Python set for each user."""

import copy
import functools
import logging
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.sparse as sp
import torch
from recbole.data.dataloader import FullSortEvalDataLoader
from recbole.data.dataloader.abstract_dataloader import AbstractDataLoader
from recbole.data.interaction import Interaction
from recbole.sampler import Sampler
from torch import Tensor

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Model, RunConfig, Split
from recbole_hetrofair.core.graph.bipartite import binary_matrix
from recbole_hetrofair.core.reranking.sparse_rows import SparseRows
from recbole_hetrofair.evaluation.batches import held_out_batches
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.evaluation.device_ranking import cells_per_batch
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.reranking.mixin import Reranked

Cells = tuple[Tensor, Tensor]

# It suits a CPU's cache. Unless the user has set another, a GPU's memory decides.
_DEFAULT_BATCH_CELLS: int = properties.load(".", "overall")["eval_batch_size"]


def _matrix(splits: Sequence[Split]) -> sp.csr_matrix:
    users, items = (np.concatenate(side) for side in zip(*map(pairs_of, splits), strict=True))
    return binary_matrix(users, items, (splits[0].user_num, splits[0].item_num))


class LazySampler(Sampler):
    """Builds its sets only if a negative is drawn. A user who has every item matters only then, too."""

    def __init__(self, phases: list[str], datasets: list[Split], distribution: str, alpha: float) -> None:
        super().__init__(phases, datasets, distribution, alpha)
        del self.used_ids

    def get_used_ids(self) -> None:
        return None

    def _get_candidates_list(self) -> list[int]:
        """What draws by popularity count. RecBole counts validation and test interactions too."""
        return pairs_of(self.datasets[0])[1].tolist()

    def set_phase(self, phase: str) -> Self:
        sampler = copy.copy(self)
        sampler.phase = phase
        return sampler

    def used_matrix(self) -> sp.csr_matrix:
        return _matrix(self.datasets[: self.phases.index(self.phase) + 1])

    @functools.cached_property
    def used_ids(self) -> np.ndarray:
        used = self.used_matrix()
        return np.array([set(items.tolist()) for items in np.split(used.indices, used.indptr[1:-1])])

    @functools.cached_property
    def _has_everything(self) -> np.ndarray:
        """For each user, whether no item is left that could be drawn."""
        can_be_drawn = np.arange(self.item_num) > 0
        if self.distribution == "popularity":
            can_be_drawn = np.bincount(pairs_of(self.datasets[0])[1], minlength=self.item_num) > 0
        return self.used_matrix() @ can_be_drawn.astype(np.int64) == can_be_drawn.sum()

    def sample_by_user_ids(self, user_ids: np.ndarray, item_ids: np.ndarray, num: int) -> Tensor:
        users = np.asarray(user_ids)
        if len(with_every_item := users[self._has_everything[users]]):
            train = self.datasets[0]
            name = str(train.field2id_token[train.uid_field][with_every_item[0]])
            raise HetroFairError(f"User {name!r} has every item, so no negative can be drawn. Remove that user.")
        return super().sample_by_user_ids(user_ids, item_ids, num)


class _ItemsByUser:
    """A matrix's rows, indexed as the original loader's arrays of tensors are."""

    def __init__(self, matrix: sp.csr_matrix) -> None:
        self._matrix = matrix

    def __len__(self) -> int:
        return self._matrix.shape[0]

    def __getitem__(self, users: int | Sequence[int]) -> Tensor | np.ndarray:
        numbers = np.asarray(users)
        if not numbers.ndim:
            return torch.from_numpy(self._matrix[int(numbers)].indices).long()
        return np.fromiter((self[user] for user in numbers), object, len(numbers))


def _cells(rows: sp.csr_matrix) -> Cells:
    return torch.repeat_interleave(torch.from_numpy(np.diff(rows.indptr)).long()), torch.from_numpy(rows.indices).long()


class MatrixLoader(FullSortEvalDataLoader):
    """`held_out` and `history` are users x items."""

    def __init__(self, config: RunConfig, dataset: Split, sampler: LazySampler, shuffle: bool = False) -> None:
        self.logger, self.uid_field, self.iid_field = logging.getLogger(), dataset.uid_field, dataset.iid_field
        self.is_sequential, self.held_out = False, _matrix([dataset])
        self.history = sampler.used_matrix() - self.held_out if len(dataset) else self.held_out
        self.uid2positive_item, self.uid2history_item = _ItemsByUser(self.held_out), _ItemsByUser(self.history)
        self.uid2items_num = np.diff(self.held_out.indptr).astype(np.int64)
        self.uid_list = torch.from_numpy(np.flatnonzero(self.uid2items_num))
        self.user_df = dataset.join(Interaction({self.uid_field: self.uid_list}))
        self.sample_size = len(self.uid_list)
        AbstractDataLoader.__init__(self, config, dataset, sampler, shuffle=False)

    def collate_fn(self, index: Sequence[int]) -> tuple[Interaction, Cells, Tensor, Tensor]:
        batch = self.user_df[np.array(index)]
        users = batch[self.uid_field].numpy()
        return batch, _cells(self.history[users]), *_cells(self.held_out[users])

    def sample(self, most_users: int, seed: int) -> Self:
        """The same loader for a seeded sample of its users."""
        if most_users >= self.sample_size:
            return self
        sampled = object.__new__(type(self))
        sampled.__dict__.update({key: value for key, value in vars(self).items() if not key.startswith("_DataLoader")})
        kept = np.sort(np.random.default_rng(seed).permutation(self.sample_size)[:most_users])
        sampled.uid_list, sampled.user_df, sampled.sample_size = self.uid_list[kept], self.user_df[kept], most_users
        AbstractDataLoader.__init__(sampled, self.config, self._dataset, self._sampler, shuffle=False)
        return sampled

    def sparse_ranking(self, model: Model, k: int) -> Ranking | None:
        """The model's ranking for these users, where it can be had without dense rows."""
        if not isinstance(model, Reranked) or (lists := model.reranker.sparse_lists()) is None:
            return None
        users = self.uid_list.numpy()
        known, held = SparseRows.of(self.history[users]), SparseRows.of(self.held_out[users])
        return Ranking.of_sparse(lists, users, known, held, k, model.reranker.prices(model.own_scores))

    def quick_ranking(self, model: Model, k: int) -> Ranking | None:
        """The model's ranking for these users, where we know a quicker way to it than RecBole's evaluation."""
        if not isinstance(model, GraphRecommender) or not model.ranks_by_its_vectors:
            return self.sparse_ranking(model, k)
        users_per_batch = self.step
        if self.config["eval_batch_size"] == _DEFAULT_BATCH_CELLS and (cells := cells_per_batch(model.device)):
            users_per_batch = max(1, cells // model.n_items)
        model.eval()
        batches = held_out_batches(self, users_per_batch)
        return Ranking.join([batch.rank(model.own_scores(batch.users), k, model.graph) for batch in batches])
