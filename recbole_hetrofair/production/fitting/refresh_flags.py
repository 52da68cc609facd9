"""Merging the flags of a refresh into those that the model file remembers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.flags import split_side_options
from recbole_hetrofair.core.data import dislikes
from recbole_hetrofair.core.data.options import HistoryOptions
from recbole_hetrofair.production.catalog.catalog import CatalogOptions
from recbole_hetrofair.production.catalog.splitting import merge_split_flags
from recbole_hetrofair.production.fitting.packing import HowFitted

# A model holds what was made of its catalogue's columns, and not the columns themselves.
_FLAGS_THAT_NEED_THE_TABLE = ("text_columns", "filter_columns", "split_columns", "title_column")


def _with_reading_flags(fitted: HowFitted, flags: Mapping[str, Any]) -> HowFitted:
    """The flags that are given now replace those that the file remembers."""
    unknown_flags = sorted(flags.keys() - HistoryOptions.model_fields.keys())
    if unknown_flags:
        raise unknown("option", unknown_flags[0], [*HistoryOptions.model_fields, *CatalogOptions.model_fields])
    options = HistoryOptions.read(fitted.reading | dict(flags))
    reading = options.model_dump(exclude_defaults=True) | dislikes.remembered(dislikes.rule_in(fitted.reading))
    return replace(fitted, reading=reading, rules=fitted.rules | {"min_rating": options.min_rating})


def with_flags(fitted: HowFitted, flags: Mapping[str, Any], has_new_catalog: bool, has_catalog: bool) -> HowFitted:
    """Return a copy with these flags for the log and the catalogue. `has_catalog` counts a stored catalogue too.

    A flag that has no effect now is not remembered, since a mistake in it would show only in a later refresh.
    """
    log_flags = dict(flags)
    catalog_reading = split_side_options("catalog", log_flags)
    catalog_flags = {key: log_flags.pop(key) for key in log_flags.keys() & CatalogOptions.model_fields.keys()}
    fitted = _with_reading_flags(fitted, log_flags)

    remembered = CatalogOptions.read(fitted.catalog_options or {}).model_dump()
    options = CatalogOptions.read(remembered | catalog_flags).model_dump()
    if options["split_columns"] and options["split_columns"] != remembered["split_columns"]:
        options["split_columns"] = merge_split_flags(remembered["split_columns"] or [], options["split_columns"])
    if has_new_catalog:
        remembered_reading = fitted.catalog_reading or {}
        return replace(fitted, catalog_options=options, catalog_reading=remembered_reading | catalog_reading)
    for flag in _FLAGS_THAT_NEED_THE_TABLE:
        if catalog_flags.get(flag) is not None and options[flag] != remembered[flag]:
            raise HetroFairError(f"--{flag} says how to read a catalogue, and none is given. Add --catalog=FILE.")
    return replace(fitted, catalog_options=options) if has_catalog else fitted
