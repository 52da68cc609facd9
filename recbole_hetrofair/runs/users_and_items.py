"""A checkpoint's test, as a table of users and a table of items."""

from typing import Any, NamedTuple

import pandas as pd
import torch

from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.evaluation import breakdown
from recbole_hetrofair.runs.results import raw_item_norms
from recbole_hetrofair.runs.subjects import from_checkpoint


class UsersAndItems(NamedTuple):
    users: pd.DataFrame
    items: pd.DataFrame


@torch.no_grad()
def users_and_items(
    checkpoint: PathLike, dataset: str | None = None, model: ModelChoice | None = None, **settings: Any
) -> UsersAndItems:
    """What a checkpoint's lists do for each user and each item of the test, by their original ids.

    Args:
        checkpoint: The file that `run` wrote.
        dataset: One with the same training interactions and another test.
        model: The checkpoint's model, if it is your own.
        **settings: As for `audit`, such as `topk`, `n_groups` or `data_path`.

    Returns:
        `users` has a row for each user with a test item: the training `degree`, the `head_share` of those items, the
        user's groups and metrics. `items` has a row for each item: its `degree` and group, its `test_users`, how many
        lists have it (`exposure@K`) and rightly so (`hits@K`), its `mean_rank` for those users, and its raw `norm`.
    """
    subject = from_checkpoint(checkpoint, dataset, model, settings)
    with thread_limit(subject.config["threads"]):
        ranking = subject.rank()
        users = breakdown.users_table(subject.config, ranking, subject.graph)
        items = breakdown.items_table(subject.config, ranking, subject.graph, raw_item_norms(subject.model))
    user_ids, item_ids = subject.ids
    users.index = pd.Index(user_ids[users.index], name="user_id")
    items.index = pd.Index(item_ids[items.index], name="item_id")
    return UsersAndItems(users, items)
