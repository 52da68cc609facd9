"""Whole rows of scores from any general recommender, and the vectors behind them."""

from collections.abc import Callable

import torch
from recbole.data.interaction import Interaction
from torch import Tensor

from recbole_hetrofair.core.common.interfaces import Model

_CELLS_PER_BATCH = 1 << 22
_PAIRS_PER_BATCH = 1 << 16
_CHECKED_USERS = 32


def all_scores(model: Model, users: Tensor) -> Tensor:
    """users x items scores of any general recommender, also one that has only `predict`."""
    users = users.to(model.device)
    try:
        return model.full_sort_predict(Interaction({model.USER_ID: users})).view(len(users), -1)
    except NotImplementedError:
        return scores_by_pairs(model, model.predict, users)


def scores_by_pairs(model: Model, predict: Callable[[Interaction], Tensor], users: Tensor) -> Tensor:
    pairs = torch.cartesian_prod(users, torch.arange(model.n_items, device=users.device))
    batches = (Interaction({model.USER_ID: b[:, 0], model.ITEM_ID: b[:, 1]}) for b in pairs.split(_PAIRS_PER_BATCH))
    return torch.cat([predict(batch).view(-1) for batch in batches]).view(len(users), -1)


def user_batches(users: Tensor, n_items: int) -> tuple[Tensor, ...]:
    return users.split(max(1, _CELLS_PER_BATCH // n_items)) if len(users) else ()


@torch.no_grad()
def find_vectors(model: Model) -> tuple[Tensor, Tensor] | None:
    """RecBole's models have no common way to give vectors, so try the usual places and check the scores."""
    users = torch.arange(min(_CHECKED_USERS, model.n_users), device=model.device)
    scores = all_scores(model, users)
    for names in (("restore_user_e", "restore_item_e"), ("user_embedding", "item_embedding")):
        left, right = (getattr(table, "weight", table) for table in (getattr(model, name, None) for name in names))
        if isinstance(left, Tensor) and isinstance(right, Tensor) and left.shape[1:] == right.shape[1:]:
            products = left[users] @ right.T
            if products.shape == scores.shape and torch.allclose(products, scores.to(products), 1e-3, 1e-6):
                return left.detach(), right.detach()
    return None
