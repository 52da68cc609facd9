"""From a built model to what its file holds."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from recbole_hetrofair.core.reranking.packed_rows import without_unpacked_copies
from recbole_hetrofair.production.backtest.snapshot import InteractionRules
from recbole_hetrofair.production.catalog.catalog import CatalogAccount
from recbole_hetrofair.production.fitting.builder import BuiltModel
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.kept_guarantees import kept_guarantees
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.production.serving.model_file import ModelFileData, pack_ids, pack_json
from recbole_hetrofair.version import __version__

logger = logging.getLogger(__name__)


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
    return {"catalog": asdict(account)} | kept_guarantees(built, components)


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
