"""Measuring the guarantees about exposure on the lists that a finished model serves, and refusing a miss."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.reranking.exposure_targets import Target
from recbole_hetrofair.production.fitting.builder import BuiltModel
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.pricing import price_users
from recbole_hetrofair.production.fitting.served_exposure import (
    guarantee_users,
    guarantee_visitors,
    served_exposure,
)
from recbole_hetrofair.production.fitting.targets import NEW_ITEMS, SMALL_PROVIDERS
from recbole_hetrofair.production.serving.responder import Responder

_FLAGS = {NEW_ITEMS: "--new_item_share", SMALL_PROVIDERS: "--small_provider_share"}


def _refuse_unless_met(target: Target, exposure: np.ndarray, whose: str, others: Sequence[str]) -> None:
    if target.is_met_by(exposure):
        return
    beside = f"Beside {' and '.join(others)}, its" if others else "Its"
    raise HetroFairError(
        f"The share of {target.share:.3g} for {target.name} cannot be met. {beside} {target.items.sum()} items reach "
        f"{target.share_in(exposure):.3f} in {whose} lists. Give a lower {_FLAGS.get(target.name, '--share')}"
        + (", or loosen one of those." if others else ", or add items.")
    )


def _other_guarantees(target: Target, built: BuiltModel) -> list[str]:
    """The other guarantees, in words."""
    targets = [other for other in built.targets if other is not target and other.items.any()]
    shares = [f"{other.share:.3g} for {other.name}" for other in targets]
    return shares + [f"--most_per={column}:{limit}" for column, limit in built.recipe.guarantees.most_per.items()]


def kept_guarantees(built: BuiltModel, components: Components) -> dict[str, Any]:
    """Return the measured `new_item_share` and `shares`, where the model has them. Refuse if a guarantee is missed."""
    if not built.targets and not components.new_item_ids:
        return {}
    responder = Responder(built.content)
    scorer = responder.scorer
    of_all_users = served_exposure(responder, scorer.stored_queries(guarantee_users(scorer, built.recipe.seed)))
    of_visitors = [served_exposure(responder, queries) for queries in guarantee_visitors(scorer).values()]
    measured: dict[str, Any] = {}
    if components.new_item_ids:
        measured["new_item_share"] = float(of_all_users[scorer.n_known :].sum())
    for target in built.targets:
        others = _other_guarantees(target, built)
        exposure = of_all_users
        if target.is_of_latest_users:
            exposure = served_exposure(responder, scorer.stored_queries(price_users(components, built.recipe)))
        # Where no other guarantee is in their way, new items get what they can, which is no fault of the flags.
        if target.items.any() and (target.name != NEW_ITEMS or others):
            _refuse_unless_met(target, exposure, "the users'", others)
        if target.items.any() and target.name not in _FLAGS:
            for visitors_exposure in of_visitors:
                _refuse_unless_met(target, visitors_exposure, "the visitors'", others)
        if target.name != NEW_ITEMS and not target.is_of_latest_users:
            share = {"name": target.name, "items": int(target.items.sum()), "promised": round(target.share, 4)}
            measured.setdefault("shares", []).append(share | {"met": round(target.share_in(exposure), 4)})
    return measured
