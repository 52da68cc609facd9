"""From a finished draft to what its model file holds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from recbole_hetrofair.data.log_summary import LogSummary
from recbole_hetrofair.data.snapshot import RowRules
from recbole_hetrofair.serving.model_file import Content, pack_ids
from recbole_hetrofair.version import __version__
from recbole_hetrofair.workflows.draft import Draft


@dataclass(frozen=True)
class HowFitted:
    """What a refresh must do again."""

    reading: dict[str, Any]  # the flags that the log was read with
    rules: dict[str, Any]  # the fields of RowRules
    has_timeline: bool  # whether it has terms of time, as a replayed model does; any model's histories may have times
    catalog_options: dict[str, Any] | None = None
    catalog_reading: dict[str, Any] | None = None
    # A file of version 2 has neither of these.
    log: dict[str, Any] | None = None  # the fields of the fit's LogSummary
    fit_id: str | None = None  # a refresh keeps it, and another fit has another

    @property
    def row_rules(self) -> RowRules:
        return RowRules(**self.rules)

    @property
    def filters(self) -> str:
        """What can leave an item of the log out of a model."""
        rules, names = self.row_rules, []
        if rules.k_core > 1:
            names.append(f"the k_core of {rules.k_core}")
        if rules.min_rating is not None:
            names.append(f"the min_rating of {rules.min_rating:g}")
        return " or ".join(names) or "a filter of its dataset, such as a k_core,"


def pack(draft: Draft, fitted: HowFitted, figures: Mapping[str, Any], log_summary: LogSummary | None) -> Content:
    snapshot = draft.snapshot
    arrays = draft.arrays() | {"user_ids": pack_ids(snapshot.user_ids), "item_ids": pack_ids(snapshot.item_ids)}
    if len(snapshot.dropped_items):
        arrays["dropped_item_ids"] = pack_ids([snapshot.log.item_ids[code] for code in snapshot.dropped_items.tolist()])
    description = {
        "model": figures["model"],
        "dataset": figures["dataset"],
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "version": __version__,
        "scoring": draft.scoring(),
        "fitted": asdict(fitted),
        "dropped_by": fitted.filters,
        "figures": figures,
        "log": None if log_summary is None else asdict(log_summary),
    }
    return Content.of(arrays, description)
