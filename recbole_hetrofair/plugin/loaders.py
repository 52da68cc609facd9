"""RecBole's full-sort loader and its negative sampler."""

from typing import Any

import numpy as np
import torch
from recbole.data.dataloader import FullSortEvalDataLoader
from recbole.sampler import Sampler

from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.interfaces import RunConfig, Split, Stock
from recbole_hetrofair.plugin.patching import wraps_method


def _cells(item_lists: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    lengths = torch.tensor([items.shape[0] for items in item_lists])
    return torch.repeat_interleave(lengths), torch.cat(list(item_lists))


def install() -> None:
    # full_sort_topk fails for a user who is absent from the test set.
    @wraps_method(FullSortEvalDataLoader, "__init__")
    def know_every_history(
        stock: Stock, self: Any, config: RunConfig, dataset: Split, sampler: Any, shuffle: bool = False
    ) -> None:
        stock(self, config, dataset, sampler, shuffle)
        if not self.is_sequential and len(dataset):
            for user in np.flatnonzero(self.uid2items_num == 0):
                self.uid2history_item[user] = torch.tensor(list(sampler.used_ids[user]), dtype=torch.int64)

    # The same batches, without several tensor operations for each user: those cost as much as the scores.
    @wraps_method(FullSortEvalDataLoader, "collate_fn")
    def collate(stock: Stock, self: Any, index: list[int]) -> tuple[Any, ...]:
        if self.is_sequential:
            return stock(self, index)
        batch = self.user_df[np.array(index)]
        users = batch[self.uid_field].numpy()
        return batch, _cells(self.uid2history_item[users]), *_cells(self.uid2positive_item[users])

    # One user who has every item, test items included, makes the stock sampler refuse the whole dataset.
    # That matters only if a negative is ever drawn for a user who has none.
    @wraps_method(Sampler, "get_used_ids")
    def allow_full_histories(stock: Stock, self: Any) -> Any:
        item_num, self.item_num = self.item_num, -1
        try:
            used = stock(self)
        finally:
            self.item_num = item_num
        self.full_users = {
            phase: [user for user, items in enumerate(histories) if len(items) + 1 == item_num]
            for phase, histories in used.items()
        }
        return used

    @wraps_method(Sampler, "sample_by_user_ids")
    def refuse_endless_draws(stock: Stock, self: Any, user_ids: Any, item_ids: Any, num: int) -> Any:
        if self.full_users[self.phase] and np.isin(user_ids, self.full_users[self.phase]).any():
            raise HetroFairError("A user has every item, so no negative can be drawn. Remove that user.")
        return stock(self, user_ids, item_ids, num)
