"""From a built model to what its file holds. A model that misses an exposure guarantee gets no file."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.reranking.exposure_targets import Target
from recbole_hetrofair.core.reranking.packed_rows import without_unpacked_copies
from recbole_hetrofair.production.backtest.snapshot import InteractionRules
from recbole_hetrofair.production.catalog.catalog import CatalogAccount
from recbole_hetrofair.production.fitting.builder import BuiltModel
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.production.fitting.pricing import price_users
from recbole_hetrofair.production.fitting.targets import (
    NEW_ITEMS,
    SMALL_PROVIDERS,
    guarantee_users,
    guarantee_visitors,
    served_exposure,
)
from recbole_hetrofair.production.serving.model_file import ModelFileData, pack_ids, pack_json
from recbole_hetrofair.production.serving.responder import Responder
from recbole_hetrofair.version import __version__

logger = logging.getLogger(__name__)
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


def _kept_guarantees(built: BuiltModel, components: Components) -> dict[str, Any]:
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


@dataclass(frozen=True)
class HowFitted:
    """How the log and the catalogue were read and filtered. A model file keeps this, so that a refresh can do alike."""

    reading: dict[str, Any]  # the flags that the log was read with
    rules: dict[str, Any]  # the fields of InteractionRules
    has_timeline: bool  # whether it has terms of time, as a replayed model does; any model's histories may have times
    catalog_options: dict[str, Any] | None = None
    catalog_reading: dict[str, Any] | None = None
    log: dict[str, Any] | None = None  # the fields of the fit's LogSummary; None for a fit on a dataset
    fit_id: str | None = None  # a refresh keeps it, and another fit has another

    @property
    def interaction_rules(self) -> InteractionRules:
        return InteractionRules(**self.rules)

    @property
    def filters(self) -> str:
        """The filters that can leave an item of the log out of a model, as words for a message."""
        rules = self.interaction_rules
        names = []
        if rules.k_core > 1:
            names.append(f"the k_core of {rules.k_core}")
        if rules.min_rating is not None:
            names.append(f"the min_rating of {rules.min_rating:g}")
        if "dislikes" in self.reading:
            names.append("the rule for low ratings and dislikes")
        return " or ".join(names) or "a filter of its dataset, such as a k_core,"


def catalog_figures(built: BuiltModel, components: Components) -> dict[str, Any]:
    """Return what a result says of the catalogue. A model that misses an exposure guarantee is refused."""
    if components.catalog is None:
        return {}
    catalog = components.catalog.catalog
    logged_ids = components.snapshot.log.item_ids
    account = CatalogAccount.of(catalog, logged_ids)
    for target in built.targets:
        if not target.items.any():
            logger.warning("No item is left for the share of %s, so nothing is promoted for it.", target.name)
    return {"catalog": asdict(account)} | _kept_guarantees(built, components)


def pack(
    built: BuiltModel,
    components: Components,
    fitted: HowFitted,
    figures: Mapping[str, Any],
    log_summary: LogSummary | None,
) -> ModelFileData:
    """Return the built model with all else that its file holds: its metrics, and what a refresh needs."""
    snapshot = components.snapshot
    arrays = without_unpacked_copies(built.content.arrays)
    if len(snapshot.dropped_items):
        dropped_ids = [snapshot.log.item_ids[code] for code in snapshot.dropped_items.tolist()]
        arrays["dropped_item_ids"] = pack_ids(dropped_ids)
    if components.catalog is not None:
        arrays["catalog"] = pack_json(vars(components.catalog.catalog))
    description = {
        "model": figures["model"],
        "dataset": figures["dataset"],
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "version": __version__,
        "scoring": built.content.scoring,
        "fitted": asdict(fitted),
        "dropped_by": fitted.filters,
        "figures": figures,
        "log": None if log_summary is None else asdict(log_summary),
    }
    return ModelFileData.of(arrays, description)
